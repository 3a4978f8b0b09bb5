//! One node as the model sees it: a machine, its timers, and a log of which only part is synced.
//! It keeps the order of effects that [`crate::machine`] promises, and no stricter one.

use std::collections::BTreeSet;

use crate::client::{Reply, Request};
use crate::json::line;
use crate::machine::{Announcement, Data, Effect, Effects, Event, Machine, NodeId, Txn};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Output {
    /// The message is a line of JSON, so nodes of different types can share a network.
    Message(NodeId, Vec<u8>),
    Reply(Reply),
    Announcement(Announcement),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Node<M: Machine> {
    /// The machine before any record is replayed.
    blank: M,
    /// Absent from a crash to the restart.
    running: Option<M>,
    pub timers: BTreeSet<M::Timer>,
    /// A new machine that has replayed the synced records, so that equivalent logs are one state.
    synced: M,
    unsynced: Vec<M::Record>,
    /// The transactions of the forced records whose sync will never return.
    stalled: BTreeSet<Option<Txn>>,
}

impl<M: Machine> Node<M> {
    pub fn new(blank: M) -> Self {
        Self {
            running: Some(blank.clone()),
            timers: BTreeSet::new(),
            synced: blank.clone(),
            unsynced: Vec::new(),
            stalled: BTreeSet::new(),
            blank,
        }
    }

    pub fn is_up(&self) -> bool {
        self.running.is_some()
    }

    pub fn is_stalled(&self) -> bool {
        !self.stalled.is_empty()
    }

    /// Returns the outputs that leave the node. Unless `syncs`, those that wait for a force never
    /// do.
    pub fn step(&mut self, event: Event<M>, syncs: bool) -> Vec<Output> {
        let mut machine = self.running.take().unwrap_or_else(|| self.recover());
        let mut outputs = Vec::new();
        for effect in Effects::of(&mut machine, event) {
            match effect {
                Effect::Send(to, message) if self.may_leave(message.txn()) => {
                    outputs.push(Output::Message(to, line(&message)))
                }
                Effect::Reply(reply) if self.may_leave(reply.txn()) => {
                    outputs.push(Output::Reply(reply))
                }
                Effect::Announce(event) if self.may_leave(Some(event.txn())) => {
                    outputs.push(Output::Announcement(event))
                }
                Effect::Send(..) | Effect::Reply(_) | Effect::Announce(_) => {}
                Effect::Write(record) => self.unsynced.push(record),
                Effect::Force(record) => self.force(record, syncs),
                Effect::SetTimer(timer, _) => drop(self.timers.insert(timer)),
                Effect::CancelTimer(timer) => drop(self.timers.remove(&timer)),
            }
        }
        self.running = Some(machine);
        outputs
    }

    /// Whether an output about `txn` waits for none of the stalled records.
    fn may_leave(&self, txn: Option<Txn>) -> bool {
        !self.stalled.iter().any(|&held| held.is_none() || txn.is_none() || held == txn)
    }

    fn force(&mut self, record: M::Record, syncs: bool) {
        let txn = record.txn();
        self.unsynced.push(record);
        if syncs {
            self.keep(self.unsynced.len());
        } else {
            self.stalled.insert(txn);
        }
    }

    /// Makes the first `count` unsynced records durable, and loses the rest.
    fn keep(&mut self, count: usize) {
        for record in self.unsynced.drain(..).take(count) {
            self.synced.replay(record);
        }
    }

    /// As in the runtime, a restart replays the log and replaces it by a checkpoint.
    fn recover(&mut self) -> M {
        let machine = std::mem::replace(&mut self.synced, self.blank.clone());
        self.unsynced = machine.checkpoint();
        self.keep(self.unsynced.len());
        machine
    }

    /// What a crash can leave, by the number of unsynced records that survive it.
    pub fn crashes(&self) -> impl Iterator<Item = Self> {
        (0..=self.unsynced.len()).map(|kept| {
            let mut node = self.clone();
            node.keep(kept);
            Self { running: None, timers: BTreeSet::new(), stalled: BTreeSet::new(), ..node }
        })
    }

    /// The answer to an inspection, which leaves the node as it was.
    pub fn inspect(&self) -> Option<Reply> {
        let effects = Effects::of(&mut self.running.clone()?, Event::Request(Request::Inspect));
        effects.into_iter().find_map(|effect| match effect {
            Effect::Reply(reply) => Some(reply),
            _ => None,
        })
    }
}

#[test]
fn stalled_sync_holds_back_only_its_own_transfer() {
    use crate::two_phase::{Message, Participant};

    let mut node = Node::new(Participant::new(Default::default(), Default::default()));
    let mut acks = |message| node.step(Event::Message("c".into(), message), false).len();
    assert_eq!(acks(Message::Abort { txn: 1 }), 0);
    assert_eq!(acks(Message::Commit { txn: 1 }), 0);
    assert_eq!(acks(Message::Commit { txn: 2 }), 1);
    assert_eq!(node.crashes().count(), 2, "the abort may or may not be on disk");
}
