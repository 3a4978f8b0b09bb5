//! The schedules of a comparison. Each is an ordinary one, so `replay` runs it again.

use std::sync::Arc;
use std::time::Duration;

use indoubt_checkers::{Name, Role};
use indoubt_nemesis::{Disk, Fault, FaultKind, Span, Trigger};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::schedule::{Operation, Schedule, Selection};
use crate::system::System;
use crate::system::workload::{MOST_ACCOUNTS, WorkloadSettings};
use crate::workload::bank;

const CLIENTS: u32 = 4;
const FEWEST_ACCOUNTS: u32 = 24;
/// So much that no script runs an account dry.
const BALANCE: i64 = 1_000_000;

/// Before a script's first transfer, so that the last of the calm phase has passed.
const LEAD_IN: Duration = Duration::from_millis(100);
/// The most that a script may take beyond its plan.
const OVERTIME: Duration = Duration::from_secs(60);

pub const LONE_TRANSFERS: u32 = 12;
/// After each lone transfer and after the last, for the work that follows the reply.
const LONE_GAP: Duration = Duration::from_millis(30);
const LONE_LINGER: Span = Span::millis(200);

/// Each has a client of its own, so that neither quick refusals nor long waits change how many begin.
const OUTAGE_TRANSFERS: u32 = 12;

const PACED_CLIENTS: u32 = 6;
const PACE: Duration = Duration::from_millis(80);
const MOST_LEGS: u32 = 6;
/// Each node goes down once in about this time.
const PERIOD: Duration = Duration::from_secs(2);
pub const DOWN_PERCENT: u32 = 10;

/// What is the same for every system.
#[derive(Clone, Copy)]
pub struct Terms {
    pub seed: u64,
    pub time: Span,
    pub workload: WorkloadSettings,
}

impl Terms {
    pub fn new(systems: &[Arc<System>], seed: u64, time: Span) -> Self {
        let holders = systems.iter().map(|system| system.participants().len() as u32).max();
        let accounts = (holders.unwrap_or(0) * PACED_CLIENTS).clamp(FEWEST_ACCOUNTS, MOST_ACCOUNTS);
        let max_legs = systems.iter().map(|system| system.workload.max_legs).min().unwrap_or(2);
        let max_legs = max_legs.min(accounts);
        let workload =
            WorkloadSettings { clients: CLIENTS, accounts, balance: BALANCE, max_legs, rate: None };
        Self { seed, time, workload }
    }
}

pub struct Scenarios<'a> {
    system: &'a System,
    terms: Terms,
    holders: Vec<Name>,
}

impl<'a> Scenarios<'a> {
    pub fn new(system: &'a System, terms: Terms) -> Self {
        Self { system, terms, holders: system.participants() }
    }

    /// Steady load, on the real disk.
    pub fn speed(&self) -> Schedule {
        let Terms { seed, time, workload } = self.terms;
        let calm = Schedule::calm(self.system, Selection::default(), seed, time);
        Schedule { workload, closing_crash: false, ..calm }
    }

    /// One transfer at a time, so that nothing is batched. Each is like an outage's first.
    pub fn lone_transfers(&self) -> Schedule {
        let step = |round: u32| {
            let wait = if round == 0 { LEAD_IN } else { LONE_GAP };
            self.transfer(0, 0, self.terms.workload.max_legs, Trigger::at(wait))
        };
        let mut schedule = self.script((0..LONE_TRANSFERS).map(step).collect(), Vec::new());
        schedule.linger = LONE_LINGER;
        schedule.watch_syncs = Disk::availability().is_ok();
        schedule
    }

    /// A fault at the `midpoint` of one transfer. Others begin over the first two thirds of it,
    /// which leaves the last of them time to commit.
    pub fn outage(&self, kind: FaultKind, victim: Name, mut midpoint: Trigger) -> Schedule {
        midpoint.at = Span(LEAD_IN / 2);
        let mut fault = Fault::new(kind, midpoint);
        fault.nodes = vec![victim];
        fault.length = Some(self.terms.time);
        let first = self.transfer(0, 0, self.terms.workload.max_legs, Trigger::at(LEAD_IN));
        let others = (1..=OUTAGE_TRANSFERS).map(|client| {
            let mut when = Trigger::at(self.terms.time.0 * 2 / 3 * client / OUTAGE_TRANSFERS);
            when.began = Some(1);
            self.transfer(client, client, 2, when)
        });
        self.script([first].into_iter().chain(others).collect(), vec![fault])
    }

