//! Feeds a history, one event at a time, to every property, and turns what they find into a
//! verdict. A live run and a saved history take the same path.

use crate::bank::Snapshot;
use crate::coverage::{Coverage, Gap};
use crate::doubt::DoubtTimer;
use crate::entry::{Entry, Impact, StartFailure};
use crate::evidence::{Evidence, Moment};
use crate::facts::Facts;
use crate::findings::{Findings, Property, Stats, Status, Verdict};
use crate::history::{Decision, Event, FORMAT, Header, Name, Reply, Settled, What};
use crate::properties::{self, Check};
use crate::released;

/// How many distinct notes a result keeps.
const MAX_NOTES: usize = 100;
/// If at least this many reads fail and none succeeds, the result says so.
const FAILED_READS_NOTED: u64 = 10;

pub struct Checker {
    system: String,
    seed: u64,
    facts: Facts,
    coverage: Coverage,
    doubt: DoubtTimer,
    tracked: Vec<Tracked>,
    notes: Vec<String>,
    /// A fault that the system does not claim to tolerate has taken effect.
    outside_promise: bool,
    /// A node says that it committed an update, whatever the clients heard.
    node_committed: bool,
    /// The first event that no run could have produced. Nothing after it is checked.
    impossible: Option<String>,
}

/// A property, its check, and what that has found.
struct Tracked {
    property: Property,
    check: Box<dyn Check>,
    evidence: Evidence,
}

impl Checker {
    pub fn new(header: &Header) -> Self {
        let track = |(property, check)| Tracked { property, check, evidence: Evidence::default() };
        Self {
            system: header.system.clone(),
            seed: header.seed,
            facts: Facts::new(header),
            coverage: Coverage::new(header),
            doubt: DoubtTimer::default(),
            tracked: properties::all().into_iter().map(track).collect(),
            notes: Vec::new(),
            outside_promise: false,
            node_committed: false,
            impossible: None,
        }
    }

    /// Takes the next entry. An impossible one, such as a reply to nothing, ends the checking:
    /// violations before it stand, and otherwise the verdict is inconclusive.
    pub fn observe_entry(&mut self, entry: &Entry) {
        self.observe_with(&entry.event, entry.impact(), entry.failure);
    }

    /// Like [`Self::observe_entry`] with [`Entry::from`], which knows only released faults.
    pub fn observe(&mut self, event: &Event) {
        let impact = released::impact(&event.what);
        self.observe_with(event, impact.as_deref(), released::failure(&event.what));
    }

    fn observe_with(
        &mut self,
        event: &Event,
        impact: Option<&Impact>,
        failure: Option<StartFailure>,
    ) {
        if self.impossible.is_some() {
            return;
        }
        if let Err(cause) = self.facts.record(event) {
            self.coverage.unread = Some(format!("the history is impossible, since {cause}"));
            self.impossible = Some(cause);
            return;
        }
        self.facts.effect = impact.filter(|it| !it.is_guess).map(|it| it.effect);
        self.facts.failure = failure;
        self.coverage.observe(event, &self.facts);
        self.doubt.observe(event);
        let now = Moment { t: event.t, outside_promise: self.outside_promise };
        for it in &mut self.tracked {
            it.evidence.now = now;
            it.check.observe(event, &self.facts, &mut it.evidence);
        }
        match &event.what {
            What::Ok(Reply { value: Some(_), .. }) => {
                self.coverage.stats.bad_reads =
                    self.tracked.iter().map(|it| it.evidence.bad_reads).sum();
            }
            What::Settled(settled) => self.settle(settled),
            What::Fault { fault, .. } => self.outside_promise |= !self.tolerates(fault),
            What::Decide { txn, value: Decision::Commit, .. } if !self.node_committed => {
                self.node_committed = self.facts.update(*txn).is_some();
            }
            What::Missed { id, fault } if self.notes.len() < MAX_NOTES => {
                self.notes.push(format!("fault {id} of the schedule ({fault}) never took effect"));
            }
            What::Note { text } if self.notes.len() < MAX_NOTES && !self.notes.contains(text) => {
                self.notes.push(text.clone());
            }
            _ => {}
        }
    }

