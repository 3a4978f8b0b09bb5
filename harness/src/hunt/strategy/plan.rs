//! A plan is a short script with up to a few faults. This file makes plans into schedules, and
//! has the lengths of time that they are built from.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use indoubt_checkers::Name;
use indoubt_nemesis::{Aim, Fault, FaultKind, Span, Trigger, is_selected};

use crate::schedule::{Operation, Schedule};
use crate::system::System;
use crate::workload::{self, Workload};

/// The most faults in one aimed plan.
pub const MOST_FAULTS: usize = 3;
/// The least for an outage that is meant to cross a system's first timeouts.
const SHORTEST_OUTAGE: Duration = Duration::from_millis(100);
/// A short wait must stay under the timeouts that no outage reveals, such as that of a lock.
/// Those are seldom shorter than this.
const LONGEST_SHORT_WAIT: Span = Span::millis(35);
/// How many first reactions to an outage are enough to know a system's timeouts by.
const REACTIONS: usize = 32;
/// How long the system is watched with no load: enough to hear most heartbeats twice.
pub const IDLE_BASELINE: Span = Span::millis(1200);

#[derive(Clone, PartialEq, Hash)]
pub struct Plan {
    pub operations: Vec<Operation>,
    pub faults: Vec<Fault>,
    pub closing_crash: bool,
}

/// What a hunt knows of its system.
pub struct Knowledge<'a> {
    pub system: &'a System,
    pub base: &'a Schedule,
    pub workload: Rc<dyn Workload>,
    /// Every aim of every selected fault.
    pub aims: Vec<(FaultKind, Aim)>,
    /// How long the system stayed silent in an outage before it did something new.
    reactions: Vec<Duration>,
}

impl<'a> Knowledge<'a> {
    pub fn new(system: &'a System, base: &'a Schedule) -> Self {
        let of =
            |&kind: &FaultKind| kind.aims(&base.selected).into_iter().map(move |aim| (kind, aim));
        let aims = base.selected.iter().flat_map(of).collect();
        Self { system, base, aims, workload: workload::new(base.workload), reactions: Vec::new() }
    }

    pub fn learn_reaction(&mut self, silence: Duration) {
        if self.reactions.len() < REACTIONS {
            self.reactions
                .insert(self.reactions.partition_point(|&known| known < silence), silence);
        }
    }

    /// Well past the timeouts seen so far.
    pub fn outage(&self) -> Span {
        let settle = self.system.settle();
        let median = self.reactions.get(self.reactions.len() / 2);
        let length = median.map_or(settle / 10, |&silence| silence * 3);
        Span::millis(length.max(SHORTEST_OUTAGE).min(settle).as_millis() as u64)
    }

    /// Long enough for what can happen at once to happen, and under every timeout seen.
    pub fn short_wait(&self) -> Span {
        Span::millis(self.outage().0.as_millis() as u64 / 10).min(LONGEST_SHORT_WAIT)
    }

    /// Past every timeout that the system can have, and long enough to see whether survivors are blocked.
    pub fn longest_outage(&self) -> Span {
        Span(self.system.settle() + Duration::from_millis(100))
    }

    /// The selected crash that loses the most.
    pub fn crash(&self) -> Option<FaultKind> {
        self.base.hardest_crash()
    }

    pub fn is_node(&self, end: &Name) -> bool {
        self.system.nodes.iter().any(|node| node.name == *end)
    }

    /// Whether a fault of nodes can.
    pub fn can_hit(&self, end: &Name) -> bool {
        self.is_node(end) || (self.system.coordinates && is_selected("clients", end))
    }

    /// All the nodes. Where drivers coordinate, also the clients among `ends`, or else `client0`.
    pub fn targets<'n>(&self, ends: impl IntoIterator<Item = &'n Name>) -> Vec<Name> {
        let mut targets = self.system.node_names();
        if self.system.coordinates {
            let clients: BTreeSet<&Name> =
                ends.into_iter().filter(|end| is_selected("clients", end)).collect();
            targets.extend(clients.is_empty().then(|| "client0".into()));
            targets.extend(clients.into_iter().cloned());
        }
        targets
    }

    /// The plan that leaves the system idle for a while, to learn its heartbeats.
    pub fn idle_baseline(&self) -> Plan {
        let late_read =
            Operation { when: Some(Trigger::at(IDLE_BASELINE)), ..self.workload.read_all(0) };
        Plan { operations: vec![late_read], faults: Vec::new(), closing_crash: false }
    }

    /// The fault-free plans, each with the cost of aiming at it.
    pub fn openings(&self) -> Vec<(Plan, f64)> {
        let plan = |operations| Plan { operations, faults: Vec::new(), closing_crash: true };
        let openings = self.workload.openings().into_iter();
        openings.map(|opening| (plan(opening.script), opening.cost)).collect()
    }

    pub fn schedule(&self, plan: Plan) -> Schedule {
        let Plan { operations, faults, closing_crash } = plan;
        let mut schedule = Schedule {
            time: Span(self.longest_outage().0 * (MOST_FAULTS as u32 + 1) + self.system.timeout),
            patience: Some(Span(self.system.settle().min(self.outage().0 * 4))),
            linger: if faults.is_empty() { self.short_wait() } else { Span(self.outage().0 / 2) },
            is_handpicked: true,
            hunted: true,
            operations,
            faults,
            closing_crash,
            ..self.base.clone()
        };
        schedule.fit_clients();
        schedule
    }
}

impl Plan {
    /// The plan with more operations, on clients of their own, that begin at a trigger.
    pub fn joined_by(&self, operations: Vec<Operation>, when: &Trigger) -> Self {
        let mut plan = self.clone();
        let waiting = |step| Operation { when: Some(when.clone()), ..step };
        plan.operations.extend(operations.into_iter().map(waiting));
        plan
    }

    pub fn free_client(&self) -> u32 {
        self.operations.iter().map(|step| step.client + 1).max().unwrap_or(0)
    }
}

/// The moment when fault `number` has taken effect, or a while after that.
pub fn began(number: usize, later: Span) -> Trigger {
    let mut trigger = Trigger::at(later);
    trigger.began = Some(number);
    trigger
}

/// The moment when fault `number` is over and its victims are back, or a while after that.
pub fn recovered(number: usize, later: Span) -> Trigger {
    let mut trigger = Trigger::at(later);
    (trigger.ended, trigger.up) = (Some(number), true);
    trigger
}
