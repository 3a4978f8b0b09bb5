//! The messages of the vote and of the decision, which both three-phase commits send.

use serde::{Deserialize, Serialize};

use super::sites::Part;
use crate::machine::{Data, Outcome, Txn};
use crate::role::reads;

/// `T` is the protocol's own messages.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message<T> {
    Prepare {
        txn: Txn,
        #[serde(flatten)]
        part: Part,
        /// The low-water mark: every transaction below it is over, or will never start.
        mark: Txn,
    },
    Yes {
        txn: Txn,
    },
    No {
        txn: Txn,
    },
    Commit {
        txn: Txn,
    },
    Abort {
        txn: Txn,
    },
    /// Tells the coordinator that the decision is on disk.
    Ack {
        txn: Txn,
    },
    #[serde(untagged)]
    Termination(T),
    #[serde(untagged)]
    Read(reads::Message),
}

impl<T> Message<T> {
    pub(super) fn decision(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Commit { txn },
            Outcome::Abort => Self::Abort { txn },
        }
    }
}

impl<T: Data> Data for Message<T> {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Prepare { txn, .. }
            | Self::Yes { txn }
            | Self::No { txn }
            | Self::Commit { txn }
            | Self::Abort { txn }
            | Self::Ack { txn } => Some(*txn),
            Self::Termination(message) => message.txn(),
            Self::Read(message) => message.txn(),
        }
    }
}

impl<T> From<reads::Message> for Message<T> {
    fn from(message: reads::Message) -> Self {
        Self::Read(message)
    }
}
