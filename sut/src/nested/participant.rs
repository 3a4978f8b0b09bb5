//! A node that holds accounts: it hosts parents and children, and wraps a participant of `2pc`.
//! When the root prepares a child, its changes and locks pass to that participant.

use std::collections::{BTreeMap, VecDeque};

use super::child::{Child, Phase};
use super::outbox::{Outbox, Timer};
use super::parent::Parent;
use super::{Attempt, Message};
use crate::bank::Change;
use crate::machine::{Announcement, Config, Effects, Event, Machine, NodeId, Txn, Vote};
use crate::two_phase::{self, Participant as Flat, ParticipantRecord as Record, Variant};

/// Parents and children need no expiry: the root sends every participant a prepare or an abort,
/// which removes them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    config: Config,
    flat: Flat,
    /// The latest attempts, of transfers that `flat` has yet to hear of.
    parents: BTreeMap<Txn, Parent>,
    children: BTreeMap<Txn, Child>,
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        self.flat.replay(record);
    }

    fn checkpoint(&self) -> Vec<Record> {
        self.flat.checkpoint()
    }

    fn step(&mut self, event: Event<Self>, effects: &mut Effects<Self>) {
        let out = &mut Outbox { effects, name: self.config.name.clone(), local: VecDeque::new() };
        match event {
            Event::Start => self.step_flat(Event::Start, out),
            Event::Request(request) => self.step_flat(Event::Request(request), out),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(timer) => self.on_timer(timer, out),
            Event::Disconnected(_) => {}
        }
        self.grant_locks(out);
        while let Some(message) = out.local.pop_front() {
            self.on_message(self.config.name.clone(), message, out);
            self.grant_locks(out);
        }
    }
}

impl Participant {
    pub fn new(config: Config) -> Self {
        let flat = Flat::new(config.clone(), Variant::default());
        Self { config, flat, parents: BTreeMap::new(), children: BTreeMap::new() }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Outbox<Self>) {
        match message {
            Message::StartParent { txn, attempt, parts } => {
                let is_latest = self.parents.get(&txn).is_none_or(|old| old.attempt < attempt);
                if is_latest && self.flat.is_new(txn) {
                    self.parents.insert(txn, Parent::start(txn, from, attempt, parts, out));
                }
            }
            Message::StartChild { txn, attempt, changes } => {
                self.start_child(txn, from, attempt, changes, out);
            }
            Message::ChildDone { txn, attempt } => {
                if let Some(parent) = self.parents.get_mut(&txn) {
                    parent.on_done(from, attempt, out);
                }
            }
            Message::ChildFailed { txn, attempt, failure } => {
                if let Some(parent) = self.parents.get_mut(&txn) {
                    parent.on_failed(&from, attempt, failure, out);
                }
            }
            Message::Undo { txn, attempt } => {
                if self.children.get(&txn).is_some_and(|child| child.attempt.parent <= attempt) {
                    self.undo_child(txn, out);
                }
            }
            Message::Prepare { txn, survivor, participants, mark } => {
                if let Some(changes) = self.hand_over(txn, survivor, out) {
                    let prepare = two_phase::Message::Prepare { txn, changes, participants, mark };
                    self.step_flat(Event::Message(from, prepare), out);
                } else if self.flat.is_new(txn) {
                    out.effects.announce(Announcement::Vote { txn, value: Vote::No });
                    out.send(&from, Message::Flat(two_phase::Message::No { txn }));
                }
            }
            Message::Flat(message) => {
                // Either makes a participant that has not voted abort.
                if let two_phase::Message::Abort { txn } | two_phase::Message::Ask { txn, .. } =
                    message
                {
                    self.undo_child(txn, out);
                    self.forget(txn, out);
                }
                self.step_flat(Event::Message(from, message), out);
            }
            Message::ParentDone { .. } | Message::ParentFailed { .. } => {}
        }
    }

    fn on_timer(&mut self, timer: Timer, out: &mut Outbox<Self>) {
        match timer {
            Timer::ChildSilent(txn) => {
                if let Some(parent) = self.parents.get_mut(&txn) {
                    parent.on_overdue(out);
                }
            }
            Timer::ChildOverdue(txn) => {
                if let Some(child) = self.children.get_mut(&txn) {
                    child.on_overdue(self.config.bug, self.flat.store(), out);
                }
            }
            Timer::Flat(timer) => self.step_flat(Event::Timer(timer), out),
        }
    }

    fn start_child(
        &mut self,
        txn: Txn,
        parent: NodeId,
        attempt: Attempt,
        changes: Vec<Change>,
        out: &mut Outbox<Self>,
    ) {
        let is_latest = self.children.get(&txn).is_none_or(|old| old.attempt < attempt);
        if is_latest && self.flat.is_new(txn) {
            self.undo_child(txn, out);
            let child = Child::start(txn, parent, attempt, changes, self.flat.store(), out);
            self.children.insert(txn, child);
        }
    }

    fn undo_child(&mut self, txn: Txn, out: &mut Outbox<Self>) {
        if let Some(child) = self.children.get_mut(&txn) {
            child.undo(self.config.bug, self.flat.store(), out);
        }
    }

    /// Removes the surviving child and returns its changes, with its locks still held. Returns
    /// `None` if a crash or an undo has lost it.
    fn hand_over(
        &mut self,
        txn: Txn,
        survivor: Attempt,
        out: &mut Outbox<Self>,
    ) -> Option<Vec<Change>> {
        let child = self.children.get(&txn)?;
        if (child.attempt, child.phase) != (survivor, Phase::Provisional) {
            return None;
        }
        self.forget(txn, out).map(|child| child.changes)
    }

    fn forget(&mut self, txn: Txn, out: &mut Outbox<Self>) -> Option<Child> {
        out.effects.cancel_timer(Timer::ChildSilent(txn));
        out.effects.cancel_timer(Timer::ChildOverdue(txn));
        self.parents.remove(&txn);
        self.children.remove(&txn)
    }

    /// Runs each child whose turn has come. A step of `flat` may have granted its locks already.
    fn grant_locks(&mut self, out: &mut Outbox<Self>) {
        let store = self.flat.store();
        loop {
            while store.next_writer(out.effects).is_some() {}
            let locked = self
                .children
                .iter_mut()
                .find(|(txn, child)| child.phase == Phase::AwaitingLocks && store.holds(**txn));
            let Some((_, child)) = locked else { return };
            child.on_locked(store, out);
        }
    }

    fn step_flat(&mut self, event: Event<Flat>, out: &mut Outbox<Self>) {
        for effect in Effects::of(&mut self.flat, event) {
            out.effects.forward(effect);
        }
    }
}
