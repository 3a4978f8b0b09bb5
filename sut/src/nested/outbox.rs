//! How parents and children act through the participant that hosts them: its messages and timers.

use std::collections::VecDeque;

use super::Message;
use crate::machine::{Effects, Machine, NodeId, Txn};
use crate::role::reads::ReadExpiry;
use crate::two_phase::{ParticipantRecord as Record, ParticipantTimer as FlatTimer};

/// The machine that parents and children run inside.
pub(super) trait Host: Machine<Message = Message, Record = Record, Timer = Timer> {}

impl<M: Machine<Message = Message, Record = Record, Timer = Timer>> Host for M {}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// A parent has no answer from its child.
    ChildSilent(Txn),
    /// A child has not got its locks, or nobody has claimed them.
    ChildOverdue(Txn),
    Flat(FlatTimer),
}

impl From<FlatTimer> for Timer {
    fn from(timer: FlatTimer) -> Self {
        Self::Flat(timer)
    }
}

impl From<ReadExpiry> for Timer {
    fn from(expiry: ReadExpiry) -> Self {
        Self::Flat(expiry.into())
    }
}

/// A step's effects. A parent and a child on one node talk without the network.
pub(super) struct Outbox<'a, M: Host> {
    pub effects: &'a mut Effects<M>,
    pub name: NodeId,
    pub local: VecDeque<Message>,
}

impl<M: Host> Outbox<'_, M> {
    pub fn send(&mut self, to: &NodeId, message: Message) {
        if *to == self.name {
            self.local.push_back(message);
        } else {
            self.effects.send(to, message);
        }
    }
}
