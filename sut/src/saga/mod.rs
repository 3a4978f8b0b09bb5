//! A saga: debit, then credit, each committed locally, with compensation in place of locks.
//! The first credit is the *pivot*: the transfer commits if it is applied. Debits before it can be
//! refunded, and steps after it are resent until done, so no credit is ever taken back.
//! This file holds what the two roles say to each other.

mod coordinator;
mod participant;
mod reads;
#[cfg(test)]
mod tests;

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::{Account, Change};
use crate::machine::Txn;
use crate::role::messages;

messages! {
    /// `changes` are the receiver's part of the transfer. `mark` is the low-water mark: every saga
    /// below it is over, or will never start.
    enum Message {
        /// Takes the money out. Any credit in the same part waits for `confirm`.
        Debit { txn: Txn, changes: Vec<Change>, mark: Txn },
        /// The pivot: the transfer commits if and when this is applied.
        Credit { txn: Txn, changes: Vec<Change>, mark: Txn },
        /// The transfer has committed, so this cannot be refused.
        Confirm { txn: Txn, changes: Vec<Change>, mark: Txn },
        /// Refunds a debit, or makes the receiver refuse a step that has yet to arrive. A credit
        /// that was applied stays.
        Compensate { txn: Txn },
        Debited { txn: Txn },
        /// The sender's whole part is applied for good.
        Applied { txn: Txn },
        /// Nothing of the sender's part remains, and nothing ever will.
        Aborted { txn: Txn },
        /// Asks for the balances, for a read.
        Look { txn: Txn },
        Seen { txn: Txn, accounts: Vec<Account> },
    }
}
