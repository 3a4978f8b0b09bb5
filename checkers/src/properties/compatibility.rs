//! Compatibility: states promised `exclusive` never certainly overlap, among nodes that have not
//! crashed during the transaction.
//!
//! Lines from different nodes are read in no certain order, so states are compared only where the
//! history says that the harness had caught up with every node's output.

use std::collections::{BTreeSet, HashMap};

use super::{Check, Witness, need};
use crate::entry::Effect;
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, NodeId};
use crate::findings::Cause;
use crate::history::{Decision, Event, Name, Txn, What};

#[derive(Default)]
pub(super) struct Compatibility {
    /// By the update's index: each node whose last state is one of the promised pairs'.
    states: HashMap<usize, Vec<(NodeId, StateIndex)>>,
    /// The updates that have changed since the last comparison.
    changed: BTreeSet<usize>,
    /// For each node, how many updates had been invoked when it last crashed.
    crashed: HashMap<NodeId, usize>,
    /// The states that some node has entered.
    entered: BTreeSet<StateIndex>,
    /// Two nodes were once compared.
    has_compared: bool,
}

/// A state, as its place in [`exclusive_states`].
type StateIndex = u32;

impl Check for Compatibility {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        if facts.promises.exclusive.is_empty() {
            return;
        }
        match &event.what {
            What::State { node, txn, value } => self.enter(node, *txn, value, facts),
            What::Decide { node, txn, value: Decision::Commit } => {
                self.enter(node, *txn, "committed", facts)
            }
            What::Decide { node, txn, value: Decision::Abort } => {
                self.enter(node, *txn, "aborted", facts)
            }
            What::Exit { node, .. } => self.crash(node, facts),
            What::Fault { nodes, .. } if facts.effect == Some(Effect::FailedCall) => {
                nodes.iter().for_each(|node| self.crash(node, facts));
            }
            What::CaughtUp => {
                for index in std::mem::take(&mut self.changed) {
                    self.compare(index, facts, evidence);
                }
            }
            _ => {}
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(!facts.promises.exclusive.is_empty(), "`[promises]` has no `exclusive`")?;
        let was_entered = |state: &&Name| {
            state_index(state, facts).is_some_and(|index| self.entered.contains(&index))
        };
        if let Some(state) = exclusive_states(facts).find(|state| !was_entered(state)) {
            return Err(format!(
                "no node printed the state `{state}`; print `state` events as `exclusive` spells them"
            ));
        }
        need(
            self.has_compared,
            "no two nodes printed a state for one transfer; have each print its own",
        )
    }
}

impl Compatibility {
    fn enter(&mut self, node: &Name, txn: Txn, state: &str, facts: &Facts) {
        let Some((index, id)) = facts.update_index(txn).zip(facts.node_id(node)) else { return };
        let states = self.states.entry(index).or_default();
        states.retain(|&(known, _)| known != id);
        if let Some(state) = state_index(state, facts) {
            states.push((id, state));
            self.entered.insert(state);
        }
        self.changed.insert(index);
    }

    fn crash(&mut self, node: &Name, facts: &Facts) {
        self.crashed.extend(facts.node_id(node).map(|id| (id, facts.updates.len())));
    }

    fn compare(&mut self, index: usize, facts: &Facts, evidence: &mut Evidence) {
        let uncrashed = |(id, _): &&(NodeId, StateIndex)| {
            self.crashed.get(id).is_none_or(|&count| count <= index)
        };
        let states = self.states[&index].iter().filter(uncrashed);
        self.has_compared |= states.clone().count() > 1;
        let holders = |state| {
            let held = states.clone().filter(move |&&(_, place)| {
                exclusive_states(facts).nth(place as usize) == Some(state)
            });
            held.map(|&(id, _)| facts.node_name(id))
        };
        for (first, second) in &facts.promises.exclusive {
            let pair = holders(first)
                .find_map(|one| Some((one, holders(second).find(|&other| other != one)?)));
            if let Some((one, other)) = pair {
                let update = &facts.updates[index];
                let message = format!(
                    "{one} was {first} while {other} was {second}, in {}",
                    facts.describe(update)
                );
                let cause = Cause::ExclusiveStates { first: first.clone(), second: second.clone() };
                let nodes = vec![one.clone(), other.clone()];
                evidence.add(Draft::for_txn(update.txn, nodes, message).with_cause(cause));
            }
        }
    }
}

fn exclusive_states(facts: &Facts) -> impl Iterator<Item = &Name> {
    facts.promises.exclusive.iter().flat_map(|(first, second)| [first, second])
}

fn state_index(state: &str, facts: &Facts) -> Option<StateIndex> {
    exclusive_states(facts).position(|known| known == state).map(|place| place as StateIndex)
}
