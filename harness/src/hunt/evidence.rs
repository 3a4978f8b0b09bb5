//! What a hunt's trials add up to when none of them fails. A pass needs the same evidence as a
//! run's, but over all the trials.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use indoubt_checkers::{Findings, Property, Stats, Status, Verdict};
use indoubt_nemesis::FaultKind;

use super::TrialResult;
use crate::schedule::Schedule;

const MOST_NOTES: usize = 20;

#[derive(Default)]
pub struct Evidence {
    pub trials: u64,
    seed: u64,
    selected: Vec<FaultKind>,
    pub stats: Stats,
    held: BTreeSet<Property>,
    notes: BTreeSet<String>,
    /// What went wrong beside other trials and not again alone, and how often.
    unconfirmed: BTreeMap<Suspicion, u32>,
    /// The passing trial with the most faults, which a pass shows in its report.
    example: Option<TrialResult>,
    /// A trial that could not be judged. It makes the whole hunt inconclusive.
    unjudged: Option<TrialResult>,
}

/// What was wrong with a trial that ran beside others.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Suspicion {
    Broke(Property),
    /// With the error's first line.
    NotRun(String),
    NoVerdict,
}

impl Suspicion {
    pub fn of(trial: Result<&TrialResult, &Error>) -> Self {
        match trial {
            Ok(trial) => trial.first_broken().map_or(Self::NoVerdict, Self::Broke),
            Err(error) => Self::NotRun(error.to_string().lines().take(1).collect()),
        }
    }
}

impl Evidence {
    pub fn new(base: &Schedule) -> Self {
        Self { seed: base.seed, selected: base.selected.clone(), ..Self::default() }
    }

    pub fn count(&mut self, trial: &TrialResult) {
        let Findings { stats, properties, .. } = &trial.findings;
        self.trials += 1;
        let earlier = trial.earlier_stats.clone().unwrap_or_default();
        let under_faults = self.stats.committed_under_faults;
        add_counts(&mut self.stats, stats, &earlier);
        // A script without faults has a phase of faults too, but its commits are no evidence.
        if stats.faults == earlier.faults {
            self.stats.committed_under_faults = under_faults;
        }
        self.held.extend(properties.keys().filter(|property| properties[property] == Status::Held));
        let room = MOST_NOTES.saturating_sub(self.notes.len());
        self.notes.extend(trial.notes.iter().take(room).cloned());
    }

    /// Keeps a trial that did not fail, if it is the best so far to show with the verdict.
    pub fn keep(&mut self, trial: TrialResult) {
        let rank = |trial: &TrialResult| {
            (trial.findings.verdict == Verdict::Pass, trial.earlier.is_empty(), trial.faults())
        };
        if trial.files.is_none() || trial.failed() {
            return;
        }
        if trial.is_unjudged() {
            self.unjudged.get_or_insert(trial);
        } else if self.example.as_ref().is_none_or(|example| rank(example) < rank(&trial)) {
            self.example = Some(trial);
        }
    }

    pub fn has_unjudged(&self) -> bool {
        self.unjudged.is_some()
    }

    /// What the trials noted of the system, and what went wrong only beside other trials.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let unconfirmed = self.unconfirmed.iter().map(|(suspicion, count)| {
            let what = match suspicion {
                Suspicion::Broke(property) => format!("broke `{property}`"),
                Suspicion::NotRun(error) => format!("could not be run ({error})"),
                Suspicion::NoVerdict => "gave no verdict".into(),
            };
            format!(
                "{count} of the trials {what} beside other trials, but not when run again alone"
            )
        });
        self.notes.iter().cloned().chain(unconfirmed)
    }

    pub fn has_example(&self) -> bool {
        self.example.is_some() || self.unjudged.is_some()
    }

    /// Whether the system cannot be tested even without faults, so that more trials are a waste.
    pub fn is_hopeless(&self) -> bool {
        self.unjudged.as_ref().is_some_and(|unjudged| unjudged.findings.stats.faults == 0)
    }

    /// Counts something that did not happen again when its trial ran alone.
    pub fn note_unconfirmed(&mut self, suspicion: Suspicion) {
        *self.unconfirmed.entry(suspicion).or_default() += 1;
    }

    pub fn conclude(self, elapsed: Duration) -> Result<(TrialResult, Findings)> {
        let reason = match &self.unjudged {
            Some(unjudged) => unjudged.findings.reason.clone(),
            None if self.selected.is_empty() => None,
            None if self.stats.faults == 0 => Some(
                "faults were asked for, but none took effect in any trial; try a larger budget"
                    .into(),
            ),
            None if self.stats.committed_under_faults == 0 => {
                Some("no transfer committed in any trial with faults; try a larger budget".into())
            }
            None => None,
        };
        let mut notes: Vec<_> = self.notes().collect();
        let is_unused = |kind: &&FaultKind| !self.stats.faults_by_name.contains_key(kind.name());
        let unused = self.selected.iter().filter(is_unused);
        notes.extend(unused.map(|kind| format!("`{kind}` took effect in no trial")));
        notes.extend((self.stats.reads == 0).then(|| "no read ended `ok` in any trial".into()));
        notes.push("the counts are of all trials; the history and the picture are of one".into());
        let trial = self
            .unjudged
            .or(self.example)
            .context("the hunt was interrupted before any trial had ended")?;
        let mut findings = trial.findings.clone();
        findings.verdict = if reason.is_some() { Verdict::Inconclusive } else { Verdict::Pass };
        (findings.reason, findings.seed, findings.stats) = (reason, self.seed, self.stats);
        findings.stats.seconds = elapsed.as_secs_f64();
        findings.properties.extend(self.held.iter().map(|&property| (property, Status::Held)));
        // A property that broke once and not again cannot be said to have held.
        for suspicion in self.unconfirmed.keys() {
            if let Suspicion::Broke(property) = suspicion {
                findings.properties.insert(*property, Status::NotChecked);
            }
        }
        findings.notes = notes;
        Ok((trial, findings))
    }
}

/// Adds to `sum` what has been counted since `earlier`.
pub fn add_counts(sum: &mut Stats, now: &Stats, earlier: &Stats) {
    sum.committed += now.committed - earlier.committed;
    sum.committed_under_faults += now.committed_under_faults - earlier.committed_under_faults;
    sum.aborted += now.aborted - earlier.aborted;
    sum.unknown += now.unknown - earlier.unknown;
    sum.reads += now.reads - earlier.reads;
    sum.bad_reads += now.bad_reads - earlier.bad_reads;
    sum.faults += now.faults - earlier.faults;
    for (name, count) in &now.faults_by_name {
        *sum.faults_by_name.entry(name.clone()).or_default() +=
            count - earlier.faults_by_name.get(name).unwrap_or(&0);
    }
}
