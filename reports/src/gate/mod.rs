//! What a release gate found, and its two forms for CI: JUnit XML and a Markdown summary.

mod junit;
pub(crate) mod markdown;

use indoubt_checkers::Property;
use itertools::Itertools;
use serde::Serialize;

pub use junit::{junit, unfinished_junit};
pub use markdown::markdown;

/// The `gate` object of `result.json`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    pub budget_s: f64,
    pub seconds: f64,
    pub required: Vec<Property>,
    /// What else `--require` named, such as `coverage`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also_required: Vec<String>,
    /// The evidence that a pass would need, one sentence each.
    pub missing: Vec<String>,
    pub regressions: Vec<Regression>,
    /// The file of a new failure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saved: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Regression {
    pub file: String,
    pub status: Standing,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub detail: String,
    /// The gate's findings and story come from the replay of this regression.
    #[serde(skip)]
    pub is_shown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    Passed,
    Failed,
    /// It no longer fits the system.
    Stale,
    #[strum(to_string = "not checked")]
    NotChecked,
}

impl Regression {
    pub fn new(file: &str, status: Standing, detail: String) -> Self {
        Self { file: file.into(), status, detail, is_shown: false }
    }
}

impl Summary {
    /// What a reader of the terminal or the report is told of the regressions.
    pub fn sentences(&self) -> Vec<String> {
        use Standing::*;
        let mut sentences = Vec::new();
        if !self.regressions.is_empty() {
            let mut counts = [Failed, Passed, Stale, NotChecked].into_iter().filter_map(|status| {
                let count = self.regressions.iter().filter(|row| row.status == status).count();
                (count > 0).then(|| format!("{count} {status}"))
            });
            sentences.push(format!("regressions: {}", counts.join(", ")));
        }
        for Regression { file, status, detail, .. } in &self.regressions {
            sentences.push(match status {
                Failed => format!("regression {file} failed"),
                Stale => format!("regression {file} is stale, and was skipped: {detail}"),
                Passed if !detail.is_empty() => format!("regression {file} passed, but {detail}"),
                Passed | NotChecked => continue,
            });
        }
        if let Some(path) = &self.saved {
            sentences.push(format!("the case is saved as {path}; commit it"));
        }
        sentences
    }
}
