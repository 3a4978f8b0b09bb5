//! What a release gate found, and its two forms for CI: JUnit XML and a Markdown summary.

mod junit;
pub(crate) mod markdown;

use indoubt_checkers::Property;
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Standing {
    Passed,
    Failed,
    /// It no longer fits the system.
    Stale,
    NotChecked,
}

impl Regression {
    pub fn new(file: &str, status: Standing, detail: String) -> Self {
        Self { file: file.into(), status, detail, is_shown: false }
    }
}

impl Standing {
    fn words(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Stale => "stale",
            Self::NotChecked => "not checked",
        }
    }
}

impl Summary {
    /// What a reader of the terminal or the report is told of the regressions.
    pub fn sentences(&self) -> Vec<String> {
        use Standing::*;
        let counts = [Failed, Passed, Stale, NotChecked].into_iter().filter_map(|status| {
            let count = self.regressions.iter().filter(|row| row.status == status).count();
            (count > 0).then(|| format!("{count} {}", status.words()))
        });
        let counts = counts.collect::<Vec<_>>().join(", ");
        let mut sentences = Vec::new();
        sentences.extend((!counts.is_empty()).then(|| format!("regressions: {counts}")));
        sentences.extend(self.regressions.iter().filter_map(
            |Regression { file, status, detail, .. }| match status {
                Failed => Some(format!("regression {file} failed")),
                Stale => Some(format!("regression {file} is stale, and was skipped: {detail}")),
                Passed if !detail.is_empty() => {
                    Some(format!("regression {file} passed, but {detail}"))
                }
                Passed | NotChecked => None,
            },
        ));
        sentences.extend(
            self.saved.iter().map(|path| format!("the case is saved as {path}; commit it")),
        );
        sentences
    }
}
