//! A coordinator `c` and participants `p1` and `p2` in memory, for tests of the state machines.
//! The test chooses which messages arrive, which timers fire and who loses power.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::bank::Account;
use crate::client::{Leg, Reply, Request};
use crate::machine::{Announcement, Config, Effect, Effects, Event, Machine, NodeId, Outcome, Txn};

pub const NODES: [&str; 3] = ["c", "p1", "p2"];

/// Steps a lone machine, and returns the messages that it sends.
pub fn sent<M: Machine>(machine: &mut M, event: Event<M>) -> Vec<M::Message> {
    let messages = Effects::of(machine, event).into_iter().filter_map(|effect| match effect {
        Effect::Send(_, message) => Some(message),
        _ => None,
    });
    messages.collect()
}

struct Node<M: Machine> {
    name: NodeId,
    /// The machine before any record is replayed.
    blank: M,
    machine: M,
    log: Vec<M::Record>,
    synced: usize,
    timers: BTreeSet<M::Timer>,
}

pub struct InFlight<T> {
    pub from: NodeId,
    pub to: NodeId,
    pub message: T,
}

/// What the nodes have sent, replied and decided.
pub struct Outputs<T> {
    pub in_flight: VecDeque<InFlight<T>>,
    pub replies: Vec<Reply>,
    pub decisions: BTreeMap<Txn, Outcome>,
}

impl<M: Machine> Node<M> {
    fn new(name: &str, new: impl Fn(Config) -> M) -> Self {
        let peers = NODES.into_iter().filter(|&peer| peer != name).map(NodeId::from).collect();
        let blank = new(Config { name: name.into(), peers, ..Config::default() });
        Self {
            name: name.into(),
            machine: blank.clone(),
            blank,
            log: Vec::new(),
            synced: 0,
            timers: BTreeSet::new(),
        }
    }

    fn step(&mut self, event: Event<M>, outputs: &mut Outputs<M::Message>) {
        for effect in Effects::of(&mut self.machine, event) {
            match effect {
                Effect::Send(to, message) => {
                    let from = self.name.clone();
                    let message = serde_json::from_slice(&crate::json::line(&message)).unwrap();
                    outputs.in_flight.push_back(InFlight { from, to, message });
                }
                Effect::Reply(reply) => outputs.replies.push(reply),
                Effect::Announce(Announcement::Decide { txn, value }) => {
                    let first = *outputs.decisions.entry(txn).or_insert(value);
                    assert_eq!(first, value, "transfer {txn} was decided both ways");
                }
                Effect::Announce(_) => {}
                Effect::Write(record) => self.log.push(record),
                Effect::Force(record) => {
                    self.log.push(record);
                    self.synced = self.log.len();
                }
                Effect::SetTimer(timer, _) => drop(self.timers.insert(timer)),
                Effect::CancelTimer(timer) => drop(self.timers.remove(&timer)),
            }
        }
    }

    fn restart(&mut self, outputs: &mut Outputs<M::Message>) {
        self.machine = self.blank.clone();
        for record in &self.log[..self.synced] {
            self.machine.replay(serde_json::from_slice(&crate::json::line(record)).unwrap());
        }
        self.log = self.machine.checkpoint();
        self.synced = self.log.len();
        self.timers.clear();
        self.step(Event::Start, outputs);
    }

    fn time_out(&mut self, outputs: &mut Outputs<M::Message>) {
        for timer in self.timers.clone() {
            if self.timers.remove(&timer) {
                self.step(Event::Timer(timer), outputs);
            }
        }
    }
}

/// Account 1 is on `p1` and account 2 on `p2`; each opens with 100.
pub struct Cluster<C: Machine, P: Machine> {
    coordinator: Node<C>,
    participants: BTreeMap<&'static str, Node<P>>,
    pub outputs: Outputs<C::Message>,
}

