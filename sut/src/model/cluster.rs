//! The cluster as a stateright model: what can happen next in a state, and what follows from it.
//! A crash within a round is two actions: a step whose sync stalls, and then the crash.

use std::sync::{Mutex, MutexGuard};

use stateright::{Model, Path, Property};

use super::facts::Facts;
use super::network::{Connections, Delivery, Sent};
use super::node::Output;
use super::steps::{Input, InputId, NodeIndex, Process, StateId, Status, Step, StepCache};
use super::{Bounds, Transfers};
use crate::bank::Account;
use crate::client::{Leg, Reply, Request};
use crate::machine::NodeId;

const MAX_NODES: usize = 8;
pub(super) const OPENING_BALANCE: i64 = 120;

/// The properties that a case is held to.
pub(super) type Properties = fn(Bounds) -> Vec<Property<Cluster>>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State {
    pub nodes: [StateId; MAX_NODES],
    pub facts: Facts,
    /// Used by a lossy network.
    sent: Sent,
    /// Used by an ordered network.
    connections: Connections,
    requests: u8,
    crashes: u8,
    timeouts: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Step { input: InputId, source: Source, syncs: bool },
    Crash { place: NodeIndex, kept: usize },
}

/// Where a step's input comes from, and so what the step uses up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Nothing,
    Request,
    Timeout,
    InFlight(usize),
    BrokenLink(usize),
}

pub(super) struct Cluster {
    pub bounds: Bounds,
    pub participants: Vec<NodeIndex>,
    /// What one transfer adds to each participant's account.
    pub deltas: Vec<i64>,
    /// If the participants are replicas, which all hold every account: how many a transfer writes.
    pub writers: Option<usize>,
    properties: Properties,
    size: usize,
    requests: Vec<InputId>,
    starts: Vec<InputId>,
    initial: State,
    steps: Mutex<StepCache>,
}

impl Cluster {
    pub fn new(
        nodes: Vec<(NodeId, Box<dyn Process>)>,
        bounds: Bounds,
        properties: Properties,
        writers: Option<usize>,
    ) -> Self {
        let size = nodes.len();
        assert!(size <= MAX_NODES);
        let mut steps = StepCache::new(nodes);
        let mut cluster = Self {
            bounds,
            participants: Vec::new(),
            deltas: Vec::new(),
            writers,
            properties,
            size,
            requests: Vec::new(),
            starts: (0..size).map(|place| steps.number(place, Input::Start)).collect(),
            initial: State::default(),
            steps: Mutex::new(steps),
        };
        for place in 0..size {
            cluster.set_up(place);
        }
        cluster.plan_transfers();
        cluster
    }

    pub fn steps(&self) -> MutexGuard<'_, StepCache> {
        self.steps.lock().unwrap()
    }

    fn set_up(&mut self, place: NodeIndex) {
        let ids = if self.writers.is_some() { 1..self.size } else { place..place + 1 };
        let open = |id| Account { id: id as u64, balance: OPENING_BALANCE, last: None };
        let accounts = ids.map(open).collect();
        let mut state = self.initial.clone();
        for input in [Input::Start, Input::Request(Request::Setup { accounts })] {
            let input = self.steps().number(place, input);
            let step = self.steps().step(place, state.nodes[place], input, true);
            self.apply(&mut self.steps(), &mut state, place, &step);
            if step.outputs.contains(&Output::Reply(Reply::Ready)) {
                self.participants.push(place);
            }
        }
        self.initial = state;
    }

    fn plan_transfers(&mut self) {
        let (count, amount) = match self.bounds.transfers {
            Transfers::Affordable => (1, OPENING_BALANCE / 2),
            Transfers::Overdrawn => (1, OPENING_BALANCE * 2),
            Transfers::Rivals => (2, OPENING_BALANCE * 2 / 3),
        };
        let steps = self.steps.get_mut().unwrap();
        let payees = self.participants.len() as i64 - 1;
        let share = amount / payees;
        let legs = self.participants.iter().enumerate().map(|(index, &place)| Leg {
            account: place as u64,
            node: steps.names[place].clone(),
            delta: if index == 0 { -share * payees } else { share },
        });
        let legs: Vec<_> = legs.collect();
        let request = |txn| Input::Request(Request::Transfer { txn, legs: legs.clone() });
        self.requests = (1..=count).map(|txn| steps.number(0, request(txn))).collect();
        self.deltas = legs.iter().map(|leg| leg.delta).collect();
    }

    fn is_lossy(&self) -> bool {
        self.bounds.delivery == Delivery::Lossy
    }

    fn apply(&self, steps: &mut StepCache, state: &mut State, place: NodeIndex, step: &Step) {
        state.nodes[place] = step.next;
        state.facts.note(place, step);
        for &(to, input) in &step.sends {
            if self.is_lossy() {
                state.sent.insert(input);
            } else {
                let is_up = steps.view(to, state.nodes[to]).status != Status::Down;
                state.connections.send(place, to, input, is_up);
            }
        }
    }

    /// All that could reach a node next, whatever the bounds.
    fn inputs(&self, steps: &mut StepCache, state: &State) -> Vec<(InputId, Source)> {
        let mut inputs = Vec::with_capacity(64);
        if let Some(&request) = self.requests.get(usize::from(state.requests)) {
            inputs.push((request, Source::Request));
        }
        for &input in &state.sent.0 {
            inputs.push((input, Source::Nothing));
        }
        for (index, input) in state.connections.heads() {
            inputs.push((input, Source::InFlight(index)));
        }
        for (index, &(from, to)) in state.connections.broken.iter().enumerate() {
            let input = Input::Disconnected(steps.names[usize::from(to)].clone());
            inputs.push((steps.number(from.into(), input), Source::BrokenLink(index)));
        }
        for place in 0..self.size {
            let view = steps.view(place, state.nodes[place]);
            if view.status == Status::Down {
                inputs.push((self.starts[place], Source::Nothing));
            }
            for &timer in &view.timers {
                inputs.push((timer, Source::Timeout));
            }
        }
        inputs
    }

    /// Whether a step adds anything to the network or the facts.
    fn adds_anything(state: &State, place: NodeIndex, step: &Step) -> bool {
        let mut facts = state.facts;
        facts.note(place, step);
        facts != state.facts || step.sends.iter().any(|&(_, input)| !state.sent.contains(input))
    }

    /// A trace, one action to a line, with what each made its node say.
    pub fn trace(&self, path: Path<State, Action>) -> String {
        let mut steps = self.steps();
        let lines = path.into_vec().into_iter().filter_map(|(state, action)| match action? {
            Action::Crash { place, kept } => {
                Some(format!("{} crashes and keeps {kept} unsynced records\n", steps.names[place]))
            }
            Action::Step { input: id, syncs, .. } => {
                let (place, input) = steps.input(id).clone();
                let input = match input {
                    Input::Message(from, line) => format!("{} from {from}", text(&line)),
                    input => format!("{input:?}"),
                };
                let stall = if syncs { "" } else { ", and its sync stalls" };
                let mut lines = format!("{} gets {input}{stall}\n", steps.names[place]);
                for output in &steps.step(place, state.nodes[place], id, syncs).outputs {
                    lines += &match output {
                        Output::Message(to, line) => format!("    {} to {to}\n", text(line)),
                        Output::Reply(reply) => format!("    replies {reply:?}\n"),
                        Output::Announcement(event) => format!("    announces {event:?}\n"),
                    };
                }
                Some(lines)
            }
        });
        lines.collect()
    }
}

