//! What a hunt hands back: its summary, and the one trial that becomes its run folder.

use anyhow::Result;
use indoubt_checkers::Findings;
use indoubt_reports::{case_size, counted};
use itertools::Itertools;
use serde::Serialize;

use super::{Coverage, Strategy, TrialResult, unconfirmed};
use crate::store::folder::Folder;
use crate::store::outcome::Outcome;

pub struct HuntResult {
    /// The shrunk failure or, if there is none, the trial that best explains the verdict.
    pub trial: TrialResult,
    pub findings: Findings,
    pub summary: Summary,
    /// Trials that failed, and were not believed.
    pub unconfirmed: Vec<TrialResult>,
}

/// The `hunt` object of `result.json`.
#[derive(Serialize)]
pub struct Summary {
    pub strategy: Strategy,
    /// Trials until the failure was found, or the budget ran out.
    pub trials: u64,
    pub seconds: f64,
    #[serde(flatten)]
    pub case: Option<Case>,
    pub coverage: Coverage,
    /// Some trial could not be judged, even when it ran alone.
    #[serde(skip)]
    pub is_spoilt: bool,
    /// What its trials noted of the system.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// The failure that a hunt hands back.
#[derive(Default, Serialize)]
pub struct Case {
    pub found_after_s: f64,
    pub faults: u64,
    pub transfers: u64,
    /// No fault took effect, and all was well until the closing crash.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub closing_crash_alone: bool,
    /// How often the case was run again, and how often it failed in the same way.
    pub replays: usize,
    pub reproduced: usize,
}

impl HuntResult {
    /// Moves the trial's files into a folder, and gives the result that belongs beside them.
    pub fn save(self, folder: &Folder) -> Result<Outcome> {
        let Self { trial, mut findings, summary, unconfirmed } = self;
        trial.save(folder)?;
        findings.notes.splice(..0, summary.sentences());
        findings.notes.extend(unconfirmed::save(unconfirmed, &folder.path, ""));
        Ok(Outcome { hunt: Some(serde_json::to_value(summary)?), ..Outcome::of_run(findings) })
    }
}

impl Case {
    /// With its size filled in, and nothing yet of how it was found or how it replays.
    pub fn of(trial: &TrialResult) -> Self {
        Self {
            faults: trial.faults(),
            transfers: trial.transfers(),
            closing_crash_alone: trial.fails_by_closing_crash_alone(),
            ..Self::default()
        }
    }
}

impl Summary {
    /// What a reader of the summary or the report is told of the hunt.
    fn sentences(&self) -> Vec<String> {
        let trials = counted(self.trials, "trial");
        let Some(case) = &self.case else {
            let by_fault = self.coverage.by_fault().into_iter();
            let tried =
                by_fault.map(|(kind, (tried, all))| format!("{kind} {tried} of {all}")).join(", ");
            let points = (!tried.is_empty())
                .then(|| format!("points tried, by fault, in the first round and beyond: {tried}"));
            return std::iter::once(format!("{trials} found nothing")).chain(points).collect();
        };
        let size = case_size(case.faults, case.transfers, case.closing_crash_alone);
        let luck = match case.replays {
            0 => String::new(),
            replays => format!(", and failed again in {} of {replays} replays", case.reproduced),
        };
        let seconds = case.found_after_s;
        vec![format!("found after {seconds:.1} s and {trials}; this case has {size}{luck}")]
    }
}
