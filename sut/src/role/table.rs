//! A coordinator's protocol table: its active transfers, and the outcomes of those that have ended.
//!
//! The *low-water mark*, or *mark*, bounds memory. Every transfer numbered below it is over or will
//! never start, so all nodes may forget those outcomes. Each protocol decides when it moves.

use std::collections::{BTreeMap, BTreeSet};

use crate::bank::Change;
use crate::client::{self, Leg, Reply};
use crate::machine::{Effects, Machine, NodeId, Outcome, Txn};

/// What a protocol keeps of an active transfer.
pub(crate) trait ActiveTransfer {
    /// The decision, once there is one.
    fn outcome(&self) -> Option<Outcome>;
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TransferTable<T> {
    pub active: BTreeMap<Txn, T>,
    ended: BTreeMap<Txn, Outcome>,
    mark: Txn,
}

impl<T> Default for TransferTable<T> {
    fn default() -> Self {
        Self { active: BTreeMap::new(), ended: BTreeMap::new(), mark: 0 }
    }
}

impl<T: ActiveTransfer> TransferTable<T> {
    /// Returns each participant's part if the request starts a new transfer. Otherwise replies to
    /// the client, unless the request repeats an undecided transfer, whose reply is yet to come.
    pub fn admit(
        &self,
        txn: Txn,
        legs: Vec<Leg>,
        peers: &BTreeSet<NodeId>,
        out: &mut Effects<impl Machine>,
    ) -> Option<BTreeMap<NodeId, Vec<Change>>> {
        match self.outcome(txn) {
            Some(outcome) => out.reply(Reply::decided(txn, outcome)),
            None if self.active.contains_key(&txn) => {}
            // Not a failure: this may be a copy of a request that committed long ago.
            None if txn < self.mark => out.reply(Reply::unknown(txn, "the request is too old")),
            None if legs.is_empty() || legs.iter().any(|leg| !peers.contains(&leg.node)) => {
                out.reply(Reply::failed(txn, "the legs must name known participants"));
            }
            None => return Some(client::parts(legs)),
        }
        None
    }

    pub fn outcome(&self, txn: Txn) -> Option<Outcome> {
        self.active.get(&txn).and_then(T::outcome).or_else(|| self.ended.get(&txn).copied())
    }

    pub fn active_txns(&self) -> Vec<Txn> {
        self.active.keys().copied().collect()
    }

    /// Outcomes at or above the mark, so that a repeated request is answered and not run again.
    pub fn ended(&self) -> &BTreeMap<Txn, Outcome> {
        &self.ended
    }

    /// The low-water mark.
    pub fn mark(&self) -> Txn {
        self.mark
    }

    pub fn end(&mut self, txn: Txn, outcome: Outcome) {
        self.active.remove(&txn);
        self.ended.insert(txn, outcome);
    }

    pub fn forget_below(&mut self, mark: Txn) {
        self.mark = mark;
        self.ended = self.ended.split_off(&mark);
    }
}
