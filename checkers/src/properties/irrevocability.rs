//! Irrevocability: no node changes a decision, across restarts too.
//! A node's word is what it printed, and what it listed as `committed` at each settling.

use std::collections::{BTreeMap, HashSet};

use super::{Check, Snapshot};
use crate::entry::EntryRef;
use crate::facts::{Facts, Transfer};
use crate::history::{Decision, Micros, Name, Settled, Txn, What};
use crate::sayings::Sayings;
use crate::tally::{Charge, Subject, Tally};

#[derive(Default)]
pub(super) struct Irrevocability {
    /// Each node's first decision of each transfer, by the transfer's index.
    printed: Sayings<(Decision, Micros)>,
    /// What each node listed at the last settling.
    listed: BTreeMap<Name, Vec<Txn>>,
}

impl Check for Irrevocability {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        match entry.what {
            What::Decide { node, txn, value } => {
                let Some((index, id)) = facts.transfer_index(*txn).zip(facts.node_id(node)) else {
                    return;
                };
                tally.checked_by_events = true;
                let (first, _) = self.printed.keep_first(index, id, (*value, entry.t));
                if first != *value {
                    let (did, then) = (past(first), past(*value));
                    tally.add(changed(
                        node,
                        did,
                        &facts.transfers[index],
                        &format!("{then} it"),
                        facts,
                    ));
                }
            }
            What::Settled(settled) if settled.stable => self.compare_lists(settled, facts, tally),
            _ => {}
        }
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        if self.printed.is_empty() {
            return;
        }
        let sweep = &snapshot.sweep;
        let printed =
            |index: usize, leg| self.printed.get(index, facts.node_id(facts.holder(leg))?);
        tally.add_first(facts.transfers.iter().enumerate().filter_map(|(index, transfer)| {
            let aborted = |&leg: &usize| matches!(printed(index, leg), Some((Decision::Abort, _)));
            // A commit printed during the settling may be younger than the sweep.
            let committed = |&leg: &usize| matches!(printed(index, leg), Some((Decision::Commit, t)) if t < facts.settling_since);
            if let Some(leg) = sweep.committed(transfer).find(aborted) {
                return Some(changed(facts.holder(leg), "aborted", transfer, "listed it as committed", facts));
            }
            let leg = sweep.absent(transfer).find(committed)?;
            Some(changed(facts.holder(leg), "committed", transfer, FORGOT, facts))
        }));
    }
}

const FORGOT: &str = "had it neither committed nor in doubt";

impl Irrevocability {
    fn compare_lists(&mut self, settled: &Settled, facts: &Facts, tally: &mut Tally) {
        for (node, inspection) in &settled.nodes {
            let Some(committed) = &inspection.committed else { continue };
            let Some(earlier) = self.listed.insert(node.clone(), committed.clone()) else {
                continue;
            };
            tally.checked_by_events = true;
            // With accounts locked and no word of doubt, any transfer may only be waiting.
            if committed.starts_with(&earlier)
                || (inspection.in_doubt.is_none() && !settled.locked.is_empty())
            {
                continue;
            }
            let known: HashSet<&Txn> =
                committed.iter().chain(inspection.in_doubt.iter().flatten()).collect();
            let gone = earlier
                .iter()
                .filter(|txn| !known.contains(txn))
                .filter_map(|&txn| facts.transfer(txn));
            let own =
                gone.filter(|transfer| transfer.legs.clone().any(|leg| facts.holder(leg) == node));
            tally
                .add_first(own.map(|transfer| changed(node, "committed", transfer, FORGOT, facts)));
        }
    }
}

fn past(decision: Decision) -> &'static str {
    match decision {
        Decision::Commit => "committed",
        Decision::Abort => "aborted",
    }
}

fn changed(node: &Name, did: &str, transfer: &Transfer, then: &str, facts: &Facts) -> Charge {
    let message = format!("{node} {did} {}, and later {then}", facts.describe(transfer));
    Charge::new(Subject::Txn(transfer.txn), vec![node.clone()], message)
}
