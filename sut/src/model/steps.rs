//! Gives each node state and input a number, and caches the steps between them.
//! A cluster has far more states than its nodes do, so each step of a machine is run only once.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use super::node::{Node, Output};
use crate::client::{Reply, Request};
use crate::machine::{Event, Machine, NodeId, Txn};

/// A node's position in the case, which variables call its `place`.
pub(super) type NodeIndex = usize;
pub(super) type StateId = u32;
pub(super) type InputId = u32;

/// An [`Event`] for a machine of any type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Input {
    Start,
    Request(Request),
    Message(NodeId, Vec<u8>),
    /// Named by its debug form.
    Timer(String),
    Disconnected(NodeId),
}

/// A node of any machine type, whose states are known by number. It begins in state 0.
pub(super) trait Process: Send {
    fn step(&mut self, state: StateId, input: &Input, syncs: bool) -> (StateId, Vec<Output>);
    fn crashes(&mut self, state: StateId) -> Vec<StateId>;
    fn timers(&self, state: StateId) -> Vec<Input>;
    fn status(&self, state: StateId) -> Status;
    fn inspect(&self, state: StateId) -> Option<Reply>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Up,
    /// Waits for a sync that will never return, and crashes next.
    Stalled,
    Down,
}

struct Interner<T> {
    values: Vec<T>,
    numbers: HashMap<T, u32>,
}

impl<T: Clone + Eq + Hash> Interner<T> {
    fn new() -> Self {
        Self { values: Vec::new(), numbers: HashMap::new() }
    }

    fn number(&mut self, value: T) -> u32 {
        *self.numbers.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    fn get(&self, number: u32) -> &T {
        &self.values[number as usize]
    }
}

pub(super) struct InternedNode<M: Machine> {
    states: Interner<Node<M>>,
    may_fire: fn(&M::Timer) -> bool,
}

impl<M: Machine> InternedNode<M> {
    pub fn new(node: Node<M>, may_fire: fn(&M::Timer) -> bool) -> Self {
        let mut states = Interner::new();
        states.number(node);
        Self { states, may_fire }
    }
}

impl<M: Machine<Record: Send, Timer: Send> + Send> Process for InternedNode<M> {
    fn step(&mut self, state: StateId, input: &Input, syncs: bool) -> (StateId, Vec<Output>) {
        let mut node = self.states.get(state).clone();
        let event = match input.clone() {
            Input::Start => Event::Start,
            Input::Request(request) => Event::Request(request),
            Input::Message(from, line) => {
                Event::Message(from, serde_json::from_slice(&line).unwrap())
            }
            Input::Timer(name) => {
                let timer = node.timers.iter().find(|timer| format!("{timer:?}") == name).cloned();
                Event::Timer(node.timers.take(&timer.unwrap()).unwrap())
            }
            Input::Disconnected(peer) => Event::Disconnected(peer),
        };
        let outputs = node.step(event, syncs);
        (self.states.number(node), outputs)
    }

    fn crashes(&mut self, state: StateId) -> Vec<StateId> {
        let node = self.states.get(state).clone();
        node.crashes().map(|node| self.states.number(node)).collect()
    }

    fn timers(&self, state: StateId) -> Vec<Input> {
        let timers = self.states.get(state).timers.iter().filter(|timer| (self.may_fire)(timer));
        timers.map(|timer| Input::Timer(format!("{timer:?}"))).collect()
    }

    fn status(&self, state: StateId) -> Status {
        match self.states.get(state) {
            node if node.is_stalled() => Status::Stalled,
            node if node.is_up() => Status::Up,
            _ => Status::Down,
        }
    }

    fn inspect(&self, state: StateId) -> Option<Reply> {
        self.states.get(state).inspect()
    }
}

/// What a node does with one input.
pub(super) struct Step {
    pub next: StateId,
    pub stalls: bool,
    pub sends: Vec<(NodeIndex, InputId)>,
    pub outputs: Vec<Output>,
    /// What the node is in doubt about once the step is done.
    pub in_doubt: Vec<Txn>,
}

/// What is known of one state of one node.
pub(super) struct StateInfo {
    pub status: Status,
    pub timers: Vec<InputId>,
    pub inspection: Option<Reply>,
    crashes: Option<Vec<StateId>>,
    /// By input, and then by whether the step syncs.
    steps: Vec<[Option<Arc<Step>>; 2]>,
}

pub(super) struct StepCache {
    pub names: Vec<NodeId>,
    processes: Vec<Box<dyn Process>>,
    views: Vec<Vec<StateInfo>>,
    inputs: Interner<(NodeIndex, Input)>,
}

impl StepCache {
    pub fn new(nodes: Vec<(NodeId, Box<dyn Process>)>) -> Self {
        let views = nodes.iter().map(|_| Vec::new()).collect();
        let (names, processes) = nodes.into_iter().unzip();
        Self { names, processes, views, inputs: Interner::new() }
    }

    pub fn number(&mut self, to: NodeIndex, input: Input) -> InputId {
        self.inputs.number((to, input))
    }

    pub fn input(&self, input: InputId) -> &(NodeIndex, Input) {
        self.inputs.get(input)
    }

    pub fn view(&mut self, place: NodeIndex, state: StateId) -> &mut StateInfo {
        while self.views[place].len() <= state as usize {
            let (process, state) = (&self.processes[place], self.views[place].len() as StateId);
            let timers = process.timers(state).into_iter();
            self.views[place].push(StateInfo {
                status: process.status(state),
                timers: timers.map(|timer| self.inputs.number((place, timer))).collect(),
                inspection: process.inspect(state),
                crashes: None,
                steps: Vec::new(),
            });
        }
        &mut self.views[place][state as usize]
    }

    pub fn crashes(&mut self, place: NodeIndex, state: StateId) -> &[StateId] {
        self.view(place, state);
        let known = &mut self.views[place][state as usize].crashes;
        known.get_or_insert_with(|| self.processes[place].crashes(state))
    }

    pub fn step(
        &mut self,
        place: NodeIndex,
        state: StateId,
        input: InputId,
        syncs: bool,
    ) -> Arc<Step> {
        let known = &mut self.view(place, state).steps;
        if known.len() <= input as usize {
            known.resize(input as usize + 1, [None, None]);
        }
        if let Some(step) = &known[input as usize][syncs as usize] {
            return step.clone();
        }
        let step = Arc::new(self.run(place, state, input, syncs));
        self.view(place, state).steps[input as usize][syncs as usize] = Some(step.clone());
        step
    }

    fn run(&mut self, place: NodeIndex, state: StateId, input: InputId, syncs: bool) -> Step {
        let (next, outputs) = self.processes[place].step(state, &self.inputs.get(input).1, syncs);
        let mut sends = Vec::new();
        for output in &outputs {
            if let Output::Message(to, line) = output {
                assert_ne!(*to, self.names[place], "the runtime has no link from a node to itself");
                let to = self.names.iter().position(|name| name == to).expect("a known peer");
                let message = Input::Message(self.names[place].clone(), line.clone());
                sends.push((to, self.number(to, message)));
            }
        }
        let view = self.view(place, next);
        let stalls = view.status == Status::Stalled;
        let in_doubt = match &view.inspection {
            Some(Reply::Inspected { in_doubt, .. } | Reply::Replica { in_doubt, .. })
                if !stalls =>
            {
                in_doubt.clone()
            }
            _ => Vec::new(),
        };
        Step { next, stalls, sends, outputs, in_doubt }
    }
}
