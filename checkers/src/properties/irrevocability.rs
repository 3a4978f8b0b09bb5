//! Irrevocability: no node changes a decision, across restarts too.
//! A node's decisions are those that it printed, and those in its `committed` list.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Check, Snapshot, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, NodeId, Update};
use crate::first_by_node::FirstByNode;
use crate::history::{Decision, Event, Micros, Name, Settled, Txn, What};

#[derive(Default)]
pub(super) struct Irrevocability {
    /// Each node's first decision of each update, by the update's index.
    printed: FirstByNode<(Decision, Micros)>,
    /// What each node listed at the last settling.
    listed: BTreeMap<Name, Vec<Txn>>,
    /// The nodes that have printed a decision.
    deciders: BTreeSet<NodeId>,
    /// A node that had decided something has since said so again, or was started again.
    had_second_look: bool,
}

impl Check for Irrevocability {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        match &event.what {
            What::Decide { node, txn, value } => {
                let Some((index, id)) = facts.update_index(*txn).zip(facts.node_id(node)) else {
                    return;
                };
                if !self.had_second_look {
                    self.had_second_look = self.printed.get(index, id).is_some();
                    self.deciders.insert(id);
                }
                let (first, _) = self.printed.keep_first(index, id, (*value, event.t));
                if first != *value {
                    let (update, then) = (&facts.updates[index], format!("{} it", past(*value)));
                    evidence.add(changed(node, past(first), update, &then, facts));
                }
            }
            What::Ready { node } => self.had_second_look |= self.has_printed(node, facts),
            What::Settled(settled) if settled.stable => {
                self.compare_lists(settled, facts, evidence)
            }
            _ => {}
        }
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        if self.printed.is_empty() {
            return;
        }
        let printed =
            |index: usize, write| self.printed.get(index, facts.node_id(facts.node_of(write))?);
        evidence.add_first(facts.updates.iter().enumerate().filter_map(|(index, update)| {
            let aborted =
                |&write: &usize| matches!(printed(index, write), Some((Decision::Abort, _)));
            // A commit printed during the settling may have come after the node was inspected.
            let since = facts.settling_since;
            let committed = |&write: &usize| {
                printed(index, write)
                    .is_some_and(|(value, t)| value == Decision::Commit && t < since)
            };
            if let Some(write) = snapshot.committed(update).find(aborted) {
                return Some(changed(facts.node_of(write), "aborted", update, LISTED, facts));
            }
            let write = snapshot.absent(update).find(committed)?;
            Some(changed(facts.node_of(write), "committed", update, FORGOT, facts))
        }));
    }

    fn witness(&self, _facts: &Facts) -> Witness {
        need(
            self.had_second_look,
            "no node's decision was seen twice; print `decide` events or give `committed`, and select `kill` or `power`",
        )
    }
}

const LISTED: &str = "listed it as committed";
const FORGOT: &str = "had it neither committed nor in doubt";

impl Irrevocability {
    fn has_printed(&self, node: &Name, facts: &Facts) -> bool {
        facts.node_id(node).is_some_and(|id| self.deciders.contains(&id))
    }

    fn compare_lists(&mut self, settled: &Settled, facts: &Facts, evidence: &mut Evidence) {
        for (node, inspection) in &settled.nodes {
            let Some(committed) = &inspection.committed else { continue };
            self.had_second_look |= self.has_printed(node, facts);
            let Some(earlier) = self.listed.insert(node.clone(), committed.clone()) else {
                continue;
            };
            self.had_second_look |= earlier.iter().any(|&txn| facts.update(txn).is_some());
            // With something locked and no `in_doubt` list, a missing update may be in doubt.
            if committed.starts_with(&earlier)
                || (inspection.in_doubt.is_none() && !settled.locked.is_empty())
            {
                continue;
            }
            let known: HashSet<&Txn> =
                committed.iter().chain(inspection.in_doubt.iter().flatten()).collect();
            let gone = earlier.iter().filter(|txn| !known.contains(txn));
            let gone = gone.filter_map(|&txn| facts.update(txn));
            let own = gone.filter(|update| facts.writes_on(node, update).next().is_some());
            evidence.add_first(own.map(|update| changed(node, "committed", update, FORGOT, facts)));
        }
    }
}

fn past(decision: Decision) -> &'static str {
    match decision {
        Decision::Commit => "committed",
        Decision::Abort => "aborted",
    }
}

fn changed(node: &Name, did: &str, update: &Update, then: &str, facts: &Facts) -> Draft {
    let message = format!("{node} {did} {}, and later {then}", facts.describe(update));
    Draft::for_txn(update.txn, vec![node.clone()], message)
}
