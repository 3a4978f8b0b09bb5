//! Quorum replication: every replica holds every account, with a version, and two-phase commit
//! writes `w` of them. This file holds what the two roles say to each other.

mod coordinator;
mod replica;
mod sizes;

pub(crate) use coordinator::Coordinator;
pub(crate) use replica::Replica;
pub(crate) use sizes::Quorums;

use crate::bank::{AccountId, Copies, VersionSum};
use crate::machine::Txn;
use crate::role::messages;

messages! {
    /// Locks are not logged and they expire. So `Prepare` and `Confirm` carry the sum of the
    /// versions that the replica gave, and it agrees only if it still holds the lock and that sum
    /// is unchanged.
    enum Message {
        /// Has no accounts for a read, which shares a lock on them all.
        Lock { txn: Txn, accounts: Option<Vec<AccountId>> },
        Locked { txn: Txn, copies: Copies },
        /// To a replica that turned out not to be needed. It says nothing of the outcome.
        Unlock { txn: Txn },
        /// Ends a read.
        Confirm { txn: Txn, seen: VersionSum },
        Confirmed { txn: Txn },
        Prepare { txn: Txn, seen: VersionSum, writes: Copies },
        Yes { txn: Txn },
        /// Refuses a `Prepare` or a `Confirm`.
        No { txn: Txn },
        Commit { txn: Txn },
        Abort { txn: Txn },
        Ack { txn: Txn },
        Ask { txn: Txn },
    }
}
