//! Counts what a run did, and says which evidence it lacks.
//! A run that proved nothing must not pass, however little went wrong in it.

use crate::facts::Facts;
use crate::findings::Stats;
use crate::history::{Event, Header, Name, Phase, What};
use crate::wording::join;

/// Evidence that a pass needs and a history lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Gap {
    /// No transfer ended `ok`.
    NoCommit,
    /// Faults were asked for, and no transfer ended `ok` in their phase.
    NoCommitUnderFaults,
    /// Faults were asked for, and none took effect.
    NoFault,
    /// Traffic went round the proxies.
    Bypass,
    /// No stable reading of every node follows the last transfer and the last fault.
    FinalStateUnread,
    /// The first fault of a written or saved schedule never took effect.
    FirstFaultMissed,
}

#[derive(Default)]
pub(crate) struct Coverage {
    pub stats: Stats,
    pub failed_reads: u64,
    faults_asked: Vec<Name>,
    scripted: bool,
    first_fault_missed: bool,
    /// The first error that an update's client was given.
    first_error: Option<String>,
    bypass: Option<String>,
    /// Why the present state of the system is not known, if it is not.
    pub unread: Option<String>,
}

const UNSETTLED: &str = "the history ends before the system settled, as when the harness is killed";

impl Coverage {
    pub fn new(header: &Header) -> Self {
        Self {
            faults_asked: header.faults.clone(),
            scripted: header.scripted,
            unread: Some(UNSETTLED.into()),
            ..Self::default()
        }
    }

    pub fn observe(&mut self, event: &Event, facts: &Facts) {
        let stats = &mut self.stats;
        stats.seconds = stats.seconds.max(event.t as f64 / 1e6);
        match &event.what {
            What::Invoke { txn, .. } if facts.update_index(*txn).is_some() => {
                self.invalidate_snapshot()
            }
            What::Ok(reply) if facts.update(reply.txn).is_none() => stats.reads += 1,
            What::Ok(_) => {
                stats.committed += 1;
                stats.committed_under_faults += u64::from(facts.phase == Some(Phase::Faults));
            }
            What::Fail(reply) | What::Info(reply) if facts.update(reply.txn).is_some() => {
                match event.what {
                    What::Fail(_) => stats.aborted += 1,
                    _ => stats.unknown += 1,
                }
                self.first_error = self.first_error.take().or_else(|| reply.error.clone());
            }
            What::Fail(_) | What::Info(_) => self.failed_reads += 1,
            What::Fault { fault, .. } => {
                if facts.phase != Some(Phase::ClosingCrash) {
                    stats.faults += 1;
                    *stats.faults_by_name.entry(fault.clone()).or_default() += 1;
                }
                self.invalidate_snapshot();
            }
            What::Missed { id: 1, .. } => self.first_fault_missed = true,
            What::Bypass { detail } => {
                self.bypass.get_or_insert_with(|| detail.clone());
            }
            _ => {}
        }
    }

    fn invalidate_snapshot(&mut self) {
        self.unread.get_or_insert_with(|| UNSETTLED.into());
    }

    /// Each gap with its reason, causes before symptoms.
    pub fn gaps(&self) -> Vec<(Gap, String)> {
        let mut gaps = Vec::new();
        let mut add = |gap, reason: &str| gaps.push((gap, reason.to_owned()));
        if self.stats.committed == 0 {
            let hint = match &self.first_error {
                Some(error) => format!("the first error was: {error}"),
                None => "see the driver's and the nodes' logs".into(),
            };
            add(Gap::NoCommit, &format!("no transfer committed, so nothing was tested; {hint}"));
        }
        if let Some(detail) = &self.bypass {
            let hint = "nodes must reach each other at {addr:NODE} or {peers}, and drivers at the addresses in `open`";
            let reason = "traffic went round the proxies, out of reach of link faults";
            add(Gap::Bypass, &format!("{reason} ({detail}); {hint}"));
        }
        if let Some(cause) = &self.unread {
            add(Gap::FinalStateUnread, &format!("the final state could not be read: {cause}"));
        }
        if self.first_fault_missed {
            let reason =
                "the schedule's first fault never took effect: the system did not reach its point";
            add(Gap::FirstFaultMissed, reason);
        }
        if !self.faults_asked.is_empty() {
            if self.stats.faults == 0 {
                let asked = format!("faults were asked for ({})", join(&self.faults_asked));
                add(Gap::NoFault, &format!("{asked}, but none took effect; try a longer run"));
            }
            if self.stats.committed_under_faults == 0 && !self.scripted {
                let reason =
                    "no transfer committed while faults were on; try a longer run or fewer faults";
                add(Gap::NoCommitUnderFaults, reason);
            }
        }
        gaps
    }
}
