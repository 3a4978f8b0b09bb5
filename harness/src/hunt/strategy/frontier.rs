//! The plans that wait their turn, cheapest first. Plans of one class differ only in
//! interchangeable nodes or in how they came to the same place, so each class goes once before any
//! goes twice.

use std::collections::{BTreeMap, HashMap, HashSet};

use indoubt_nemesis::FaultKind;
use rand::Rng;

use super::first_round::Pair;
use super::plan::Plan;
use crate::hunt::trace::digest;

/// What each earlier plan of the same class adds to a plan's cost.
const ANOTHER_OF_A_CLASS: f64 = 3.0;
const MOST_OF_A_CLASS: u32 = 4;
/// Beyond this many, the costliest plans are forgotten.
const MOST_WAITING: usize = 20_000;
/// One turn in this many goes to the fault least used so far. Otherwise a slow system, which gets
/// few trials, would meet nothing but crashes.
const RARE_FAULT_EVERY: u64 = 5;
/// A plan that costs more is no likelier to find a bug than a random one, and is dropped.
pub const MOST_COST: f64 = 16.0;

#[derive(Clone)]
pub struct Candidate {
    pub plan: Plan,
    /// The same for plans that try the same thing.
    pub class: u64,
    /// How unlikely it is to find a bug. The cheapest plan goes first.
    pub cost: f64,
    /// Where its last fault is aimed, if that is new in it.
    pub point: Option<String>,
    /// What it would count for in the first round.
    pub pair: Option<Pair>,
}

#[derive(Default)]
pub struct Frontier {
    /// By cost in thousandths, and then by plan.
    waiting: BTreeMap<(i64, u64), Candidate>,
    plans: HashSet<u64>,
    classes: HashMap<u64, u32>,
    popped: u64,
    /// How many of the plans given out ended in each fault.
    uses: BTreeMap<FaultKind, u32>,
}

impl Candidate {
    pub fn new(plan: Plan, class: u64, cost: f64) -> Self {
        Self { plan, class, cost, point: None, pair: None }
    }

    pub fn last_fault(&self) -> Option<FaultKind> {
        self.plan.faults.last().map(|fault| fault.kind)
    }
}

impl Frontier {
    /// Says whether the candidate was taken. The seed shuffles plans of about the same cost.
    pub fn offer(&mut self, mut candidate: Candidate, rng: &mut impl Rng) -> bool {
        let earlier = self.classes.get(&candidate.class).copied().unwrap_or(0);
        candidate.cost += ANOTHER_OF_A_CLASS * f64::from(earlier);
        let plan = digest(&candidate.plan);
        if earlier >= MOST_OF_A_CLASS || candidate.cost > MOST_COST || !self.plans.insert(plan) {
            return false;
        }
        self.classes.insert(candidate.class, earlier + 1);
        self.waiting
            .insert(((candidate.cost * 1000.0) as i64 + rng.random_range(0..700), plan), candidate);
        if self.waiting.len() > MOST_WAITING {
            self.waiting.pop_last();
        }
        true
    }

    /// Takes back a candidate whose trial was not finished.
    pub fn restore(&mut self, candidate: Candidate) {
        self.waiting.insert(((candidate.cost * 1000.0) as i64, digest(&candidate.plan)), candidate);
    }

    pub fn pop(&mut self) -> Option<Candidate> {
        self.popped += 1;
        let uses = |candidate: &Candidate| candidate.last_fault().map(|kind| self.uses.get(&kind));
        let (&key, _) = match self.popped.is_multiple_of(RARE_FAULT_EVERY) {
            true => self.waiting.iter().min_by_key(|(_, candidate)| uses(candidate))?,
            false => self.waiting.first_key_value()?,
        };
        self.take(key)
    }

    /// The cheapest of the `wanted` plans with the fewest faults.
    pub fn pop_where(&mut self, wanted: impl Fn(&Candidate) -> bool) -> Option<Candidate> {
        let wanted = self.waiting.iter().filter(|(_, candidate)| wanted(candidate));
        let (&key, _) = wanted.min_by_key(|(_, candidate)| candidate.plan.faults.len())?;
        self.take(key)
    }

    fn take(&mut self, key: (i64, u64)) -> Option<Candidate> {
        let candidate = self.waiting.remove(&key)?;
        if let Some(kind) = candidate.last_fault() {
            *self.uses.entry(kind).or_default() += 1;
        }
        Some(candidate)
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}
