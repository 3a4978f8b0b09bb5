//! What each three-phase commit supplies: how one site gets from doubt to the decision of one
//! transfer. That is the precommit round, and the election of a new leader if it stalls.

use std::fmt::Debug;
use std::hash::Hash;

use super::message::Message;
use super::sites::{LoggedPart, Part, Sites};
use crate::bug::Bug;
use crate::machine::{Config, Data, Effects, Machine, NodeId, Outcome, Txn, Value};
use crate::role::reads::ReadExpiry;

/// One site's state for one transfer in doubt. The coordinator and the participants each hold one.
pub(crate) trait Termination: Clone + Debug + Eq + Hash {
    type Message: Data + Into<Message<Self::Message>>;
    /// The part of this state that is logged.
    type Durable: Value;

    /// How the protocol spells these in JSON.
    const SITES: fn(Vec<NodeId>) -> Sites;
    const LOGGED_PART: fn(Part) -> LoggedPart;

    fn new(txn: Txn, sites: &[NodeId], config: &Config) -> Self;

    /// Returns the outcome once this site is to decide. The caller forces it and tells the others.
    fn step(
        &mut self,
        input: Input<Self::Message>,
        out: &mut Effects<impl Site<Self>>,
    ) -> Option<Outcome>;

    /// Whether a site that has decided answers `message` with its decision.
    fn is_question(message: &Self::Message) -> bool;

    /// The answer to a question from a site that is not yet in doubt: a participant that has not
    /// voted, or the coordinator while it counts votes. With no answer, the site aborts.
    fn early_answer(_question: &Self::Message, _is_coordinator: bool) -> Option<Self::Message> {
        None
    }

    /// Whether a restarted coordinator aborts a transfer of which it has logged only the start.
    fn aborts_after_restart(bug: Bug) -> bool;

    /// What a checkpoint must keep.
    fn durable(&self) -> Option<Self::Durable> {
        None
    }

    fn replay(&mut self, _durable: Self::Durable) {}
}

pub(crate) enum Input<M> {
    /// This participant has voted yes.
    VotedYes,
    /// This coordinator has a yes from every participant.
    AllVotedYes,
    /// This site has restarted without a decision.
    Restarted,
    Message(NodeId, M),
    /// A repeated vote or the like, which shows only that its sender is up.
    Heard(NodeId),
    Disconnected(NodeId),
    Overdue,
    Redial,
}

/// The coordinator or a participant.
pub(crate) trait Site<T: Termination>:
    Machine<Message = Message<T::Message>, Timer = Timer>
{
    fn record(txn: Txn, durable: T::Durable) -> Self::Record;
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// What the transfer waits for is late: locks, votes, answers or acknowledgements.
    Overdue(Txn),
    /// In `3pc`: a connection closed, and a new one will show whether the peer is down.
    Redial(Txn),
    Read(Txn),
}

impl From<ReadExpiry> for Timer {
    fn from(ReadExpiry(txn): ReadExpiry) -> Self {
        Self::Read(txn)
    }
}
