//! Skeen's three-phase commit, with election, termination and recovery from total failure.
//! This file holds what the nodes say to each other, and the timers that both roles use.

pub(crate) mod coordinator;
mod detector;
mod doubt;
mod participant;

use serde::{Deserialize, Serialize};

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::Change;
use crate::machine::{Data, Machine, NodeId, Outcome, Txn};
use crate::role::reads;

/// Either role.
trait Member: Machine<Message = Message, Timer = Timer> {}

impl<M: Machine<Message = Message, Timer = Timer>> Member for M {}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message {
    Prepare {
        txn: Txn,
        changes: Vec<Change>,
        /// The order of succession: the coordinator, then the participants by name.
        order: Vec<NodeId>,
        /// The low-water mark: every transaction below it is over, or will never start.
        mark: Txn,
    },
    Yes {
        txn: Txn,
    },
    No {
        txn: Txn,
    },
    Precommit {
        txn: Txn,
    },
    Precommitted {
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
    /// Asks for a sign of life, while the coordinator is still believed to be at work.
    Ping {
        txn: Txn,
    },
    /// Asks for the decision. A participant that has not voted aborts.
    Ask {
        txn: Txn,
    },
    /// The sender has not crashed, and has no decision.
    Undecided {
        txn: Txn,
    },
    /// The sender has crashed, and has no decision.
    Recovering {
        txn: Txn,
    },
    /// A new coordinator collects states.
    Poll {
        txn: Txn,
    },
    State {
        txn: Txn,
        committable: bool,
    },
    #[serde(untagged)]
    Read(reads::Message),
}

impl Message {
    fn decision(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Commit { txn },
            Outcome::Abort => Self::Abort { txn },
        }
    }

    /// Whether a node that has decided answers this with its decision.
    fn is_question(&self) -> bool {
        matches!(
            self,
            Self::Ping { .. } | Self::Ask { .. } | Self::Poll { .. } | Self::Precommit { .. }
        )
    }

    fn subject(&self) -> Txn {
        match self {
            Self::Prepare { txn, .. }
            | Self::Yes { txn }
            | Self::No { txn }
            | Self::Precommit { txn }
            | Self::Precommitted { txn }
            | Self::Commit { txn }
            | Self::Abort { txn }
            | Self::Ack { txn }
            | Self::Ping { txn }
            | Self::Ask { txn }
            | Self::Undecided { txn }
            | Self::Recovering { txn }
            | Self::Poll { txn }
            | Self::State { txn, .. } => *txn,
            Self::Read(message) => message.txn(),
        }
    }
}

impl Data for Message {
    fn txn(&self) -> Option<Txn> {
        Some(self.subject())
    }
}

impl From<reads::Message> for Message {
    fn from(message: reads::Message) -> Self {
        Self::Read(message)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// What the transfer waits for is late: locks, votes, answers or acknowledgements.
    Overdue(Txn),
    /// A connection closed, and it is time to dial again.
    Redial(Txn),
    Read(Txn),
}

impl From<reads::Expiry> for Timer {
    fn from(reads::Expiry(txn): reads::Expiry) -> Self {
        Self::Read(txn)
    }
}
