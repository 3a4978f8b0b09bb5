//! A saga: debit, then credit, each committed locally, with compensation in place of locks.
//! The first credit is the *pivot*: the transfer commits if it is applied. Debits before it can be
//! refunded, and steps after it are resent until done, so no credit is ever taken back.
//! This file holds what the two roles say to each other.

mod coordinator;
mod participant;
mod reads;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::{Account, Change};
use crate::machine::{Data, Txn};

/// One participant's part of a transfer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Step {
    txn: Txn,
    changes: Vec<Change>,
    /// The low-water mark: every saga below it is over, or will never start.
    mark: Txn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message {
    /// Takes the money out. Any credit in the same part waits for `confirm`.
    Debit(Step),
    /// The pivot: the transfer commits if and when this is applied.
    Credit(Step),
    /// The transfer has committed, so this cannot be refused.
    Confirm(Step),
    /// Refunds a debit, or makes the receiver refuse a step that has yet to arrive. A credit that
    /// was applied stays.
    Compensate {
        txn: Txn,
    },
    Debited {
        txn: Txn,
    },
    /// The sender's whole part is applied for good.
    Applied {
        txn: Txn,
    },
    /// Nothing of the sender's part remains, and nothing ever will.
    Aborted {
        txn: Txn,
    },
    /// Asks for the balances, for a read.
    Look {
        txn: Txn,
    },
    Seen {
        txn: Txn,
        accounts: Vec<Account>,
    },
}

impl Data for Message {
    fn txn(&self) -> Option<Txn> {
        Some(match self {
            Self::Debit(step) | Self::Credit(step) | Self::Confirm(step) => step.txn,
            Self::Compensate { txn }
            | Self::Debited { txn }
            | Self::Applied { txn }
            | Self::Aborted { txn }
            | Self::Look { txn }
            | Self::Seen { txn, .. } => *txn,
        })
    }
}