impl<C: Machine, P: Machine<Message = C::Message>> Cluster<C, P> {
    pub fn new(coordinator: impl Fn(Config) -> C, participant: impl Fn(Config) -> P) -> Self {
        let mut outputs =
            Outputs { in_flight: VecDeque::new(), replies: Vec::new(), decisions: BTreeMap::new() };
        let participants = [(1, "p1"), (2, "p2")].map(|(id, name)| {
            let mut node = Node::new(name, &participant);
            let accounts = vec![Account { id, balance: 100, last: None }];
            node.step(Event::Request(Request::Setup { accounts }), &mut outputs);
            (name, node)
        });
        Self {
            coordinator: Node::new("c", coordinator),
            participants: participants.into(),
            outputs,
        }
    }

    /// Asks to move `amount` from account 1 to account 2.
    pub fn transfer(&mut self, txn: Txn, amount: i64) {
        let legs = [(1, "p1", -amount), (2, "p2", amount)]
            .map(|(account, node, delta)| Leg { account, node: node.into(), delta })
            .into();
        self.coordinator.step(Event::Request(Request::Transfer { txn, legs }), &mut self.outputs);
    }

    pub fn read(&mut self, txn: Txn) {
        let nodes = ["p1".into(), "p2".into()].into();
        self.coordinator.step(Event::Request(Request::Read { txn, nodes }), &mut self.outputs);
    }

    pub fn receive(&mut self, from: &str, to: &str, message: C::Message) {
        match self.participants.get_mut(to) {
            Some(node) => node.step(Event::Message(from.into(), message), &mut self.outputs),
            None => self.coordinator.step(Event::Message(from.into(), message), &mut self.outputs),
        }
    }

    /// Delivers in order until only messages that `passes` rejects are in flight.
    pub fn deliver_if(&mut self, passes: impl Fn(&InFlight<C::Message>) -> bool) {
        while let Some(index) = self.outputs.in_flight.iter().position(&passes) {
            let flight = self.outputs.in_flight.remove(index).unwrap();
            self.receive(&flight.from, &flight.to, flight.message);
        }
    }

    /// Delivers as [`Self::deliver_if`] does, and loses the rest.
    pub fn deliver_only(&mut self, passes: impl Fn(&InFlight<C::Message>) -> bool) {
        self.deliver_if(passes);
        self.outputs.in_flight.clear();
    }

    pub fn deliver(&mut self) {
        self.deliver_if(|_| true);
    }

    /// Cuts the power, so that unforced records are lost, and starts the node again.
    pub fn restart(&mut self, name: &str) {
        match self.participants.get_mut(name) {
            Some(node) => node.restart(&mut self.outputs),
            None => self.coordinator.restart(&mut self.outputs),
        }
    }

    /// Fires all of a node's timers.
    pub fn time_out(&mut self, name: &str) {
        match self.participants.get_mut(name) {
            Some(node) => node.time_out(&mut self.outputs),
            None => self.coordinator.time_out(&mut self.outputs),
        }
    }

    /// Fires one running timer of a participant.
    pub fn fire(&mut self, name: &str, timer: P::Timer) {
        let node = self.participants.get_mut(name).unwrap();
        assert!(node.timers.remove(&timer), "{timer:?} is not running");
        node.step(Event::Timer(timer), &mut self.outputs);
    }

    /// The latest reply about `txn`.
    pub fn reply(&self, txn: Txn) -> Option<&Reply> {
        self.outputs.replies.iter().rfind(|reply| reply.txn() == Some(txn))
    }

    pub fn has_failed(&self, txn: Txn) -> bool {
        matches!(self.reply(txn), Some(Reply::Failed { .. }))
    }

    /// The accounts that the read `txn` returned.
    pub fn accounts_read(&self, txn: Txn) -> &[Account] {
        match self.reply(txn) {
            Some(Reply::Balances { accounts, .. }) => accounts,
            other => panic!("the read was answered with {other:?}"),
        }
    }

    /// A participant's balance, committed transfers, and transfers in doubt.
    pub fn inspect(&mut self, name: &str) -> (i64, Vec<Txn>, Vec<Txn>) {
        let node = self.participants.get_mut(name).unwrap();
        node.step(Event::Request(Request::Inspect), &mut self.outputs);
        match self.outputs.replies.pop() {
            Some(Reply::Inspected { accounts, committed, in_doubt }) => {
                (accounts[0].balance, committed, in_doubt)
            }
            other => panic!("inspect was answered with {other:?}"),
        }
    }
}
