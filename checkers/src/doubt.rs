//! Measures what blocking costs: the time from a node's printed yes vote to its decision.
//! One such stretch, of one node and one transaction, is a [`Spell`].

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use crate::history::{Event, Micros, Name, Txn, Vote, What};

/// How many single spells are listed.
const LISTED: usize = 100;

/// Empty for a system that prints no votes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TimeInDoubt {
    pub by_node: BTreeMap<Name, NodeDoubt>,
    /// The longest spells, the longest first.
    pub longest: Vec<Spell>,
}

/// All the spells of one node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeDoubt {
    transactions: u64,
    pub total_us: Micros,
    pub longest_us: Micros,
}

/// One node's time in doubt about one transaction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spell {
    txn: Txn,
    node: Name,
    pub us: Micros,
    /// If not, it was still in doubt at the last settling.
    decided: bool,
}

#[derive(Clone, Default)]
pub(crate) struct DoubtTimer {
    /// When each spell began and, if a settling found it still going on, when that was.
    open: HashMap<(Txn, Name), (Micros, Option<Micros>)>,
    times: TimeInDoubt,
}

impl DoubtTimer {
    pub fn observe(&mut self, event: &Event) {
        match &event.what {
            What::Vote { node, txn, value: Vote::Yes } => {
                self.open.entry((*txn, node.clone())).or_insert((event.t, None));
            }
            What::Decide { node, txn, .. } => {
                if let Some((began, _)) = self.open.remove(&(*txn, node.clone())) {
                    let us = event.t.saturating_sub(began);
                    self.times.add(Spell { txn: *txn, node: node.clone(), us, decided: true });
                }
            }
            What::Settled(settled) => {
                for (node, inspection) in &settled.nodes {
                    for &txn in inspection.in_doubt.iter().flatten() {
                        self.open
                            .entry((txn, node.clone()))
                            .and_modify(|(_, seen)| *seen = Some(event.t));
                    }
                }
            }
            _ => {}
        }
    }

    /// A spell whose end was lost to a kill has no known length, and is left out.
    pub fn finish(mut self) -> TimeInDoubt {
        for ((txn, node), (began, seen)) in self.open {
            if let Some(seen) = seen {
                self.times.add(Spell { txn, node, us: seen.saturating_sub(began), decided: false });
            }
        }
        self.times
    }
}

impl TimeInDoubt {
    fn add(&mut self, spell: Spell) {
        let node = self.by_node.entry(spell.node.clone()).or_default();
        node.transactions += 1;
        node.total_us = node.total_us.saturating_add(spell.us);
        node.longest_us = node.longest_us.max(spell.us);
        let place = self.longest.partition_point(|kept| {
            (spell.us, kept.txn, &kept.node) <= (kept.us, spell.txn, &spell.node)
        });
        if place < LISTED {
            self.longest.insert(place, spell);
            self.longest.truncate(LISTED);
        }
    }
}
