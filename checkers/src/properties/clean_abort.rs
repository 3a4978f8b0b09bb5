//! Clean abort: no `fail` transfer left a trace, be it a printed commit, an entry in a
//! `committed` list or a changed balance.

use std::collections::HashMap;

use super::{Check, Snapshot};
use crate::entry::EntryRef;
use crate::facts::{Facts, Outcome, Transfer};
use crate::findings::Property;
use crate::history::{Decision, Name, Txn, What};
use crate::tally::{Charge, Subject, Tally};
use crate::wording::join;

#[derive(Default)]
pub(super) struct CleanAbort {
    /// The first node to print a commit, for transfers whose client has heard no outcome.
    committers: HashMap<Txn, Name>,
}

impl Check for CleanAbort {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        match entry.what {
            What::Decide { node, txn, value: Decision::Commit } => {
                let Some(transfer) = facts.transfer(*txn) else {
                    return;
                };
                match transfer.outcome {
                    Outcome::Fail => {
                        tally.add(committed_anyway(transfer, vec![node.clone()], facts))
                    }
                    Outcome::Info => {
                        self.committers.entry(*txn).or_insert_with(|| node.clone());
                    }
                    Outcome::Ok => {}
                }
            }
            What::Fail(reply) => {
                if let Some(node) = self.committers.remove(&reply.txn)
                    && let Some(transfer) = facts.transfer(reply.txn)
                {
                    tally.add(committed_anyway(transfer, vec![node], facts));
                }
            }
            What::Ok(reply) | What::Info(reply) if !self.committers.is_empty() => {
                self.committers.remove(&reply.txn);
            }
            _ => {}
        }
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        tally.checked_by_settling = snapshot.is_accounted_for();
        let failed = facts.transfers.iter().filter(|transfer| transfer.outcome == Outcome::Fail);
        tally.add_first(failed.filter_map(|transfer| {
            snapshot.sweep.committed(transfer).next()?;
            let nodes = facts.holders(snapshot.sweep.committed(transfer));
            Some(committed_anyway(transfer, nodes, facts).telling())
        }));
        tally.add_first(snapshot.audit.charge(Property::CleanAbort, facts));
    }
}

fn committed_anyway(transfer: &Transfer, nodes: Vec<Name>, facts: &Facts) -> Charge {
    let message = format!(
        "{} was reported as failed, but {} committed it",
        facts.describe(transfer),
        join(&nodes)
    );
    Charge::new(Subject::Txn(transfer.txn), nodes, message)
}
