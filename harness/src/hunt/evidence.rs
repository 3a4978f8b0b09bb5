//! What a hunt's trials add up to when none of them fails. A pass needs the same evidence as a
//! run's, but over all the trials.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use indoubt_checkers::{Findings, Gap, Property, Stats, Status, Verdict, What};
use indoubt_nemesis::FaultKind;

use super::{Done, may_be_our_load};
use crate::schedule::Schedule;

const MOST_NOTES: usize = 20;

pub struct Evidence {
    pub trials: u64,
    seed: u64,
    selected: Vec<FaultKind>,
    stats: Stats,
    held: BTreeSet<Property>,
    notes: BTreeSet<String>,
    /// What went wrong only beside other trials, and how often.
    unconfirmed: BTreeMap<String, u32>,
    /// The passing trial with the most faults.
    example: Option<Done>,
    /// A trial that no pass can overlook.
    spoiler: Option<Done>,
}

impl Evidence {
    pub fn new(base: &Schedule) -> Self {
        Self {
            trials: 0,
            seed: base.seed,
            selected: base.selected.clone(),
            stats: Stats::default(),
            held: BTreeSet::new(),
            notes: BTreeSet::new(),
            unconfirmed: BTreeMap::new(),
            example: None,
            spoiler: None,
        }
    }

    pub fn count(&mut self, done: &Done) {
        let Findings { stats, properties, notes, .. } = &done.trial.findings;
        self.trials += 1;
        self.stats.add(stats);
        self.held.extend(
            properties
                .iter()
                .filter(|(_, status)| **status == Status::Held)
                .map(|(property, _)| property),
        );
        // That one trial's point was not reached is coverage, and no news.
        let missed = done.events.iter().any(|event| matches!(event.what, What::Missed { .. }));
        if !missed && self.notes.len() < MOST_NOTES {
            self.notes.extend(notes.iter().cloned());
        }
    }

    /// Takes a trial that is not the failure sought, in case it is the one to show.
    pub fn keep(&mut self, done: Done) {
        let rank = |done: &Done| {
            (
                done.trial.gaps.is_empty(),
                !done.schedule.operations.is_empty(),
                done.trial.findings.stats.faults,
            )
        };
        if [Gap::NoCommit, Gap::Bypass, Gap::FinalStateUnread]
            .iter()
            .any(|gap| done.trial.gaps.contains(gap))
        {
            self.spoiler.get_or_insert(done);
        } else if self.example.as_ref().is_none_or(|example| rank(example) < rank(&done)) {
            self.example = Some(done);
        }
    }

    /// Whether the system cannot be tested even without faults, so that more trials are a waste.
    pub fn is_hopeless(&self) -> bool {
        self.spoiler.as_ref().is_some_and(|spoiler| spoiler.trial.findings.stats.faults == 0)
    }

    /// Compares a doubtful trial with its repetition on an otherwise idle harness.
    pub fn second_look(&mut self, first: Result<&Done, &Error>, again: &Done) {
        if again.failed() || may_be_our_load(again) {
            return;
        }
        let what = match first.map(|done| done.trial.findings.violations.first()) {
            Ok(Some(violation)) => format!("broke `{}`", violation.property),
            Ok(None) => "gave no verdict".into(),
            Err(error) => format!(
                "could not be run ({})",
                error.to_string().lines().next().unwrap_or_default()
            ),
        };
        *self.unconfirmed.entry(what).or_default() += 1;
    }

    pub fn conclude(self, elapsed: Duration) -> Result<(Done, Findings)> {
        let reason = match &self.spoiler {
            Some(spoiler) => spoiler.trial.findings.reason.clone(),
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
        let unconfirmed = self.unconfirmed.iter().map(|(what, count)| {
            format!(
                "{count} of the trials {what} beside other trials, but not when run again alone"
            )
        });
        let done = self
            .spoiler
            .or(self.example)
            .context("the hunt was interrupted before any trial had ended")?;
        let mut findings = done.trial.findings.clone();
        findings.verdict = if reason.is_some() { Verdict::Inconclusive } else { Verdict::Pass };
        (findings.reason, findings.seed, findings.stats) = (reason, self.seed, self.stats);
        findings.stats.seconds = elapsed.as_secs_f64();
        findings.properties.extend(self.held.iter().map(|&property| (property, Status::Held)));
        findings.notes = self.notes.into_iter().chain(unused).chain(unconfirmed).collect();
        findings
            .notes
            .push("the counts are of all trials; the history and the picture are of one".into());
        Ok((done, findings))
    }
}
