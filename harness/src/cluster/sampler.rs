//! Chooses which messages and syncs enter the history: all of a short run and, of a long one,
//! those around each fault and around the first violation, and those of the transactions that a
//! fault found under way.

use std::collections::VecDeque;

use indoubt_checkers::{Entry, Event, Follower, KEPT_AROUND, KEPT_FIRST, Micros, What};

/// How many of the latest operations a fault may have hit.
const UNDER_WAY: usize = 16;

pub struct Sampler {
    /// How many more go straight into the history.
    credit: usize,
    recent: VecDeque<Entry>,
    /// When the latest operations began, the last first.
    invoked: VecDeque<Micros>,
    follower: Follower,
}

impl Sampler {
    pub fn new() -> Self {
        let (recent, invoked, follower) = Default::default();
        Self { credit: KEPT_FIRST, recent, invoked, follower }
    }

    /// Takes an event that is no message or sync.
    pub fn note(&mut self, event: &Event) {
        if let What::Invoke { .. } = event.what {
            self.invoked.truncate(UNDER_WAY - 1);
            self.invoked.push_front(event.t);
        }
    }

    /// Gives the entry back if it is to be written now.
    pub fn admit(&mut self, entry: Entry) -> Option<Entry> {
        if self.follower.observe(&entry) || self.credit > 0 {
            self.credit = self.credit.saturating_sub(1);
            return Some(entry);
        }
        if self.recent.len() == KEPT_AROUND {
            self.recent.pop_front();
        }
        self.recent.push_back(entry);
        None
    }

    /// Marks a moment of interest, and gives the entries that led up to it.
    pub fn mark(&mut self) -> impl Iterator<Item = Entry> {
        self.credit = self.credit.max(KEPT_AROUND);
        self.invoked.back().into_iter().for_each(|&since| self.follower.follow_since(since));
        self.recent.drain(..)
    }
}

#[cfg(test)]
mod tests {
    use indoubt_checkers::{Message, Op};

    use super::*;

    #[test]
    fn a_transaction_that_a_fault_found_under_way_is_followed_after_the_sampling_ends() {
        for has_own_ids in [false, true] {
            let message = |t, txn| {
                let (from, to, kind) = Default::default();
                let text = format!(r#"{{"xid":"7.{txn}"}}"#);
                let txn = Some(txn).filter(|_| !has_own_ids);
                let message = Message { from, to, kind, txn, sent: t, lost: false, text };
                Entry::from(Event { t, what: What::Message(message) })
            };
            let play = |sampler: &mut Sampler, txn| {
                sampler
                    .note(&Event { t: txn, what: What::Invoke { client: 0, txn, op: Op::Read } });
                sampler.admit(message(txn, txn));
            };
            let mut sampler = Sampler::new();
            (1..20_000).for_each(|txn| play(&mut sampler, txn));
            assert_eq!(sampler.mark().count(), KEPT_AROUND);
            (20_000..30_000).for_each(|txn| play(&mut sampler, txn));
            assert!(sampler.admit(message(30_000, 19_999)).is_some());
            assert!(sampler.admit(message(30_001, 19_000)).is_none());
        }
    }
}
