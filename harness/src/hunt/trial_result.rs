//! What one trial of a hunt came to, and what the hunt asks of it.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use indoubt_checkers::{Cause, Event, Findings, Gap, Property, Stats, Verdict, Violation, What};
use indoubt_nemesis::Effect;

use crate::cluster::hunted::Detail;
use crate::inject::UNLISTED;
use crate::schedule::Schedule;
use crate::store::folder::{self, Folder};
use crate::store::scratch::Scratch;
use crate::store::tree;
use crate::trial::Trial;
use crate::workload;

/// A cluster may play several scripts in one history. This is of the last.
pub struct TrialResult {
    pub schedule: Schedule,
    /// Of the cluster's whole history.
    pub findings: Findings,
    /// Those of the findings' notes that hold of the system, and not of this cluster alone.
    pub notes: BTreeSet<String>,
    /// The events of this schedule's phase of faults.
    pub events: Vec<Event>,
    /// For each of them.
    pub details: Vec<Detail>,
    /// The schedules that the cluster played before, if this one failed, and their counts.
    pub earlier: Vec<Schedule>,
    pub earlier_stats: Option<Stats>,
    /// The trial and the folder of its files, unless the cluster plays on.
    pub files: Option<(Trial, Scratch)>,
}

impl TrialResult {
    pub fn new(schedule: &Schedule, findings: Findings, earlier_stats: Option<Stats>) -> Self {
        let (schedule, (notes, events, details, earlier)) = (schedule.clone(), Default::default());
        Self { schedule, findings, notes, events, details, earlier, earlier_stats, files: None }
    }

    pub fn failed(&self) -> bool {
        self.findings.verdict == Verdict::Fail
    }

    pub fn breaks(&self, property: Property) -> bool {
        self.failed()
            && self.findings.violations.iter().any(|violation| violation.property == property)
    }

    pub fn first_broken(&self) -> Option<Property> {
        self.findings.violations.first().map(|violation| violation.property)
    }

    /// What a pass lacks, with the reasons. A cluster that plays on lacks nothing.
    pub fn gaps(&self) -> impl Iterator<Item = &(Gap, String)> {
        self.files.iter().flat_map(|(trial, _)| &trial.gaps)
    }

    pub fn lacks(&self, wanted: Gap) -> bool {
        self.gaps().any(|(gap, _)| *gap == wanted)
    }

    /// Whether it could have hidden a failure, so that no hunt with it can pass.
    pub fn is_unjudged(&self) -> bool {
        self.gaps().any(|(gap, _)| spoils(*gap))
    }

    /// Whether it could have shown no failure of any kind.
    pub fn shows_nothing(&self) -> bool {
        self.gaps().any(|(gap, _)| spoils(*gap) && *gap != Gap::UnseenWrites)
    }

    /// How long the schedule took, with the cluster's start if it was the first.
    pub fn seconds(&self) -> f64 {
        self.findings.stats.seconds - self.earlier_stats.as_ref().map_or(0.0, |stats| stats.seconds)
    }

    pub fn faults(&self) -> u64 {
        self.findings.stats.faults - self.earlier_stats.as_ref().map_or(0, |stats| stats.faults)
    }

    /// How many writing operations it has, not counting the harness's own probes.
    pub fn transfers(&self) -> u64 {
        let (script, workload) = (&self.schedule.operations, workload::new(self.schedule.workload));
        let is_write = |event: &&Event| workload.invokes_write(&event.what);
        match &script[..] {
            [] => self.events.iter().filter(is_write).count() as u64,
            _ => script.iter().filter(|operation| workload.writes(operation)).count() as u64,
        }
    }

    /// Whether all that is wrong is that something took too long, as trials side by side can cause.
    pub fn may_be_our_load(&self) -> bool {
        let is_slowness = |violation: &Violation| match violation.property {
            Property::Termination | Property::NonBlocking | Property::NonTriviality => true,
            _ => violation.cause() == Some(Cause::SlowStart),
        };
        let violations = &self.findings.violations;
        let is_stuck = self.lacks(Gap::NoCommit) || self.lacks(Gap::FinalStateUnread);
        violations.iter().all(is_slowness) && (!violations.is_empty() || is_stuck)
    }

    /// A `cut` whose point never came may have held messages for seconds. That is a delay, and so
    /// no fair test of a system for which delays were not selected.
    pub fn was_delayed_unasked(&self) -> bool {
        self.schedule.selected.iter().all(|kind| kind.effect() != Effect::Slow)
            && self.stand_ins().next().is_some()
    }

    /// What each such `cut` did, in the history's words.
    pub fn stand_ins(&self) -> impl Iterator<Item = &str> {
        self.events.iter().filter_map(|event| match &event.what {
            What::Fault { id: UNLISTED, detail, .. } => Some(detail.as_str()),
            _ => None,
        })
    }

    pub fn fails_by_closing_crash_alone(&self) -> bool {
        let Findings { stats, violations, .. } = &self.findings;
        let crash = self.files.as_ref().and_then(|(trial, _)| trial.closing_crash);
        stats.faults == 0 && crash.is_some_and(|t| violations.iter().all(|it| it.t >= t))
    }

    /// Moves its files into a folder.
    pub fn save(self, folder: &Folder) -> Result<()> {
        let (trial, files) = self.files.context("the hunt ended without a trial to show")?;
        for name in [folder::HISTORY, folder::LOGS] {
            let to = folder.path.join(name);
            tree::carry(&files.path().join(name), &to)
                .with_context(|| format!("cannot write {}", to.display()))?;
        }
        folder.write_json(folder::SCHEDULE, &self.schedule)?;
        trial.keep_evidence(&folder.path)
    }
}

/// Whether other trials cannot make up for it.
pub fn spoils(gap: Gap) -> bool {
    matches!(gap, Gap::NoCommit | Gap::Bypass | Gap::FinalStateUnread | Gap::UnseenWrites)
}
