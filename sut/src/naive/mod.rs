//! No protocol: a transfer commits on each node in turn, the debit first.
//! Each step is durable and nothing ties them together, so a fault between two loses money.

mod coordinator;
mod participant;
#[cfg(test)]
mod tests;

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::Change;
use crate::machine::Txn;
use crate::role::{messages, reads};

messages! {
    enum Message {
        Apply { txn: Txn, changes: Vec<Change> },
        Applied { txn: Txn },
        Refused { txn: Txn },
        ..Read(reads::Message),
    }
}
