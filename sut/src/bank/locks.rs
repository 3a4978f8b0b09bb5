//! Account locks, granted in order of arrival.
//! A coordinator asks all its participants in one step, so they all queue conflicting transactions
//! in the same order and cannot deadlock. If a fault upsets that order, a timeout ends the wait.

use super::AccountId;
use crate::txn::Txn;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    ReadAll,
    Write(Vec<AccountId>),
}

impl Scope {
    fn conflicts(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::ReadAll, Self::ReadAll) => false,
            (Self::Write(ours), Self::Write(theirs)) => ours.iter().any(|id| theirs.contains(id)),
            _ => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Lock {
    txn: Txn,
    scope: Scope,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Locks {
    held: Vec<Lock>,
    waiting: Vec<Lock>,
}

impl Locks {
    /// Queues a request. One from the lock's own holder goes to the front, so nobody comes between.
    pub fn request(&mut self, txn: Txn, scope: Scope) {
        let lock = Lock { txn, scope };
        if let Some(index) = self.held.iter().position(|held| *held == lock) {
            self.waiting.insert(0, self.held.remove(index));
        } else {
            self.waiting.push(lock);
        }
    }

    /// Takes, without queueing, a lock that was held before a restart.
    pub fn restore(&mut self, txn: Txn, scope: Scope) {
        self.held.push(Lock { txn, scope });
    }

    /// Grants the oldest request that conflicts with no holder and no older request.
    pub fn grant_next(&mut self) -> Option<Txn> {
        let index = self.waiting.iter().enumerate().position(|(index, lock)| {
            let mut ahead = self.held.iter().chain(&self.waiting[..index]);
            !ahead.any(|other| other.scope.conflicts(&lock.scope))
        })?;
        let lock = self.waiting.remove(index);
        let txn = lock.txn;
        self.held.push(lock);
        Some(txn)
    }

    pub fn is_held_by(&self, txn: Txn) -> bool {
        self.held.iter().any(|lock| lock.txn == txn)
    }

    /// Gives up a lock, or a place in the queue.
    pub fn release(&mut self, txn: Txn) {
        self.held.retain(|lock| lock.txn != txn);
        self.waiting.retain(|lock| lock.txn != txn);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_writers_do_not_starve_a_waiting_read() {
        let mut locks = Locks::default();
        locks.restore(1, Scope::Write(vec![0]));
        locks.request(2, Scope::ReadAll);
        locks.request(3, Scope::Write(vec![1]));
        assert_eq!(locks.grant_next(), None);
        locks.release(1);
        assert_eq!((locks.grant_next(), locks.grant_next()), (Some(2), None));
        locks.release(2);
        assert_eq!(locks.grant_next(), Some(3));
    }

    #[test]
    fn writer_of_other_accounts_passes_a_blocked_one() {
        let mut locks = Locks::default();
        locks.restore(1, Scope::Write(vec![0]));
        locks.request(2, Scope::Write(vec![0]));
        locks.request(3, Scope::Write(vec![1]));
        assert_eq!((locks.grant_next(), locks.grant_next()), (Some(3), None));
    }
}
