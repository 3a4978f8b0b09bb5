//! Isolation: no read saw aborted data, and the dependencies between transactions have no cycle
//! that the promised level forbids. Waiting cannot mend a cycle, so cycles are sought only in a
//! recorded settling, and a mere try costs one pass over the transfers.

mod anomaly;
mod cycles;
mod dependencies;
mod timeline;
mod values;

use self::dependencies::Dependencies;
use self::timeline::Timeline;
use self::values::Values;
use super::{Check, Snapshot};
use crate::entry::EntryRef;
use crate::facts::{Facts, Outcome, Transfer};
use crate::history::{self, Settled, What};
use crate::sweep::{Sweep, Trace};
use crate::tally::{Charge, Subject, Tally};

#[derive(Default)]
pub(super) struct Isolation {
    timeline: Timeline,
    values: Values,
    /// The latest settling's search for cycles ran to its end.
    searched: bool,
}

impl Check for Isolation {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        if facts.promises.isolation == history::Isolation::None {
            return;
        }
        match entry.what {
            What::Invoke { txn, .. } => self.timeline.invoke(*txn, facts),
            What::Ok(reply) => {
                if let Some(read) = self.timeline.succeed(reply, facts) {
                    self.values.keep(read, reply, &self.timeline, facts);
                }
            }
            What::Fail(reply) | What::Info(reply) => self.timeline.abandon(reply.txn),
            What::Settled(settled) => self.judge_order(settled, facts, tally),
            _ => {}
        }
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        if facts.promises.isolation == history::Isolation::None {
            return;
        }
        let sweep = &snapshot.sweep;
        tally.checked_by_settling = self.searched && sweep.is_listed() && !self.timeline.partial;
        tally.add_first(
            facts.transfers.iter().filter_map(|transfer| self.aborted_read(transfer, sweep, facts)),
        );
    }
}

impl Isolation {
    fn judge_order(&mut self, settled: &Settled, facts: &Facts, tally: &mut Tally) {
        let dependencies = Dependencies::new(&self.timeline, settled, facts);
        let (cycles, searched) = cycles::forbidden(&dependencies, facts.promises.isolation);
        self.searched = searched;
        if cycles.is_empty() {
            tally.add_first(self.values.charges(&dependencies, facts));
        }
        tally.add_first(cycles.into_iter().map(|cycle| anomaly::charge(cycle, facts)));
    }

    /// G1a. A transfer that some node committed is left to agreement and clean abort.
    fn aborted_read(&self, transfer: &Transfer, sweep: &Sweep, facts: &Facts) -> Option<Charge> {
        if transfer.outcome == Outcome::Ok || sweep.committed(transfer).next().is_some() {
            return None;
        }
        transfer.legs.clone().find_map(|leg| {
            let read = self.timeline.first_reader(leg)?;
            let fate = match transfer.outcome {
                Outcome::Fail => "was reported as failed",
                _ if sweep.traces[leg] == Trace::Absent => "no node committed",
                _ => return None,
            };
            let account = &facts.accounts[facts.postings[leg].account];
            let message = format!(
                "aborted read (G1a): in account {} on {}, read {read} saw {}, which {fate}",
                account.id,
                account.node,
                facts.describe(transfer)
            );
            Some(Charge::new(Subject::Txn(read), vec![account.node.clone()], message).telling())
        })
    }
}
