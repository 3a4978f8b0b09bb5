//! Clean abort: no `fail` update left a trace, be it a printed commit, an entry in a
//! `committed` list or changed data.

use std::collections::HashMap;

use super::{Check, Snapshot, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, Outcome, Update};
use crate::findings::Property;
use crate::history::{Decision, Event, Name, Txn, What};
use crate::wording::join;

#[derive(Default)]
pub(super) struct CleanAbort {
    /// The first node to print a commit, for updates whose client has heard no outcome.
    committers: HashMap<Txn, Name>,
}

impl Check for CleanAbort {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        match &event.what {
            What::Decide { node, txn, value: Decision::Commit } => {
                let Some(update) = facts.update(*txn) else {
                    return;
                };
                match update.outcome {
                    Outcome::Fail => {
                        evidence.add(committed_anyway(update, vec![node.clone()], facts))
                    }
                    Outcome::Info => {
                        self.committers.entry(*txn).or_insert_with(|| node.clone());
                    }
                    Outcome::Ok => {}
                }
            }
            What::Fail(reply) => {
                if let Some(node) = self.committers.remove(&reply.txn)
                    && let Some(update) = facts.update(reply.txn)
                {
                    evidence.add(committed_anyway(update, vec![node], facts));
                }
            }
            What::Ok(reply) | What::Info(reply) if !self.committers.is_empty() => {
                self.committers.remove(&reply.txn);
            }
            _ => {}
        }
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        let failed = facts.updates.iter().filter(|update| update.outcome == Outcome::Fail);
        evidence.add_first(failed.filter_map(|update| {
            snapshot.committed(update).next()?;
            let nodes = facts.nodes_of(snapshot.committed(update));
            Some(committed_anyway(update, nodes, facts).preferred())
        }));
        evidence.add_first(snapshot.implied_violation(Property::CleanAbort, facts));
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(
            facts.any_update_ended(Outcome::Fail),
            "no transfer ended `fail`; run longer, and have the driver answer `fail` to an overdraft",
        )?;
        facts.accounted_state().map(drop)
    }
}

fn committed_anyway(update: &Update, nodes: Vec<Name>, facts: &Facts) -> Draft {
    let message = format!(
        "{} was reported as failed, but {} committed it",
        facts.describe(update),
        join(&nodes)
    );
    Draft::for_txn(update.txn, nodes, message)
}
