//! Agreement: no two nodes decide one transaction differently.
//! A node that contradicts only itself does not break this property.

use super::{Check, Snapshot};
use crate::entry::EntryRef;
use crate::facts::{Facts, NodeId, Transfer};
use crate::findings::Property;
use crate::history::{Decision, Micros, Name, What};
use crate::sweep::Sweep;
use crate::tally::{Charge, Subject, Tally};
use crate::wording::join;

#[derive(Default)]
pub(super) struct Agreement {
    /// What the nodes printed, by the transfer's index.
    printed: Vec<Printed>,
}

/// Two nodes on each side are enough: whichever node comes next differs from one of them.
#[derive(Clone, Copy, Default)]
struct Printed {
    commit: [Option<NodeId>; 2],
    abort: [Option<NodeId>; 2],
    first_commit: Option<Micros>,
}

impl Check for Agreement {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        let What::Decide { node, txn, value } = entry.what else {
            return;
        };
        let Some((index, id)) = facts.transfer_index(*txn).zip(facts.node_id(node)) else {
            return;
        };
        if self.printed.len() <= index {
            self.printed.resize(index + 1, Printed::default());
        }
        let printed = &mut self.printed[index];
        let (side, other_side) = match value {
            Decision::Commit => {
                printed.first_commit.get_or_insert(entry.t);
                (&mut printed.commit, printed.abort)
            }
            Decision::Abort => (&mut printed.abort, printed.commit),
        };
        if *side[0].get_or_insert(id) != id {
            side[1].get_or_insert(id);
            tally.checked_by_events = true;
        }
        if let Some(rival) = other_than(other_side, node, facts) {
            let transfer = &facts.transfers[index];
            tally.add(match value {
                Decision::Commit => split(node, rival, transfer, facts),
                Decision::Abort => split(rival, node, transfer, facts),
            });
        }
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        let sweep = &snapshot.sweep;
        tally.checked_by_settling = snapshot.is_accounted_for();
        tally.add_first(
            facts.transfers.iter().filter_map(|transfer| half_committed(transfer, sweep, facts)),
        );
        let printed = facts.transfers.iter().zip(&self.printed);
        tally.add_first(
            printed.filter_map(|(transfer, printed)| contradicted(transfer, printed, sweep, facts)),
        );
        // Where there are lists, they say what was decided, and a wrong balance is the ledger's.
        if !sweep.is_listed() {
            tally.add_first(snapshot.audit.charge(Property::Agreement, facts));
        }
    }
}

fn other_than<'a>(side: [Option<NodeId>; 2], node: &Name, facts: &'a Facts) -> Option<&'a Name> {
    side.into_iter().flatten().map(|id| facts.node_name(id)).find(|name| *name != node)
}

/// One node's `committed` list against another's printed decision.
fn contradicted(
    transfer: &Transfer,
    printed: &Printed,
    sweep: &Sweep,
    facts: &Facts,
) -> Option<Charge> {
    for holder in sweep.committed(transfer).map(|leg| facts.holder(leg)) {
        if let Some(aborter) = other_than(printed.abort, holder, facts) {
            return Some(split(holder, aborter, transfer, facts));
        }
    }
    // A commit printed during the settling may be younger than the sweep.
    if printed.first_commit? >= facts.settling_since {
        return None;
    }
    sweep.absent(transfer).map(|leg| facts.holder(leg)).find_map(|holder| {
        let committer = other_than(printed.commit, holder, facts)?;
        let message = format!(
            "{committer} committed {}, but {holder} has neither committed it nor holds it in doubt",
            facts.describe(transfer)
        );
        Some(Charge::new(
            Subject::Txn(transfer.txn),
            vec![committer.clone(), holder.clone()],
            message,
        ))
    })
}

fn split(committer: &Name, aborter: &Name, transfer: &Transfer, facts: &Facts) -> Charge {
    let message =
        format!("{committer} committed {} and {aborter} aborted it", facts.describe(transfer));
    Charge::new(Subject::Txn(transfer.txn), vec![committer.clone(), aborter.clone()], message)
}

/// One node's `committed` list against another's.
fn half_committed(transfer: &Transfer, sweep: &Sweep, facts: &Facts) -> Option<Charge> {
    sweep.committed(transfer).next()?;
    sweep.absent(transfer).next()?;
    let committers = facts.holders(sweep.committed(transfer));
    let others = facts.holders(sweep.absent(transfer));
    let effect = match facts.net(sweep.absent(transfer)) {
        0 => String::new(),
        missed if missed > 0 => format!(", so {missed} was lost"),
        missed => format!(", so {} was created", -missed),
    };
    let message = format!(
        "{} committed {} and {} did not{effect}",
        join(&committers),
        facts.describe(transfer),
        join(&others)
    );
    Some(Charge::new(Subject::Txn(transfer.txn), [committers, others].concat(), message).telling())
}
