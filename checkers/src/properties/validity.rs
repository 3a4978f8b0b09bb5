//! Validity: no update commits over a participant's no, unless a yes followed it.
//! It is checked at a settling, because a yes may be read later than the commit that it allowed.

use std::collections::BTreeMap;

use super::{Check, Snapshot, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, Outcome};
use crate::first_by_node::FirstByNode;
use crate::history::{Decision, Event, Micros, Name, Settled, Txn, Vote, What};

/// A node that crashes this soon after a commit may have voted yes and not yet printed it.
const PRINT_LAG: Micros = 100_000;

#[derive(Default)]
pub(super) struct Validity {
    /// Each no that no yes has followed, by the update's index, with when its node next crashed.
    no_votes: BTreeMap<(usize, Name), Option<Micros>>,
    /// By node, the updates that it has voted no on since it last crashed.
    since_crash: BTreeMap<Name, Vec<usize>>,
    yes_votes: FirstByNode<()>,
    /// When each update was first said to have committed.
    commits: Vec<Option<Micros>>,
    has_votes: bool,
}

impl Check for Validity {
    fn observe(&mut self, event: &Event, facts: &Facts, _evidence: &mut Evidence) {
        match &event.what {
            What::Vote { node, txn, value } => {
                self.has_votes |= self.vote(node, *txn, *value, facts).is_some();
            }
            What::Decide { txn, value: Decision::Commit, .. } => self.commit(*txn, event.t, facts),
            What::Ok(reply) => self.commit(reply.txn, event.t, facts),
            What::Exit { node, .. } => {
                for index in self.since_crash.remove(node).unwrap_or_default() {
                    self.no_votes
                        .entry((index, node.clone()))
                        .and_modify(|crash| *crash = Some(event.t));
                }
            }
            _ => {}
        }
    }

    fn check_settling(&self, _settled: &Settled, facts: &Facts, evidence: &mut Evidence) {
        let overruled = self.no_votes.iter().filter(|((index, _), crash)| {
            self.committed_at(*index)
                .is_some_and(|commit| crash.is_none_or(|crash| crash > commit + PRINT_LAG))
        });
        evidence.add_first(overruled.map(|((index, node), _)| violation(*index, node, facts)));
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        let overruled = self.no_votes.iter().filter(|((index, _), crash)| {
            crash.is_none() && snapshot.committed(&facts.updates[*index]).next().is_some()
        });
        evidence.add_first(overruled.map(|((index, node), _)| violation(*index, node, facts)));
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(self.has_votes, "no participant printed a `vote` event; have them do so")?;
        let snapshot = facts.final_state()?;
        // A no that a yes replaced, or that a crash may have, forbids nothing.
        let binds = |(&(index, _), crash): (&(usize, Name), &Option<Micros>)| {
            let update = &facts.updates[index];
            update.outcome == Outcome::Fail
                || (crash.is_none() && snapshot.absent(update).next().is_some())
        };
        need(
            self.no_votes.iter().any(binds),
            "no participant voted no on a transfer whose fate is known; run longer, so that overdrafts come",
        )
    }
}

impl Validity {
    fn vote(&mut self, node: &Name, txn: Txn, vote: Vote, facts: &Facts) -> Option<()> {
        let index = facts.update_index(txn)?;
        facts.writes_on(node, &facts.updates[index]).next()?;
        let voter = facts.node_id(node)?;
        match vote {
            Vote::Yes => {
                self.yes_votes.keep_first(index, voter, ());
                self.no_votes.remove(&(index, node.clone()));
            }
            // A no after the commit answers a late copy of the request, so the yes stands.
            Vote::No
                if self.yes_votes.get(index, voter).is_some()
                    && self.committed_at(index).is_some() => {}
            Vote::No => {
                self.no_votes.insert((index, node.clone()), None);
                self.since_crash.entry(node.clone()).or_default().push(index);
            }
        }
        Some(())
    }

    fn commit(&mut self, txn: Txn, t: Micros, facts: &Facts) {
        if let Some(index) = facts.update_index(txn) {
            self.commits.resize(self.commits.len().max(index + 1), None);
            self.commits[index].get_or_insert(t.min(Micros::MAX - PRINT_LAG));
        }
    }

    fn committed_at(&self, index: usize) -> Option<Micros> {
        *self.commits.get(index)?
    }
}

fn violation(index: usize, node: &Name, facts: &Facts) -> Draft {
    let update = &facts.updates[index];
    let message = format!("{} committed although {node} voted no", facts.describe(update));
    Draft::for_txn(update.txn, vec![node.clone()], message)
}
