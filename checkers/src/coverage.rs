//! Counts what a run did, and says which evidence it lacks.
//! A run that proved nothing must not pass, however little went wrong in it.

use std::collections::{BTreeMap, HashSet};

use crate::entry::{Effect, Impact};
use crate::facts::Facts;
use crate::findings::Stats;
use crate::history::{Event, Header, Name, Phase, What};
use crate::verdict::{Gap, Grounds};
use crate::wording::join;

/// If at least this many reads fail and none succeeds, the result says so.
const FAILED_READS_NOTED: u64 = 10;

#[derive(Default)]
pub(crate) struct Coverage {
    pub stats: Stats,
    failed_reads: u64,
    faults_asked: Vec<Name>,
    scripted: bool,
    /// The first error that an update's client was given.
    first_error: Option<String>,
    /// The gaps that events have told of, each with its first reason.
    told: BTreeMap<Gap, String>,
    in_force: HashSet<u32>,
    /// How many updates had been invoked when a fault last began or ended.
    invoked_by_last_fault: usize,
    /// An update ended `ok` in the phase of faults, before any had taken effect.
    committed_before_faults: bool,
}

impl Coverage {
    pub fn new(header: &Header) -> Self {
        Self { faults_asked: header.faults.clone(), scripted: header.scripted, ..Self::default() }
    }

    pub fn observe(&mut self, event: &Event, impact: Option<&Impact>, facts: &Facts) {
        let stats = &mut self.stats;
        stats.seconds = stats.seconds.max(event.t as f64 / 1e6);
        match &event.what {
            What::Ok(reply) => match facts.update_index(reply.txn) {
                Some(update) => self.commit(update, facts),
                None => stats.reads += 1,
            },
            What::Fail(reply) | What::Info(reply) if facts.update(reply.txn).is_some() => {
                match event.what {
                    What::Fail(_) => stats.aborted += 1,
                    _ => stats.unknown += 1,
                }
                self.first_error = self.first_error.take().or_else(|| reply.error.clone());
            }
            What::Fail(_) | What::Info(_) => self.failed_reads += 1,
            What::Fault { id, fault, .. } if facts.phase != Some(Phase::ClosingCrash) => {
                stats.faults += 1;
                *stats.faults_by_name.entry(fault.clone()).or_default() += 1;
                self.invoked_by_last_fault = facts.updates.len();
                if !matches!(facts.effect, Some(Effect::Glitch | Effect::FailedCall)) {
                    self.in_force.insert(*id);
                }
                if impact.is_some_and(|impact| impact.instead_of == Some(1)) {
                    self.miss_first_fault("only held messages back");
                }
            }
            What::Heal { id } if self.in_force.remove(id) => {
                self.invoked_by_last_fault = facts.updates.len();
            }
            What::Missed { id: 1, .. } => self.miss_first_fault("never took effect"),
            What::Bypass { detail } => {
                let hint = "nodes must reach each other at {addr:NODE} or {peers}, and drivers at the addresses in `open`";
                let reason = "traffic went round the proxies, out of reach of link faults";
                self.lack(Gap::Bypass, &format!("{reason} ({detail}); {hint}"));
            }
            _ => {}
        }
    }

    fn commit(&mut self, update: usize, facts: &Facts) {
        self.stats.committed += 1;
        if facts.phase == Some(Phase::Faults) {
            let met_a_fault = !self.in_force.is_empty() || update < self.invoked_by_last_fault;
            self.stats.committed_under_faults += u64::from(met_a_fault);
            self.stats.committed_since_first_fault += u64::from(self.stats.faults > 0);
            self.committed_before_faults |= self.stats.faults == 0;
        }
    }

    fn miss_first_fault(&mut self, did: &str) {
        let reason =
            format!("the schedule's first fault {did}: the system did not reach its point");
        self.lack(Gap::FirstFaultMissed, &reason);
    }

    pub fn lack(&mut self, gap: Gap, reason: &str) {
        self.told.entry(gap).or_insert_with(|| reason.into());
    }

    /// A system that never committed is broken as a whole, and so is not failed for its violations.
    pub fn grounds(&self, is_violated: bool, facts: &Facts) -> Grounds {
        let mut grounds = Grounds::new(is_violated && facts.ever_committed);
        let hint = match &self.first_error {
            Some(error) => format!("the first error was: {error}"),
            None => "see the driver's and the nodes' logs".into(),
        };
        grounds.require_a_commit(&self.stats, &hint);
        let mut gaps = self.told.clone();
        gaps.extend(facts.final_state().err().map(|reason| (Gap::FinalStateUnread, reason)));
        grounds.gaps.extend(gaps);
        // A lone fault is tested by the work that it interrupts, even if it lasts to the end.
        let was_working = self.scripted
            || self.stats.committed_since_first_fault > 0
            || (self.stats.faults == 1 && self.committed_before_faults);
        grounds.require_faults(&self.faults_asked, &self.stats, was_working, "a longer run");
        grounds
    }

    /// What the run left untested, short of a gap.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.failed_reads >= FAILED_READS_NOTED && self.stats.reads == 0 {
            let note = "no read ended `ok`, so only the final state was checked for its total";
            notes.push(note.into());
        }
        let landed = &self.stats.faults_by_name;
        let unused = self.faults_asked.iter().filter(|fault| !landed.contains_key(*fault));
        let unused: Vec<_> = unused.map(|fault| format!("`{fault}`")).collect();
        if !self.scripted && !landed.is_empty() && !unused.is_empty() {
            notes.push(format!("{} never took effect; try a longer run", join(&unused)));
        }
        notes
    }
}
