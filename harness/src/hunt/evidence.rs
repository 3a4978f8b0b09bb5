//! What a hunt's trials add up to when none of them fails. A pass needs the same evidence as a
//! run's, but over all the trials.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use indoubt_checkers::{Findings, Gap, Grounds, Name, Property, Stats, Status, Verdict};
use indoubt_nemesis::FaultKind;

use super::trial_result::spoils;
use super::{TrialResult, unconfirmed};
use crate::schedule::Schedule;

const MOST_NOTES: usize = 20;

#[derive(Default)]
pub struct Evidence {
    pub trials: u64,
    seed: u64,
    selected: Vec<FaultKind>,
    pub stats: Stats,
    /// In some trial, faults met a system that was at work.
    was_working: bool,
    held: BTreeSet<Property>,
    /// Why the others were not checked, in the words of the trial that gave them most chance.
    fullest: Option<(Fullness, Findings)>,
    notes: BTreeSet<String>,
    /// What went wrong beside other trials and not again alone, and how often.
    unconfirmed: BTreeMap<Suspicion, u32>,
    /// The first few of them that failed.
    pub unconfirmed_trials: Vec<TrialResult>,
    /// The passing trial with the most faults, which a pass shows in its report.
    example: Option<TrialResult>,
    /// A trial that could not be judged. It makes the whole hunt inconclusive.
    unjudged: Option<TrialResult>,
}

/// Whether a trial had both reads and faults, and then how many operations.
type Fullness = (bool, u64);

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
        add_counts(&mut self.stats, stats, &earlier);
        self.was_working |= trial.faults() > 0 && !trial.lacks(Gap::NoCommitUnderFaults);
        let operations = stats.committed + stats.aborted + stats.reads;
        let fullness = (stats.reads > 0 && stats.faults > 0, operations);
        if !trial.failed() && self.fullest.as_ref().is_none_or(|(best, _)| *best < fullness) {
            self.fullest = Some((fullness, trial.findings.clone()));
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
        if trial.files.is_none() {
            return;
        }
        if trial.is_unjudged() {
            self.unjudged.get_or_insert(trial);
        } else if self.example.as_ref().is_none_or(|example| rank(example) < rank(&trial)) {
            self.example = Some(trial);
        }
    }

    /// Keeps a trial whose failure does not count, for the user to look at.
    pub fn keep_unconfirmed(&mut self, trial: TrialResult) {
        if self.unconfirmed_trials.len() < unconfirmed::MOST_KEPT {
            self.unconfirmed_trials.push(trial);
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
        let is_untestable = |it: &TrialResult| it.findings.stats.faults == 0 && it.shows_nothing();
        self.unjudged.as_ref().is_some_and(is_untestable)
    }

    /// Counts something that did not happen again when its trial ran alone.
    pub fn note_unconfirmed(&mut self, suspicion: Suspicion) {
        *self.unconfirmed.entry(suspicion).or_default() += 1;
    }

    pub fn conclude(self, elapsed: Duration) -> Result<(TrialResult, Findings)> {
        let mut grounds = Grounds::new(false);
        if let Some(unjudged) = &self.unjudged {
            grounds.gaps.extend(unjudged.gaps().filter(|(gap, _)| spoils(*gap)).cloned());
        }
        let asked: Vec<Name> = self.selected.iter().map(|kind| kind.name().into()).collect();
        grounds.require_faults(&asked, &self.stats, self.was_working, "a larger budget");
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
        let mut findings = Findings::new(&trial.findings.system, self.seed, &grounds);
        findings.stats = self.stats;
        findings.stats.seconds = elapsed.as_secs_f64();
        let fullest = self.fullest.as_ref().map_or(&trial.findings, |(_, findings)| findings);
        for property in Property::ALL {
            if self.unconfirmed.contains_key(&Suspicion::Broke(property)) {
                let reason = "a trial broke it, and did not when run again alone; try `--jobs 1`";
                findings.set_unchecked(property, reason.into());
            } else if self.held.contains(&property) {
                findings.set_checked(property, Status::Held);
            } else {
                findings.set_unchecked(property, fullest.why_unchecked(property));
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
    sum.committed_since_first_fault +=
        now.committed_since_first_fault - earlier.committed_since_first_fault;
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
