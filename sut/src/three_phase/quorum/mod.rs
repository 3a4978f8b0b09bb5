//! `3pc-quorum`: Skeen's quorum three-phase commit, as improved by Keidar and Dolev's E3PC.
//! This file holds the messages that pass between the vote and the decision.

mod doubt;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use doubt::Doubt;

use crate::machine::{Outcome, Txn};
use crate::role::messages;

pub(crate) type Coordinator = super::Coordinator<Doubt>;
pub(crate) type Participant = super::Participant<Doubt>;

/// One site's turn to lead a transfer. The default is the coordinator's first, which needs no poll.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Election {
    round: u64,
    /// The leader's index among the sites, so that no two lead the same election.
    leader: usize,
}

/// A precommit or a preabort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Attempt {
    election: Election,
    outcome: Outcome,
}

messages! {
    enum Message {
        /// Asks a site to join an election. One that is not yet in doubt aborts instead.
        Poll { txn: Txn, election: Election },
        /// The sender has joined, and this is the last attempt that it took part in.
        State { txn: Txn, election: Election, attempt: Option<Attempt> },
        Precommit { txn: Txn, election: Election },
        Precommitted { txn: Txn, election: Election },
        Preabort { txn: Txn, election: Election },
        Preaborted { txn: Txn, election: Election },
    }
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

impl From<Message> for super::Message<Message> {
    fn from(message: Message) -> Self {
        Self::Termination(message)
    }
}
