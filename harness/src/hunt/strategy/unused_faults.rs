//! Busy runs of just those faults that have yet to take effect in a hunt. The planner goes where
//! bugs are likeliest, and on a slow system may never get round to some kind of fault.

use std::time::{Duration, Instant};

use indoubt_checkers::Stats;
use indoubt_nemesis::Span;

use super::timer::busy_run;
use crate::hunt::pool::Job;
use crate::schedule::Schedule;
use crate::system::System;

/// These runs begin only after a quarter of the budget.
const BUDGET_PARTS: u32 = 4;
const TIME: Span = Span::millis(1000);
/// The id of their jobs, which no planner's count reaches.
const ID: u64 = u64::MAX - 1;

pub struct UnusedFaults<'a> {
    system: &'a System,
    base: &'a Schedule,
    due: Instant,
    given: u64,
    is_running: bool,
}

impl<'a> UnusedFaults<'a> {
    pub fn new(system: &'a System, base: &'a Schedule, budget: Duration) -> Self {
        let due = Instant::now() + budget / BUDGET_PARTS;
        Self { system, base, due, given: 0, is_running: false }
    }

    /// One run at a time, for as long as `stats` lacks a fault.
    pub fn next(&mut self, stats: &Stats) -> Option<Job> {
        if self.is_running || Instant::now() < self.due {
            return None;
        }
        let mut base = self.base.clone();
        base.selected.retain(|kind| !stats.faults_by_name.contains_key(kind.name()));
        if base.selected.is_empty() {
            return None;
        }
        (self.given, self.is_running) = (self.given + 1, true);
        let mut schedule = busy_run(self.system, &base, self.given, TIME, |_| {});
        // The closing crash, and what counts as asked for, are those of any other trial.
        (schedule.selected, schedule.inspects_sockets) = (self.base.selected.clone(), false);
        Some(Job { id: ID, schedule, may_share: false })
    }

    /// Hears that some trial has ended, in whatever way.
    pub fn on_result(&mut self, id: u64) {
        self.is_running &= id != ID;
    }
}

#[cfg(test)]
mod tests {
    use indoubt_nemesis::FaultKind;

    use super::*;
    use crate::schedule::Selection;

    #[test]
    fn only_the_faults_that_are_lacking_get_runs_and_one_at_a_time() {
        let system = System::load("2pc", &[]).unwrap();
        let selection = Selection::new(&system, Some(&["kill".into(), "pause".into()])).unwrap();
        let base = Schedule::calm(&system, selection, 1, Span::ZERO);
        let (mut unused_faults, mut stats) =
            (UnusedFaults::new(&system, &base, Duration::ZERO), Stats::default());
        stats.faults_by_name.insert("kill".into(), 1);

        let Job { id, schedule, .. } = unused_faults.next(&stats).unwrap();
        assert!(!schedule.faults.is_empty());
        assert!(schedule.faults.iter().all(|fault| fault.kind == FaultKind::Pause));
        assert!(unused_faults.next(&stats).is_none());
        unused_faults.on_result(id);
        assert!(unused_faults.next(&stats).is_some());

        unused_faults.on_result(id);
        stats.faults_by_name.insert("pause".into(), 1);
        assert!(unused_faults.next(&stats).is_none());
    }
}
