//! What a hunt's trials add up to when none of them fails. A pass needs the same evidence as a
//! run's, but over all the trials.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use indoubt_checkers::{Findings, Gap, Property, Stats, Status, Verdict};
use indoubt_nemesis::FaultKind;

use super::TrialResult;
use crate::schedule::Schedule;

const MOST_NOTES: usize = 20;

pub struct Evidence {
    pub trials: u64,
    seed: u64,
    selected: Vec<FaultKind>,
    pub stats: Stats,
    held: BTreeSet<Property>,
    /// Broken once and not again, so that no one can say that they held.
    doubted: BTreeSet<Property>,
    notes: BTreeSet<String>,
    /// What went wrong only beside other trials, and how often.
    unconfirmed: BTreeMap<String, u32>,
    /// The passing trial with the most faults.
    example: Option<TrialResult>,
    /// A trial that no pass can overlook.
    spoiler: Option<TrialResult>,
}

/// What was wrong with a trial that ran beside others.
pub struct Doubt {
    what: String,
    property: Option<Property>,
}

impl Doubt {
    pub fn of(trial: Result<&TrialResult, &Error>) -> Self {
        let property = trial
            .ok()
            .and_then(|trial| trial.findings.violations.first())
            .map(|violation| violation.property);
        let what = match (trial, property) {
            (Err(error), _) => format!(
                "could not be run ({})",
                error.to_string().lines().next().unwrap_or_default()
            ),
            (_, Some(property)) => format!("broke `{property}`"),
            (_, None) => "gave no verdict".into(),
        };
        Self { what, property }
    }
}

impl Evidence {
    pub fn new(base: &Schedule) -> Self {
        Self {
            trials: 0,
            seed: base.seed,
            selected: base.selected.clone(),
            stats: Stats::default(),
            held: BTreeSet::new(),
            doubted: BTreeSet::new(),
            notes: BTreeSet::new(),
            unconfirmed: BTreeMap::new(),
            example: None,
            spoiler: None,
        }
    }

    pub fn count(&mut self, trial: &TrialResult) {
        let Findings { stats, properties, .. } = &trial.findings;
        self.trials += 1;
        let earlier = trial.earlier_stats.clone().unwrap_or_default();
        let under_faults = self.stats.committed_under_faults;
        add_counts(&mut self.stats, stats, &earlier);
        if stats.faults == earlier.faults {
            self.stats.committed_under_faults = under_faults;
        }
        self.held.extend(
            properties
                .iter()
                .filter(|(_, status)| **status == Status::Held)
                .map(|(property, _)| property),
        );
        self.notes
            .extend(trial.notes.iter().take(MOST_NOTES.saturating_sub(self.notes.len())).cloned());
    }

    /// Takes a trial that is not the failure sought, in case it is the one to show.
    pub fn keep(&mut self, trial: TrialResult) {
        let rank = |trial: &TrialResult| {
            (trial.findings.verdict == Verdict::Pass, trial.earlier.is_empty(), trial.faults())
        };
        if trial.files.is_none() || trial.failed() {
            return;
        }
        if [Gap::NoCommit, Gap::Bypass, Gap::FinalStateUnread]
            .into_iter()
            .any(|gap| trial.lacks(gap))
        {
            self.spoiler.get_or_insert(trial);
        } else if self.example.as_ref().is_none_or(|example| rank(example) < rank(&trial)) {
            self.example = Some(trial);
        }
    }

    pub fn is_spoilt(&self) -> bool {
        self.spoiler.is_some()
    }

    /// What the trials noted of the system, and what went wrong only beside other trials.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let unconfirmed = self.unconfirmed.iter().map(|(what, count)| {
            format!(
                "{count} of the trials {what} beside other trials, but not when run again alone"
            )
        });
        self.notes.iter().cloned().chain(unconfirmed)
    }

    pub fn has_example(&self) -> bool {
        self.example.is_some() || self.spoiler.is_some()
    }

    /// Whether the system cannot be tested even without faults, so that more trials are a waste.
    pub fn is_hopeless(&self) -> bool {
        self.spoiler.as_ref().is_some_and(|spoiler| spoiler.findings.stats.faults == 0)
    }

    /// Takes note of something that did not happen again with the harness otherwise idle.
    pub fn dismiss(&mut self, doubt: Doubt) {
        self.doubted.extend(doubt.property);
        *self.unconfirmed.entry(doubt.what).or_default() += 1;
    }

    pub fn conclude(self, elapsed: Duration) -> Result<(TrialResult, Findings)> {
        let reason = match &self.spoiler {
            Some(spoiler) => spoiler.findings.reason.clone(),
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
        let unused = self
            .selected
            .iter()
            .filter(|kind| !self.stats.faults_by_name.contains_key(kind.name()));
        let unused: Vec<_> =
            unused.map(|kind| format!("`{kind}` took effect in no trial")).collect();
        let notes: Vec<_> = self.notes().collect();
        let unread = (self.stats.reads == 0).then(|| "no read ended `ok` in any trial".to_owned());
        let trial = self
            .spoiler
            .or(self.example)
            .context("the hunt was interrupted before any trial had ended")?;
        let mut findings = trial.findings.clone();
        findings.verdict = if reason.is_some() { Verdict::Inconclusive } else { Verdict::Pass };
        (findings.reason, findings.seed, findings.stats) = (reason, self.seed, self.stats);
        findings.stats.seconds = elapsed.as_secs_f64();
        findings.properties.extend(self.held.iter().map(|&property| (property, Status::Held)));
        findings
            .properties
            .extend(self.doubted.iter().map(|&property| (property, Status::NotChecked)));
        findings.notes = notes.into_iter().chain(unused).chain(unread).collect();
        findings
            .notes
            .push("the counts are of all trials; the history and the picture are of one".into());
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
