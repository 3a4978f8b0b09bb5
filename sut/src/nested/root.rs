//! The root of each tree: a coordinator of `2pc` whose prepares wait until the tree has run.
//! The start is on disk before any child runs, so a restart aborts on every participant.

use std::collections::BTreeMap;

use super::{Failure, Message, Parts, Survivors};
use crate::client::Request;
use crate::machine::{Config, Effect, Effects, Event, Machine, NodeId, Txn, Wait};
use crate::role::Timer;
use crate::role::reads::Reader;
use crate::two_phase::{self, Coordinator, Variant};

const PARENT_ATTEMPTS: u8 = 2;
/// Long enough for a parent to spend all its attempts on one child.
const PARENT_WAIT: Wait = Wait::timeouts(4);
const VOTE_WAIT: Wait = Wait::timeouts(2);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Root {
    flat: Coordinator,
    /// Transfers that have started, and whose prepares have not left.
    trees: BTreeMap<Txn, Tree>,
    reader: Reader,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Tree {
    parts: Parts,
    mark: Txn,
    /// The parent's attempt that is running.
    attempt: u8,
}

impl Machine for Root {
    type Message = Message;
    type Record = <Coordinator as Machine>::Record;
    type Timer = Timer;

    fn replay(&mut self, record: Self::Record) {
        self.flat.replay(record);
    }

    fn checkpoint(&self) -> Vec<Self::Record> {
        self.flat.checkpoint()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.step_flat(Event::Start, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => self.on_request(request, out),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Timer(Timer::Overdue(txn)) if self.trees.contains_key(&txn) => {
                self.on_failure(txn, Failure::Timeout, out);
            }
            Event::Timer(timer) => self.step_flat(Event::Timer(timer), out),
            Event::Disconnected(_) => {}
        }
    }
}

impl Root {
    pub fn new(config: Config) -> Self {
        Self {
            flat: Coordinator::new(config, Variant::default()),
            trees: BTreeMap::new(),
            // Children lock in order of name, so a read that asked all at once would deadlock.
            reader: Reader::in_order(),
        }
    }

    fn on_request(&mut self, request: Request, out: &mut Effects<Self>) {
        let mut started = None;
        for effect in Effects::of(&mut self.flat, Event::Request(request)) {
            if let Effect::Send(to, two_phase::Message::Prepare { txn, changes, mark, .. }) = effect
            {
                let tree = self.trees.entry(txn).or_insert(Tree { mark, ..Tree::default() });
                tree.parts.insert(to, changes);
                started = Some(txn);
            } else {
                out.forward(effect);
            }
        }
        if let Some(txn) = started {
            self.start_parent(txn, out);
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::ParentDone { txn, attempt, survivors } if self.awaits(txn, attempt) => {
                self.prepare(txn, survivors, out);
            }
            Message::ParentFailed { txn, attempt, failure } if self.awaits(txn, attempt) => {
                self.on_failure(txn, failure, out);
            }
            Message::Flat(two_phase::Message::Read(message)) => {
                self.reader.on_message(from, message, out);
            }
            Message::Flat(message) => self.step_flat(Event::Message(from, message), out),
            _ => {}
        }
    }

    fn awaits(&self, txn: Txn, attempt: u8) -> bool {
        self.trees.get(&txn).is_some_and(|tree| tree.attempt == attempt)
    }

    fn start_parent(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Tree { parts, attempt, .. }) = self.trees.get_mut(&txn)
            && let Some(first) = parts.keys().next()
        {
            *attempt += 1;
            out.send(first, Message::StartParent { txn, attempt: *attempt, parts: parts.clone() });
            out.set_timer(Timer::Overdue(txn), PARENT_WAIT);
        }
    }

    fn on_failure(&mut self, txn: Txn, failure: Failure, out: &mut Effects<Self>) {
        if failure == Failure::Timeout && !self.awaits(txn, PARENT_ATTEMPTS) {
            return self.start_parent(txn, out);
        }
        // To `2pc` this is a vote that never came. Its abort reaches every participant, so it
        // also undoes the orphans of a parent that died.
        self.trees.remove(&txn);
        self.step_flat(Event::Timer(Timer::Overdue(txn)), out);
    }

    fn prepare(&mut self, txn: Txn, survivors: Survivors, out: &mut Effects<Self>) {
        let Some(Tree { parts, mark, .. }) = self.trees.remove(&txn) else {
            return;
        };
        for (node, survivor) in survivors {
            let participants = parts.keys().cloned().collect();
            out.send(&node, Message::Prepare { txn, survivor, participants, mark });
        }
        out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
    }

    fn step_flat(&mut self, event: Event<Coordinator>, out: &mut Effects<Self>) {
        Effects::of(&mut self.flat, event).into_iter().for_each(|effect| out.forward(effect));
    }
}
