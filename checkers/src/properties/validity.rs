//! Validity: no transfer commits over a participant's no, unless a yes followed it.
//! It is judged at a settling, because a yes may be read later than the commit that it allowed.

use std::collections::BTreeMap;

use super::{Check, Snapshot};
use crate::entry::EntryRef;
use crate::facts::Facts;
use crate::history::{Decision, Micros, Name, Settled, Txn, Vote, What};
use crate::sayings::Sayings;
use crate::tally::{Charge, Subject, Tally};

/// A node that crashes this soon after a commit may have voted yes and not yet printed it.
const PRINT_LAG: Micros = 100_000;

#[derive(Default)]
pub(super) struct Validity {
    /// Each no that stands, by the transfer's index, with when its node next crashed.
    noes: BTreeMap<(usize, Name), Option<Micros>>,
    /// The noes whose nodes have not crashed since.
    fresh: BTreeMap<Name, Vec<usize>>,
    yeses: Sayings<()>,
    /// When each transfer was first said to have committed.
    commits: Vec<Option<Micros>>,
}

impl Check for Validity {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        match entry.what {
            What::Vote { node, txn, value } => {
                tally.checked_by_events |= self.vote(node, *txn, *value, facts).is_some();
            }
            What::Decide { txn, value: Decision::Commit, .. } => self.commit(*txn, entry.t, facts),
            What::Ok(reply) => self.commit(reply.txn, entry.t, facts),
            What::Exit { node, .. } => {
                for index in self.fresh.remove(node).unwrap_or_default() {
                    self.noes
                        .entry((index, node.clone()))
                        .and_modify(|crash| *crash = Some(entry.t));
                }
            }
            _ => {}
        }
    }

    fn judge_settling(&self, _settled: &Settled, facts: &Facts, tally: &mut Tally) {
        let overruled = self.noes.iter().filter(|((index, _), crash)| {
            self.committed_at(*index)
                .is_some_and(|commit| crash.is_none_or(|crash| crash > commit + PRINT_LAG))
        });
        tally.add_first(overruled.map(|((index, node), _)| charge(*index, node, facts)));
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        let overruled = self.noes.iter().filter(|((index, _), crash)| {
            crash.is_none() && snapshot.sweep.committed(&facts.transfers[*index]).next().is_some()
        });
        tally.add_first(overruled.map(|((index, node), _)| charge(*index, node, facts)));
    }
}

impl Validity {
    fn vote(&mut self, node: &Name, txn: Txn, vote: Vote, facts: &Facts) -> Option<()> {
        let index = facts.transfer_index(txn)?;
        facts.transfers[index].legs.clone().find(|&leg| facts.holder(leg) == node)?;
        let voter = facts.node_id(node)?;
        match vote {
            Vote::Yes => {
                self.yeses.keep_first(index, voter, ());
                self.noes.remove(&(index, node.clone()));
            }
            // Refusing a late copy of the request takes nothing back.
            Vote::No
                if self.yeses.get(index, voter).is_some() && self.committed_at(index).is_some() => {
            }
            Vote::No => {
                self.noes.insert((index, node.clone()), None);
                self.fresh.entry(node.clone()).or_default().push(index);
            }
        }
        Some(())
    }

    fn commit(&mut self, txn: Txn, t: Micros, facts: &Facts) {
        if let Some(index) = facts.transfer_index(txn) {
            self.commits.resize(self.commits.len().max(index + 1), None);
            self.commits[index].get_or_insert(t.min(Micros::MAX - PRINT_LAG));
        }
    }

    fn committed_at(&self, index: usize) -> Option<Micros> {
        *self.commits.get(index)?
    }
}

fn charge(index: usize, node: &Name, facts: &Facts) -> Charge {
    let transfer = &facts.transfers[index];
    let message = format!("{} committed although {node} voted no", facts.describe(transfer));
    Charge::new(Subject::Txn(transfer.txn), vec![node.clone()], message)
}
