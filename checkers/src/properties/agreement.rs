//! Agreement: no two nodes decide one transaction differently.
//! A node that contradicts only itself does not break this property.

use super::{Check, Snapshot, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, NodeId, Outcome, Update};
use crate::findings::Property;
use crate::history::{Decision, Event, Micros, Name, What};
use crate::wording::join;

#[derive(Default)]
pub(super) struct Agreement {
    /// What the nodes printed, by the update's index.
    printed: Vec<Printed>,
}

/// The first two nodes to print each decision. Two are enough to find a conflict between different
/// nodes: whichever node comes next differs from one of them.
#[derive(Clone, Copy, Default)]
struct Printed {
    commit: [Option<NodeId>; 2],
    abort: [Option<NodeId>; 2],
    first_commit: Option<Micros>,
}

impl Check for Agreement {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        let What::Decide { node, txn, value } = &event.what else {
            return;
        };
        let Some((index, id)) = facts.update_index(*txn).zip(facts.node_id(node)) else {
            return;
        };
        self.printed.resize(self.printed.len().max(index + 1), Printed::default());
        let printed = &mut self.printed[index];
        let (side, other_side) = match value {
            Decision::Commit => {
                printed.first_commit.get_or_insert(event.t);
                (&mut printed.commit, printed.abort)
            }
            Decision::Abort => (&mut printed.abort, printed.commit),
        };
        if *side[0].get_or_insert(id) != id {
            side[1].get_or_insert(id);
        }
        if let Some(dissenter) = other_than(other_side, node, facts) {
            let update = &facts.updates[index];
            evidence.add(match value {
                Decision::Commit => conflict(node, dissenter, update, facts),
                Decision::Abort => conflict(dissenter, node, update, facts),
            });
        }
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        evidence.add_first(
            facts.updates.iter().filter_map(|update| half_committed(update, snapshot, facts)),
        );
        let printed = facts.updates.iter().zip(&self.printed);
        evidence.add_first(
            printed.filter_map(|(update, printed)| contradicted(update, printed, snapshot, facts)),
        );
        // Where lists show what was decided, wrong data is left to the workload's own checks.
        if !snapshot.is_listed() {
            evidence.add_first(snapshot.implied_violation(Property::Agreement, facts));
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        if self.printed.iter().any(|it| it.commit[1].or(it.abort[1]).is_some()) {
            return Ok(());
        }
        let snapshot = facts.accounted_state()?;
        let has_two_voices = |(index, update): (usize, &Update)| {
            let printed = self.printed.get(index).copied().unwrap_or_default();
            let printers = [printed.commit[0], printed.abort[0]].into_iter().flatten();
            let mut nodes = facts.nodes_of(update.writes.clone());
            // What no node is known to have decided may never have reached one.
            let is_decided = printers.clone().count() > 0
                || update.outcome == Outcome::Ok
                || snapshot.committed(update).next().is_some();
            nodes.extend(printers.map(|id| facts.node_name(id).clone()));
            is_decided && nodes.iter().any(|node| *node != nodes[0])
        };
        need(
            facts.updates.iter().enumerate().any(has_two_voices),
            "no transfer was decided on two nodes; use two participants, or have nodes print `decide` events",
        )
    }
}

fn other_than<'a>(side: [Option<NodeId>; 2], node: &Name, facts: &'a Facts) -> Option<&'a Name> {
    side.into_iter().flatten().map(|id| facts.node_name(id)).find(|name| *name != node)
}

/// One node's `committed` list against another's printed decision.
fn contradicted(
    update: &Update,
    printed: &Printed,
    snapshot: &Snapshot,
    facts: &Facts,
) -> Option<Draft> {
    for holder in snapshot.committed(update).map(|write| facts.node_of(write)) {
        if let Some(aborter) = other_than(printed.abort, holder, facts) {
            return Some(conflict(holder, aborter, update, facts));
        }
    }
    // A commit printed during the settling may have come after the node was inspected.
    if printed.first_commit? >= facts.settling_since {
        return None;
    }
    snapshot.absent(update).map(|write| facts.node_of(write)).find_map(|holder| {
        let committer = other_than(printed.commit, holder, facts)?;
        let message = format!(
            "{committer} committed {}, but {holder} has neither committed it nor holds it in doubt",
            facts.describe(update)
        );
        Some(Draft::for_txn(update.txn, vec![committer.clone(), holder.clone()], message))
    })
}

fn conflict(committer: &Name, aborter: &Name, update: &Update, facts: &Facts) -> Draft {
    let message =
        format!("{committer} committed {} and {aborter} aborted it", facts.describe(update));
    Draft::for_txn(update.txn, vec![committer.clone(), aborter.clone()], message)
}

/// One node's `committed` list against another's.
fn half_committed(update: &Update, snapshot: &Snapshot, facts: &Facts) -> Option<Draft> {
    snapshot.committed(update).next()?;
    snapshot.absent(update).next()?;
    let committers = facts.nodes_of(snapshot.committed(update));
    let others = facts.nodes_of(snapshot.absent(update));
    let loss = facts.describe_loss(snapshot.absent(update));
    let effect = loss.map(|loss| format!(", so {loss}")).unwrap_or_default();
    let message = format!(
        "{} committed {} and {} did not{effect}",
        join(&committers),
        facts.describe(update),
        join(&others)
    );
    Some(Draft::for_txn(update.txn, [committers, others].concat(), message).preferred())
}
