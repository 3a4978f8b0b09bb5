//! What a role is: a state machine that takes an event and returns effects. It has no socket, file
//! or clock, so the runtime and a model checker can drive the same code.
//!
//! # The order of effects
//!
//! To *write* a record appends it to the log, and to *force* it also syncs the log. Records reach
//! the log in the order given, so a force makes all earlier records durable too.
//!
//! An output (a message, reply or announcement) about a transaction leaves only once every
//! *earlier* record about that transaction, from this step or a previous one, has been written, and
//! synced if it was forced. It does not wait for records about other transactions. A record or
//! output about no transaction counts as being about all of them.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::bug::Bug;
use crate::client::{Reply, Request};
pub(crate) use crate::txn::{NodeId, Outcome, Txn, Vote};

pub(crate) trait Machine: Clone + Debug + Eq + Hash {
    type Message: Data;
    type Record: Data;
    type Timer: Clone + Debug + Ord + Hash;

    /// Applies one logged record. Recovery does this before [`Event::Start`].
    fn replay(&mut self, record: Self::Record);

    /// Records that can stand in for the whole log so far.
    fn checkpoint(&self) -> Vec<Self::Record>;

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>);

    /// Forces a record and applies it, so that recovery cannot arrive at a different state.
    fn force(&mut self, record: Self::Record, out: &mut Effects<Self>) {
        out.force(record.clone());
        self.replay(record);
    }

    /// Writes a record and applies it. A crash may lose it.
    fn write(&mut self, record: Self::Record, out: &mut Effects<Self>) {
        out.write(record.clone());
        self.replay(record);
    }
}

/// Can be sent or logged, and compared by a model checker.
pub(crate) trait Value: Clone + Debug + Eq + Hash + Serialize + DeserializeOwned {}

impl<T: Clone + Debug + Eq + Hash + Serialize + DeserializeOwned> Value for T {}

/// A message or a record.
pub(crate) trait Data: Value {
    /// The transaction that this is about, which settles the order of effects.
    fn txn(&self) -> Option<Txn>;
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Config {
    pub name: NodeId,
    pub peers: BTreeSet<NodeId>,
    pub bug: Bug,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Event<M: Machine> {
    /// The first event after each start or restart. All that was replayed is durable by now.
    Start,
    /// A request that names no transaction must be answered in the same step.
    Request(Request),
    /// Messages may be lost, repeated or reordered.
    Message(NodeId, M::Message),
    Timer(M::Timer),
    /// The connection on which this node sends to that peer closed or was refused.
    Disconnected(NodeId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effect<M: Machine> {
    Send(NodeId, M::Message),
    /// Goes to the client whose request named the same transaction.
    Reply(Reply),
    Announce(Announcement),
    Write(M::Record),
    Force(M::Record),
    /// Replaces an equal timer that is still running.
    SetTimer(M::Timer, Wait),
    CancelTimer(M::Timer),
}

/// A length of time, relative to the system's `timeout` variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Wait {
    pub percent: u32,
}

impl Wait {
    pub const HALF_TIMEOUT: Self = Self { percent: 50 };
    pub const TIMEOUT: Self = Self::timeouts(1);

    pub const fn timeouts(count: u32) -> Self {
        Self { percent: count * 100 }
    }
}

/// An event that the node prints on standard output, for the harness's history.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "indoubt", rename_all = "kebab-case")]
pub(crate) enum Announcement {
    Vote { txn: Txn, value: Vote },
    Decide { txn: Txn, value: Outcome },
    State { txn: Txn, value: &'static str },
}

impl Announcement {
    pub fn txn(&self) -> Txn {
        let (Self::Vote { txn, .. } | Self::Decide { txn, .. } | Self::State { txn, .. }) = self;
        *txn
    }
}

/// What one step asks for, in order.
#[derive(Debug)]
pub(crate) struct Effects<M: Machine>(Vec<Effect<M>>);

impl<M: Machine> Effects<M> {
    /// Steps `machine` and returns what it asked for.
    pub fn of(machine: &mut M, event: Event<M>) -> Vec<Effect<M>> {
        let mut out = Self(Vec::new());
        machine.step(event, &mut out);
        out.0
    }

    /// Passes on an effect of a machine that this one wraps.
    pub fn forward<Inner>(&mut self, effect: Effect<Inner>)
    where
        Inner: Machine<Message: Into<M::Message>, Record = M::Record, Timer: Into<M::Timer>>,
    {
        match effect {
            Effect::Send(to, message) => self.send(&to, message),
            Effect::Reply(reply) => self.reply(reply),
            Effect::Announce(announcement) => self.announce(announcement),
            Effect::Write(record) => self.write(record),
            Effect::Force(record) => self.force(record),
            Effect::SetTimer(timer, wait) => self.set_timer(timer, wait),
            Effect::CancelTimer(timer) => self.cancel_timer(timer),
        }
    }

    pub fn send(&mut self, to: &NodeId, message: impl Into<M::Message>) {
        self.0.push(Effect::Send(to.clone(), message.into()));
    }

    pub fn broadcast<'a>(
        &mut self,
        nodes: impl IntoIterator<Item = &'a NodeId>,
        message: impl Into<M::Message>,
    ) {
        let message = message.into();
        for node in nodes {
            self.send(node, message.clone());
        }
    }

    pub fn reply(&mut self, reply: Reply) {
        self.0.push(Effect::Reply(reply));
    }

    pub fn announce(&mut self, announcement: Announcement) {
        self.0.push(Effect::Announce(announcement));
    }

    pub fn write(&mut self, record: M::Record) {
        self.0.push(Effect::Write(record));
    }

    pub fn force(&mut self, record: M::Record) {
        self.0.push(Effect::Force(record));
    }

    pub fn set_timer(&mut self, timer: impl Into<M::Timer>, wait: Wait) {
        self.0.push(Effect::SetTimer(timer.into(), wait));
    }

    pub fn cancel_timer(&mut self, timer: impl Into<M::Timer>) {
        self.0.push(Effect::CancelTimer(timer.into()));
    }
}
