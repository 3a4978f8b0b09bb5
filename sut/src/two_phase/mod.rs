//! Two-phase commit, in each [`Variant`].
//! This file holds what the two roles say to each other.

mod coordinator;
mod participant;
#[cfg(test)]
mod tests;
pub(crate) mod variant;

use std::collections::BTreeSet;

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::{Participant, Record as ParticipantRecord, Timer as ParticipantTimer};
pub(crate) use variant::Variant;

use crate::bank::Change;
use crate::machine::{NodeId, Outcome, Txn};
use crate::role::{messages, reads};

messages! {
    enum Message {
        Prepare {
            txn: Txn,
            changes: Vec<Change>,
            participants: BTreeSet<NodeId>,
            /// The low-water mark: every transaction below it is over, or will never start.
            mark: Txn,
        },
        Yes { txn: Txn },
        No { txn: Txn },
        Commit { txn: Txn },
        Abort { txn: Txn },
        Ack { txn: Txn },
        /// From a participant in doubt, to the coordinator and to its peers.
        Ask { txn: Txn, participants: BTreeSet<NodeId> },
        /// Has no outcome if the sender does not know it.
        Answer { txn: Txn, outcome: Option<Outcome> },
        /// From a participant that has taken over, to its peers.
        Poll { txn: Txn },
        /// Under takeover, the coordinator asks to abort. It is final once a participant forces it.
        ProposeAbort { txn: Txn },
        /// Answers a poll or a proposal: the sender is in doubt, and promises never to accept a
        /// `ProposeAbort`.
        Pledge { txn: Txn },
        ..Read(reads::Message),
    }
}

impl Message {
    pub fn decision(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Commit { txn },
            Outcome::Abort => Self::Abort { txn },
        }
    }
}
