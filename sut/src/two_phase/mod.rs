//! Two-phase commit, in each [`Variant`].
//! This file holds what the two roles say to each other.

mod coordinator;
mod participant;
#[cfg(test)]
mod tests;
pub(crate) mod variant;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::{Participant, Record as ParticipantRecord, Timer as ParticipantTimer};
pub(crate) use variant::Variant;

use crate::bank::Change;
use crate::machine::{Data, NodeId, Outcome, Txn};
use crate::role::reads;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message {
    Prepare {
        txn: Txn,
        changes: Vec<Change>,
        participants: BTreeSet<NodeId>,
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
    Ack {
        txn: Txn,
    },
    /// From a participant in doubt, to the coordinator and to its peers.
    Ask {
        txn: Txn,
        participants: BTreeSet<NodeId>,
    },
    /// Has no outcome if the sender does not know it.
    Answer {
        txn: Txn,
        outcome: Option<Outcome>,
    },
    /// From a participant that has taken over, to its peers.
    Poll {
        txn: Txn,
    },
    /// Under takeover, the coordinator's wish to abort. It is final once a participant forces it.
    ProposeAbort {
        txn: Txn,
    },
    /// Answers a poll or a proposal: the sender is in doubt, and promises never to accept a
    /// `ProposeAbort`.
    Pledge {
        txn: Txn,
    },
    #[serde(untagged)]
    Read(reads::Message),
}

impl Message {
    pub fn decision(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Commit { txn },
            Outcome::Abort => Self::Abort { txn },
        }
    }
}

impl Data for Message {
    fn txn(&self) -> Option<Txn> {
        Some(match self {
            Self::Prepare { txn, .. }
            | Self::Yes { txn }
            | Self::No { txn }
            | Self::Commit { txn }
            | Self::Abort { txn }
            | Self::Ack { txn }
            | Self::Ask { txn, .. }
            | Self::Poll { txn }
            | Self::ProposeAbort { txn }
            | Self::Pledge { txn }
            | Self::Answer { txn, .. } => *txn,
            Self::Read(message) => message.txn(),
        })
    }
}

impl From<reads::Message> for Message {
    fn from(message: reads::Message) -> Self {
        Self::Read(message)
    }
}
