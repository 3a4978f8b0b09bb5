//! A bounded memory of transaction numbers, so that a repeated request is not run twice.
//! It is not logged, so a restart empties it.

use std::collections::BTreeSet;

use crate::machine::Txn;

/// How many transaction numbers are remembered.
const CAPACITY: usize = 4096;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct RecentTxns {
    seen: BTreeSet<Txn>,
    /// The highest number dropped from `seen`.
    forgotten: Option<Txn>,
}

impl RecentTxns {
    /// Notes `txn`, and returns whether it is certainly new.
    pub fn admit(&mut self, txn: Txn) -> bool {
        let new = Some(txn) > self.forgotten && self.seen.insert(txn);
        if self.seen.len() > CAPACITY {
            self.forgotten = self.seen.pop_first();
        }
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forgotten_number_is_not_admitted_again() {
        let mut recent = RecentTxns::default();
        assert!((1..=2 * CAPACITY as Txn).all(|txn| recent.admit(txn)));
        assert!((1..=2 * CAPACITY as Txn).all(|txn| !recent.admit(txn)));
    }
}
