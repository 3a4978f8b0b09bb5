//! Busy runs: steady load under random faults. The timer strategy is nothing else, with no fault
//! aimed at a point, and is the baseline against which the guided one is measured.

use std::collections::HashSet;
use std::time::Duration;

use indoubt_nemesis::{RandomScope, Span};

use super::{Coverage, Planner};
use crate::hunt::{Options, TrialResult};
use crate::schedule::Schedule;
use crate::system::System;

/// Short runs reach a verdict soon, and a long one has room for long outages.
const LENGTHS: [Span; 4] =
    [Span::millis(1000), Span::millis(2000), Span::millis(1000), Span::millis(10_000)];

pub struct Timer<'a> {
    system: &'a System,
    base: &'a Schedule,
    interval: Option<Duration>,
    run_length: Option<Duration>,
    planned: u64,
    running: HashSet<u64>,
    coverage: Coverage,
}

impl<'a> Timer<'a> {
    pub fn new(system: &'a System, base: &'a Schedule, options: &Options) -> Self {
        Self {
            system,
            base,
            interval: options.interval,
            run_length: options.run_length,
            planned: 0,
            running: HashSet::new(),
            coverage: Coverage::default(),
        }
    }
}

impl Planner for Timer<'_> {
    fn next(&mut self, _elapsed: Duration) -> Option<Schedule> {
        // A busy run keeps a core at work, except in its outages.
        let most = 2 * std::thread::available_parallelism().map_or(1, usize::from);
        if self.running.len() >= self.run_length.map_or(most, |_| 1) {
            return None;
        }
        let time = self.run_length.map_or(LENGTHS[self.planned as usize % LENGTHS.len()], Span);
        let mut schedule = busy_run(self.system, self.base, self.planned, time, |scope| {
            (scope.aims, scope.gap) = (self.run_length.is_some(), self.interval);
        });
        schedule.paced = self.run_length.is_some();
        self.running.insert(self.planned);
        self.planned += 1;
        Some(schedule)
    }

    fn on_result(&mut self, id: u64, _done: Option<&TrialResult>) {
        self.running.remove(&id);
    }

    fn coverage(&self) -> &Coverage {
        &self.coverage
    }
}

/// The `number`-th busy run of a hunt.
pub fn busy_run(
    system: &System,
    base: &Schedule,
    number: u64,
    time: Span,
    adjust: impl FnOnce(&mut RandomScope),
) -> Schedule {
    let seed = base.seed.wrapping_mul(1000).wrapping_add(number);
    let mut schedule = Schedule { seed, time, hunted: true, ..base.clone() };
    schedule.draw_faults(system, adjust);
    schedule
}
