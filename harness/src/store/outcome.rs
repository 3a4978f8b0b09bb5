//! What a judged history comes to: `result.json` and the report. It prints nothing.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result};
use indoubt_checkers::Findings;
use indoubt_checkers::jepsen::Judged;
use indoubt_reports::{Context, Report};
use nix::sys::utsname::uname;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::folder::{self, Folder};
use super::saved::Saved;
use super::source::Source;
use super::text::quoted;

/// Bad usage, input or set-up.
pub const EXIT_ERROR: u8 = 2;
pub const EXIT_INCONCLUSIVE: u8 = 3;

/// The content of `result.json`.
#[derive(Serialize, Deserialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub findings: Findings,
    /// What led to the first violation.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub story: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hunt: Option<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gate: Option<Value>,
    /// Of what made the result.
    #[serde(default)]
    pub versions: BTreeMap<String, String>,
}

impl Outcome {
    /// For a history that may have been made anywhere.
    pub fn new(findings: Findings) -> Self {
        let versions = [("indoubt".into(), env!("CARGO_PKG_VERSION").into())].into();
        Self { findings, story: Vec::new(), hunt: None, gate: None, versions }
    }

    /// For a run on this machine.
    pub fn of_run(findings: Findings) -> Self {
        let mut outcome = Self::new(findings);
        outcome.versions.insert("Linux".into(), kernel_release());
        outcome
    }

    pub fn read(path: &Path) -> Result<Self> {
        Source::read(path)?.stored()
    }

    /// Writes the result, and a report drawn from the folder's own history.
    pub fn store(&mut self, folder: &Folder) -> Result<()> {
        let report = self.study(&Saved::find(&folder.path)?, None)?;
        folder.write_json(folder::RESULT, self)?;
        self.draw(&report, Some(&folder.path), folder)
    }

    /// Reads a history for its report, and learns the story.
    pub fn study(&mut self, history: &Saved, jepsen: Option<&Judged>) -> Result<Report> {
        let report = history.study(&self.findings, jepsen)?;
        self.story = report.story(&self.findings);
        Ok(report)
    }

    /// Writes the page and the pictures. `run` is the folder with the schedule and the logs.
    pub fn draw(&self, report: &Report, run: Option<&Path>, to: &Folder) -> Result<()> {
        let mut context = Context::default();
        context.again = run.and_then(again);
        // A folder from elsewhere must not get this machine's files into its page by links.
        let part = |name| run.map(|run| run.join(name)).filter(|path| !path.is_symlink());
        context.schedule = part(folder::SCHEDULE).and_then(|path| fs::read_to_string(path).ok());
        context.logs = part(folder::LOGS);
        context.versions = self.versions.clone();
        let hunt = self.hunt.clone().map(serde_json::from_value).transpose();
        context.hunt = hunt.context("cannot read `hunt` in the result")?;
        Ok(report.write(&self.findings, &context, &to.path)?)
    }
}

/// The command that plays a run's schedule again.
pub fn again(run: &Path) -> Option<String> {
    let command = ["indoubt", "replay", &run.to_string_lossy()].map(String::from);
    run.join(folder::SCHEDULE).exists().then(|| quoted(&command))
}

/// Reads like "6.1.0-18-amd64".
pub fn kernel_release() -> String {
    uname().map(|names| names.release().to_string_lossy().into()).unwrap_or_default()
}