    /// Paced transfers of every size in turn, while each node fails now and then.
    pub fn now_and_then(&self) -> Schedule {
        let time = self.terms.time.0 * 2;
        let most_legs = (self.holders.len() as u32).clamp(2, MOST_LEGS);
        let mut rng = ChaCha8Rng::seed_from_u64(self.terms.seed);
        let mut operations = Vec::new();
        for round in 0..time.div_duration_f64(PACE) as u32 {
            for client in 0..PACED_CLIENTS {
                let wait = if round == 0 { PACE * client / PACED_CLIENTS } else { PACE };
                let legs = 2 + (round + client) % (most_legs - 1);
                let first = rng.random::<u16>().into();
                operations.push(self.transfer(client, first, legs, Trigger::at(wait)));
            }
        }
        let mut schedule = self.script(operations, self.failures(time));
        schedule.time = Span(time);
        schedule.workload.max_legs = most_legs;
        schedule
    }

    /// The first coordinator: a node or, failing that, a driver.
    pub fn coordinator(&self) -> Option<Name> {
        let node = self.system.nodes.iter().find(|node| node.role == Role::Coordinator);
        let driver = || self.speed().coordinators(self.system).into_iter().next();
        node.map(|node| node.name.clone()).or_else(driver)
    }

    /// The node that the first transfer credits or, of a group, the first replica.
    pub fn participant(&self) -> Name {
        self.nodes_holding(1).swap_remove(0)
    }

    /// The nodes that hold the accounts of a script's first transfer.
    pub fn first_touched(&self) -> Vec<Name> {
        (0..self.terms.workload.max_legs).flat_map(|account| self.nodes_holding(account)).collect()
    }

    fn nodes_holding(&self, account: u32) -> Vec<Name> {
        let holder = &self.holders[account as usize % self.holders.len()];
        self.system.members(holder).map(|node| self.system.nodes[node].name.clone()).collect()
    }

    /// A node's times depend only on the seed, its role and its rank in that role, so that the
    /// second participant of every system fails at the same moments.
    fn failures(&self, time: Duration) -> Vec<Fault> {
        let periods = (time.div_duration_f64(PERIOD).round() as u32).max(1);
        let period = time / periods;
        let down = period * DOWN_PERCENT / 100;
        let mut faults = Vec::new();
        for (index, node) in self.system.nodes.iter().enumerate() {
            let rank = self.system.nodes[..index].iter().filter(|it| it.role == node.role).count();
            let mut rng = ChaCha8Rng::seed_from_u64(self.terms.seed);
            rng.set_stream((node.role as u64 + 1) << 32 | rank as u64);
            for number in 0..periods {
                let at = period * number + (period - down).mul_f64(rng.random());
                let mut fault = Fault::new(FaultKind::Kill, Trigger::at(at));
                fault.nodes = vec![node.name.clone()];
                fault.length = Some(Span(down));
                faults.push(fault);
            }
        }
        faults.sort_by_key(|fault| fault.when.at);
        faults
    }

    fn script(&self, operations: Vec<Operation>, faults: Vec<Fault>) -> Schedule {
        let mut schedule = Schedule {
            time: Span(self.terms.time.0 + OVERTIME),
            selected: faults.iter().take(1).map(|fault| fault.kind).collect(),
            is_handpicked: true,
            operations,
            faults,
            ..self.speed()
        };
        schedule.fit_clients();
        schedule
    }

    /// Moves one unit to each later leg, on consecutive holders from the `first`. Accounts are
    /// dealt round the holders, and each client keeps to one round of them as far as they go.
    fn transfer(&self, client: u32, first: u32, legs: u32, when: Trigger) -> Operation {
        let width = (self.holders.len() as u32).max(legs);
        let base = client % (self.terms.workload.accounts / width) * width;
        let delta = |leg| if leg == 0 { 1 - i64::from(legs) } else { 1 };
        let legs = (0..legs).map(|leg| (base + (first + leg) % width, delta(leg)));
        Operation { when: Some(when), ..bank::transfer(client, legs) }
    }
}
