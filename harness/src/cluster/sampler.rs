//! Chooses which messages and syncs enter the history: all of a short run and, of a long one,
//! those around each fault and around the first violation, and those of the transactions that a
//! fault found under way.

use std::collections::{BTreeMap, VecDeque};

use indoubt_checkers::{Event, Txn, What};

/// How many are kept from the start of a run.
const OPENING: usize = 10_000;
/// How many are kept on each side of a moment of interest.
const AROUND: usize = 200;
/// How many of the latest transactions a fault may have hit, and how many later messages are kept
/// of each.
const UNDER_WAY: usize = 16;
const AFTERMATH: u32 = 40;
const MOST_FOLLOWED: usize = 1024;

pub struct Sampler {
    /// How many more go straight into the history.
    credit: usize,
    recent: VecDeque<Event>,
    latest_txns: VecDeque<Txn>,
    /// How many more are kept of each transaction that a fault found under way.
    followed: BTreeMap<Txn, u32>,
}

impl Sampler {
    pub fn new() -> Self {
        let (recent, latest_txns) = Default::default();
        Self { credit: OPENING, recent, latest_txns, followed: BTreeMap::new() }
    }

    /// Gives the event back if it is to be written now.
    pub fn admit(&mut self, event: Event) -> Option<Event> {
        let txn = if let What::Message(message) = &event.what { message.txn } else { None };
        if let Some(txn) = txn.filter(|txn| !self.latest_txns.contains(txn)) {
            self.latest_txns.truncate(UNDER_WAY - 1);
            self.latest_txns.push_front(txn);
        }
        if self.credit > 0 {
            self.credit -= 1;
            return Some(event);
        }
        if let Some(credit @ 1..) = txn.and_then(|txn| self.followed.get_mut(&txn)) {
            *credit -= 1;
            return Some(event);
        }
        if self.recent.len() == AROUND {
            self.recent.pop_front();
        }
        self.recent.push_back(event);
        None
    }

    /// Marks a moment of interest, and gives the events that led up to it.
    pub fn mark(&mut self) -> impl Iterator<Item = Event> {
        self.credit = self.credit.max(AROUND);
        self.followed.extend(self.latest_txns.iter().map(|&txn| (txn, AFTERMATH)));
        while self.followed.len() > MOST_FOLLOWED {
            self.followed.pop_first();
        }
        self.recent.drain(..)
    }
}

#[cfg(test)]
mod tests {
    use indoubt_checkers::Message;

    use super::*;

    #[test]
    fn a_transaction_that_a_fault_found_under_way_is_followed_after_the_sampling_ends() {
        let message = |txn| {
            let (from, to, kind, text) = Default::default();
            let message = Message { from, to, kind, txn: Some(txn), sent: 0, lost: false, text };
            Event { t: 0, what: What::Message(message) }
        };
        let mut sampler = Sampler::new();
        (1..20_000).for_each(|txn| drop(sampler.admit(message(txn))));
        assert_eq!(sampler.mark().count(), AROUND);
        (20_000..30_000).for_each(|txn| drop(sampler.admit(message(txn))));
        assert!(sampler.admit(message(19_999)).is_some());
        assert!(sampler.admit(message(19_000)).is_none());
    }
}