fn text(line: &[u8]) -> &str {
    str::from_utf8(line).unwrap().trim_end()
}

impl Model for Cluster {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![self.initial.clone()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let steps = &mut *self.steps();
        let mut statuses = [Status::Up; MAX_NODES];
        // A node that must act before any other: one whose sync has stalled, since it can only
        // finish its round and crash, or one that is down on a lossy network, where that looks the
        // same as lost messages.
        let mut urgent = None;
        for (place, status) in statuses.iter_mut().enumerate().take(self.size) {
            *status = steps.view(place, state.nodes[place]).status;
            if *status == Status::Stalled || (*status == Status::Down && self.is_lossy()) {
                urgent = Some(place);
            }
        }
        let may_crash = state.crashes < self.bounds.crashes;
        for (input, source) in self.inputs(steps, state) {
            let place = steps.input(input).0;
            let (node, status) = (state.nodes[place], statuses[place]);
            if urgent.is_some_and(|urgent| urgent != place)
                || (status == Status::Down && input != self.starts[place])
            {
                continue;
            }
            let is_allowed = source != Source::Timeout || state.timeouts < self.bounds.timeouts;
            if status == Status::Stalled {
                let step = steps.step(place, node, input, false);
                if is_allowed
                    && !step.outputs.is_empty()
                    && Self::adds_anything(state, place, &step)
                {
                    actions.push(Action::Step { input, source, syncs: false });
                }
                continue;
            }
            let step = steps.step(place, node, input, true);
            if self.is_lossy() && step.next == node && source != Source::Request {
                // A step that only adds messages to a lossy network rules out no later step. So
                // take it at once, and skip the other interleavings.
                if Self::adds_anything(state, place, &step) {
                    actions.clear();
                    return actions.push(Action::Step {
                        input,
                        source: Source::Nothing,
                        syncs: true,
                    });
                }
            } else if is_allowed {
                actions.push(Action::Step { input, source, syncs: true });
                if may_crash && steps.step(place, node, input, false).stalls {
                    actions.push(Action::Step { input, source, syncs: false });
                }
            }
        }
        for (place, &status) in statuses.iter().enumerate().take(self.size) {
            if may_crash && status != Status::Down && urgent.is_none_or(|urgent| urgent == place) {
                let choices = 0..steps.crashes(place, state.nodes[place]).len();
                actions.extend(choices.map(|kept| Action::Crash { place, kept }));
            }
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let steps = &mut *self.steps();
        let mut state = state.clone();
        match action {
            Action::Step { input, source, syncs } => {
                match source {
                    Source::Nothing => {}
                    Source::Request => state.requests += 1,
                    Source::Timeout => state.timeouts += 1,
                    Source::InFlight(index) => state.connections.take(index),
                    Source::BrokenLink(index) => drop(state.connections.broken.remove(index)),
                }
                let place = steps.input(input).0;
                let step = steps.step(place, state.nodes[place], input, syncs);
                self.apply(steps, &mut state, place, &step);
            }
            Action::Crash { place, kept } => {
                state.nodes[place] = steps.crashes(place, state.nodes[place])[kept];
                state.connections.crash(place);
                state.crashes += 1;
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        (self.properties)(self.bounds)
    }
}