    /// The counts so far. Transfers in flight join `unknown` only at [`Self::finish`].
    pub fn stats(&self) -> &Stats {
        &self.coverage.stats
    }

    /// Whether a violation is already certain.
    pub fn violated(&self) -> bool {
        self.tracked.iter().any(|it| it.evidence.status() == Status::Violated)
    }

    /// Whether this sweep would break a property other than termination. Nothing is recorded.
    /// The final state of a sweep that is unstable or partly unread is not checked.
    pub fn would_violate(&self, settled: &Settled) -> bool {
        if self.impossible.is_some() {
            return false;
        }
        let snapshot = Snapshot::new(settled, &self.facts).ok();
        let mut evidence = Evidence::default();
        for it in self.tracked.iter().filter(|it| it.property != Property::Termination) {
            it.check.check_settling(settled, &self.facts, &mut evidence);
            if let Some(snapshot) = &snapshot {
                it.check.check_snapshot(snapshot, &self.facts, &mut evidence);
            }
        }
        evidence.status() == Status::Violated
    }

    /// The evidence that a pass would lack if the history ended here.
    pub fn gaps(&self) -> Vec<Gap> {
        self.coverage.gaps().into_iter().map(|(gap, _)| gap).collect()
    }

    /// The verdict. A system that never committed is inconclusive, but its violations are listed.
    pub fn finish(self) -> Findings {
        self.findings()
    }

    /// What [`Self::finish`] would give if the history ended here.
    pub fn findings(&self) -> Findings {
        let ever_committed = self.stats().committed > 0 || self.node_committed;
        let (verdict, reason) = match self.coverage.gaps().into_iter().next() {
            _ if self.violated() && ever_committed => (Verdict::Fail, None),
            Some((_, reason)) => (Verdict::Inconclusive, Some(reason)),
            None => (Verdict::Pass, None),
        };
        let mut stats = self.coverage.stats.clone();
        stats.unknown = self.facts.updates.len() as u64 - stats.committed - stats.aborted;
        stats.in_doubt = self.doubt.clone().finish();
        let mut notes = self.notes.clone();
        if self.coverage.failed_reads >= FAILED_READS_NOTED && stats.reads == 0 {
            notes.push(
                "no read ended `ok`, so only the final state was checked for its total".into(),
            );
        }
        notes.extend(
            self.impossible.iter().map(|cause| format!("judging stopped early, because {cause}")),
        );
        let violations = self.tracked.iter().flat_map(|it| it.evidence.violations(it.property));
        Findings {
            format: FORMAT,
            system: self.system.clone(),
            seed: self.seed,
            verdict,
            reason,
            properties: self.tracked.iter().map(|it| (it.property, it.evidence.status())).collect(),
            violations: violations.collect(),
            stats,
            notes,
        }
    }

    fn settle(&mut self, settled: &Settled) {
        let snapshot = Snapshot::new(settled, &self.facts);
        for it in &mut self.tracked {
            it.evidence.checked_by_settling = false;
            it.check.check_settling(settled, &self.facts, &mut it.evidence);
            if let Ok(snapshot) = &snapshot {
                it.check.check_snapshot(snapshot, &self.facts, &mut it.evidence);
            }
        }
        if let Ok(snapshot) = &snapshot {
            self.node_committed |=
                self.facts.updates.iter().any(|it| snapshot.committed(it).next().is_some());
        }
        self.coverage.unread = snapshot.err();
    }

    fn tolerates(&self, fault: &Name) -> bool {
        self.facts.promises.tolerates.as_ref().is_none_or(|faults| faults.contains(fault))
    }
}
