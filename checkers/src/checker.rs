//! Feeds a history, one event at a time, to every property, and turns what they find into a
//! verdict. A live run and a saved history take the same path.

use crate::bank::Snapshot;
use crate::coverage::Coverage;
use crate::doubt::DoubtTimer;
use crate::entry::{Entry, Impact, StartFailure};
use crate::evidence::{Evidence, Moment};
use crate::facts::Facts;
use crate::findings::{Findings, Property, Stats, Status};
use crate::history::{Event, Header, Name, Reply, Settled, What};
use crate::properties::{self, Check};
use crate::released;
use crate::verdict::{Gap, Grounds};

/// How many distinct notes a result keeps.
const MAX_NOTES: usize = 100;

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
            impossible: None,
        }
    }

    /// Takes the next entry. An impossible one, such as a reply to nothing, ends the checking:
    /// violations before it stand, and otherwise the verdict is inconclusive.
    pub fn observe_entry(&mut self, entry: &Entry) {
        self.observe_with(&entry.event, entry.impact(), entry.failure);
        if let (Some(gap), What::Note { text }) = (entry.gap, &entry.event.what) {
            self.coverage.lack(gap, text);
        }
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
            self.facts.settled = Some(Err(format!("the history is impossible, since {cause}")));
            self.impossible = Some(cause);
            return;
        }
        self.facts.effect = impact.filter(|it| !it.is_guess).map(|it| it.effect);
        self.facts.failure = failure;
        self.coverage.observe(event, impact, &self.facts);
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
            What::Fault { fault, detail, .. } => {
                self.outside_promise |= !self.tolerates(fault);
                let waited =
                    impact.and_then(|it| it.instead_of).filter(|_| self.notes.len() < MAX_NOTES);
                let note = |id| format!("fault {id} of the schedule did not come: {detail}");
                self.notes.extend(waited.map(note));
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
        self.tracked.iter().any(|it| it.evidence.is_violated())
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
        evidence.is_violated()
    }

    /// Whether the sweep shows the latest settling's own transfers, in its lists and its balances.
    /// If so, what it lacks of older ones cannot be put down to an `inspect` that lags.
    pub fn is_up_to_date(&self, settled: &Settled) -> bool {
        Snapshot::new(settled, &self.facts).is_ok_and(|it| it.shows_probes(&self.facts))
    }

    /// The evidence that a pass would lack if the history ended here.
    pub fn gaps(&self) -> Vec<Gap> {
        self.grounds().gaps.into_iter().map(|(gap, _)| gap).collect()
    }

    /// What the verdict would rest on if the history ended here.
    pub fn grounds(&self) -> Grounds {
        self.coverage.grounds(self.violated(), &self.facts)
    }

    /// The verdict. A system that never committed is inconclusive, but its violations are listed.
    pub fn finish(self) -> Findings {
        self.findings()
    }

    /// What [`Self::finish`] would give if the history ended here.
    pub fn findings(&self) -> Findings {
        let mut findings = Findings::new(&self.system, self.seed, &self.grounds());
        for Tracked { property, check, evidence } in &self.tracked {
            findings.violations.extend(evidence.violations(*property));
            match check.witness(&self.facts) {
                _ if evidence.is_violated() => findings.set_checked(*property, Status::Violated),
                Ok(()) => findings.set_checked(*property, Status::Held),
                Err(reason) => findings.set_unchecked(*property, reason),
            }
        }
        let mut stats = self.coverage.stats.clone();
        stats.unknown = self.facts.updates.len() as u64 - stats.committed - stats.aborted;
        stats.in_doubt = self.doubt.clone().finish();
        let mut notes = [self.notes.clone(), self.coverage.notes()].concat();
        notes.retain(|note| findings.reason.as_ref() != Some(note));
        notes.extend(
            self.impossible.iter().map(|cause| format!("judging stopped early, because {cause}")),
        );
        Findings { stats, notes, ..findings }
    }

    fn settle(&mut self, settled: &Settled) {
        for it in &mut self.tracked {
            it.check.check_settling(settled, &self.facts, &mut it.evidence);
            if let Ok(snapshot) = self.facts.final_state() {
                it.check.check_snapshot(snapshot, &self.facts, &mut it.evidence);
            }
        }
    }

    fn tolerates(&self, fault: &Name) -> bool {
        self.facts.promises.tolerates.as_ref().is_none_or(|faults| faults.contains(fault))
    }
}
