//! No protocol: a transfer commits on each node in turn, the debit first.
//! Each step is durable and nothing ties them together, so a fault between two loses money.

mod coordinator;
mod participant;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::Change;
use crate::machine::{Data, Txn};
use crate::role::reads;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message {
    Apply {
        txn: Txn,
        changes: Vec<Change>,
    },
    Applied {
        txn: Txn,
    },
    Refused {
        txn: Txn,
    },
    #[serde(untagged)]
    Read(reads::Message),
}

impl Data for Message {
    fn txn(&self) -> Option<Txn> {
        Some(match self {
            Self::Apply { txn, .. } | Self::Applied { txn } | Self::Refused { txn } => *txn,
            Self::Read(message) => message.txn(),
        })
    }
}

impl From<reads::Message> for Message {
    fn from(message: reads::Message) -> Self {
        Self::Read(message)
    }
}
