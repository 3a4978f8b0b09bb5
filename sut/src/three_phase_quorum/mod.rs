//! Three-phase commit with quorums: Skeen's protocol, as improved by Keidar and Dolev's E3PC.
//! This file holds what the sites of a transfer say to each other, and the timers of both roles.

mod coordinator;
mod doubt;
mod participant;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use coordinator::Coordinator;
pub(crate) use participant::Participant;

use crate::bank::Change;
use crate::machine::{Data, NodeId, Outcome, Txn};
use crate::role::reads;

/// One site's turn to lead a transfer. The default is the coordinator's, which needs no poll.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Election {
    round: u64,
    /// The leader's place among the sites, so that no two lead the same election.
    leader: usize,
}

/// A precommit or a preabort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Attempt {
    election: Election,
    outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Message {
    Prepare {
        txn: Txn,
        changes: Vec<Change>,
        /// The coordinator, then the participants by name.
        sites: Vec<NodeId>,
        /// The low-water mark: every transaction below it is over, or will never start.
        mark: Txn,
    },
    Yes {
        txn: Txn,
    },
    No {
        txn: Txn,
    },
    /// Asks a site to join an election. One that is not yet in doubt aborts instead.
    Poll {
        txn: Txn,
        election: Election,
    },
    /// The sender has joined, and this is the last attempt that it took part in.
    State {
        txn: Txn,
        election: Election,
        attempt: Option<Attempt>,
    },
    Precommit {
        txn: Txn,
        election: Election,
    },
    Precommitted {
        txn: Txn,
        election: Election,
    },
    Preabort {
        txn: Txn,
        election: Election,
    },
    Preaborted {
        txn: Txn,
        election: Election,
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
    Read(reads::Message),
}

impl Attempt {
    fn request(self, txn: Txn) -> Message {
        match self {
            Self { election, outcome: Outcome::Commit } => Message::Precommit { txn, election },
            Self { election, outcome: Outcome::Abort } => Message::Preabort { txn, election },
        }
    }

    fn answer(self, txn: Txn) -> Message {
        match self {
            Self { election, outcome: Outcome::Commit } => Message::Precommitted { txn, election },
            Self { election, outcome: Outcome::Abort } => Message::Preaborted { txn, election },
        }
    }
}

impl Message {
    fn decision(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Commit { txn },
            Outcome::Abort => Self::Abort { txn },
        }
    }

    /// Whether this comes from a leader, whom a site that has decided answers with its decision.
    fn is_question(&self) -> bool {
        matches!(self, Self::Poll { .. } | Self::Precommit { .. } | Self::Preabort { .. })
    }

    fn subject(&self) -> Txn {
        match self {
            Self::Prepare { txn, .. }
            | Self::Yes { txn }
            | Self::No { txn }
            | Self::Poll { txn, .. }
            | Self::State { txn, .. }
            | Self::Precommit { txn, .. }
            | Self::Precommitted { txn, .. }
            | Self::Preabort { txn, .. }
            | Self::Preaborted { txn, .. }
            | Self::Commit { txn }
            | Self::Abort { txn }
            | Self::Ack { txn } => *txn,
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
    /// What the transfer waits for is late: locks, votes, a leader, answers or acknowledgements.
    Overdue(Txn),
    Read(Txn),
}

impl From<reads::Expiry> for Timer {
    fn from(reads::Expiry(txn): reads::Expiry) -> Self {
        Self::Read(txn)
    }
}
