//! `3pc`: Skeen's three-phase commit, with election, termination and recovery from total failure.
//! This file holds the messages that pass between the vote and the decision.

mod detector;
mod doubt;

pub(crate) use doubt::Doubt;

use crate::machine::Txn;
use crate::role::messages;

pub(crate) type Coordinator = super::Coordinator<Doubt>;
pub(crate) type Participant = super::Participant<Doubt>;

messages! {
    enum Message {
        /// Everyone has voted yes, so the receiver becomes committable.
        Precommit { txn: Txn },
        /// Acknowledges a precommit.
        Precommitted { txn: Txn },
        /// Asks for a sign of life, while the first coordinator is still believed to be up.
        Ping { txn: Txn },
        /// Asks for the decision. A participant that has not voted aborts.
        Ask { txn: Txn },
        /// The sender has not crashed, and has no decision.
        Undecided { txn: Txn },
        /// The sender has crashed, and has no decision.
        Recovering { txn: Txn },
        /// A new coordinator collects states.
        Poll { txn: Txn },
        /// Answers a poll.
        State { txn: Txn, committable: bool },
    }
}

impl From<Message> for super::Message<Message> {
    fn from(message: Message) -> Self {
        Self::Termination(message)
    }
}
