//! Feeds the pool with the planner's trials, and decides which failures to believe.

use std::time::Instant;

use anyhow::Result;
use indoubt_checkers::{Cause, Gap, Property, Violation, What};
use indoubt_nemesis::Effect;

use super::pool::{Ended, Job, TrialResult};
use super::{Hunt, Status, evidence, shrink};
use crate::schedule::Schedule;
use crate::trial::{Abandon, interrupt};

impl Hunt<'_> {
    /// Runs trials until one fails, with the `wanted` property if there is one.
    pub(super) fn search(
        &mut self,
        deadline: Instant,
        wanted: Option<Property>,
    ) -> Result<Option<TrialResult>> {
        let mut found = None;
        // Even the smallest budget must see one trial through, or there would be nothing to show.
        while found.is_none()
            && !self.evidence.is_hopeless()
            && (Instant::now() < deadline || !(self.shrinking || self.evidence.has_example()))
            && !interrupt::is_requested()
        {
            while self.pool.has_room() {
                let owed =
                    self.unused_faults.as_mut().and_then(|owed| owed.next(&self.evidence.stats));
                if let Some(job) = owed {
                    self.pool.submit(job);
                    continue;
                }
                let Some(mut schedule) = self.planner.next(self.began.elapsed()) else { break };
                schedule.closing_crash &= !self.spares_closing_crash;
                let may_share = !schedule.operations.is_empty() && !schedule.inspects_sockets;
                self.pool.submit(Job { id: self.planned, schedule, may_share });
                self.planned += 1;
            }
            self.show();
            if let Some(ended) = self.unjudged.pop().or_else(|| self.pool.wait()) {
                found = self.judge(ended, wanted)?;
            }
        }
        // The trials that are slow to settle are the very ones that may be about to fail.
        let may_wait = found.is_none() && wanted.is_none() && !interrupt::is_requested();
        self.clear(if may_wait { Abandon::UnlessSettling } else { Abandon::All });
        while let (None, Some(ended)) = (&found, self.unjudged.pop()) {
            found = self.judge(ended, wanted)?;
        }
        Ok(found)
    }

    fn judge(
        &mut self,
        Ended { id, schedule, outcome }: Ended,
        wanted: Option<Property>,
    ) -> Result<Option<TrialResult>> {
        self.unused_faults.iter_mut().for_each(|unused_faults| unused_faults.hear(id));
        let trial = match outcome {
            Ok(trial) if !may_be_our_load(&trial) || wanted.is_some() => trial,
            doubtful => match self.second_look(schedule, doubtful)? {
                Some(again) => again,
                None => return Ok(None),
            },
        };
        self.planner.hear(id, Some(&trial));
        self.evidence.count(&trial);
        if wanted.map_or(trial.failed(), |property| trial.breaks(property))
            && !was_delayed_unasked(&trial)
        {
            return Ok(Some(trial));
        }
        self.evidence.keep(trial);
        Ok(None)
    }

    /// Runs a doubtful trial again with nothing else running. `None` means an interruption.
    fn second_look(
        &mut self,
        mut schedule: Schedule,
        first: Result<TrialResult>,
    ) -> Result<Option<TrialResult>> {
        self.clear(Abandon::All);
        let (mut again, doubt) = (self.run_alone(&schedule)?, evidence::Doubt::of(first.as_ref()));
        if let (Ok(first), Some(false)) = (first, again.as_ref().map(TrialResult::failed))
            && let Some(property) =
                first.findings.violations.first().map(|violation| violation.property)
        {
            // It may be a matter of luck, or of what an earlier script left on its cluster.
            schedule = shrink::alone(self, first, property).schedule;
            again = self.run_alone(&schedule)?;
        }
        if again.as_ref().is_some_and(|again| !again.failed() && !may_be_our_load(again)) {
            self.evidence.dismiss(doubt);
            self.pool.ease();
        }
        Ok(again)
    }

    pub(super) fn run_alone(&mut self, schedule: &Schedule) -> Result<Option<TrialResult>> {
        self.run_all(vec![schedule.clone()], None).pop().flatten().transpose()
    }

    /// Stops the trials under way and the idle clusters. The planner may give those trials out again.
    fn clear(&mut self, which: Abandon) {
        for ended in self.pool.abandon(which).into_iter().chain(self.pool.cool()) {
            match ended.outcome {
                Ok(_) => self.unjudged.push(ended),
                Err(_) => {
                    self.unused_faults
                        .iter_mut()
                        .for_each(|unused_faults| unused_faults.hear(ended.id));
                    self.planner.hear(ended.id, None);
                }
            }
        }
    }

    /// Runs these and nothing else. Those that the deadline cuts off are `None`.
    pub(super) fn run_all(
        &mut self,
        schedules: Vec<Schedule>,
        deadline: Option<Instant>,
    ) -> Vec<Option<Result<TrialResult>>> {
        let mut results: Vec<_> = schedules.iter().map(|_| None).collect();
        let mut waiting = (0..).zip(schedules).peekable();
        while results.iter().any(Option::is_none)
            && deadline.is_none_or(|deadline| Instant::now() < deadline)
            && !interrupt::is_requested()
        {
            while let Some((id, schedule)) = waiting.next_if(|_| self.pool.has_room()) {
                self.pool.submit(Job { id, schedule, may_share: false });
            }
            self.show();
            if let Some(Ended { id, outcome, .. }) = self.pool.wait() {
                results[id as usize] = Some(outcome);
            }
        }
        self.pool.abandon(Abandon::All);
        results
    }

    fn show(&self) {
        (self.watch)(self.status());
    }

    pub(super) fn status(&self) -> Status<'_> {
        Status {
            stats: &self.evidence.stats,
            is_last: false,
            found: None,
            elapsed: self.began.elapsed(),
            left: self.deadline.saturating_duration_since(Instant::now()),
            shrinking: self.shrinking,
            trials: self.evidence.trials,
            coverage: self.planner.coverage(),
        }
    }
}

/// Whether all that is wrong is that something took too long, as trials side by side can cause.
pub fn may_be_our_load(trial: &TrialResult) -> bool {
    let is_slowness = |violation: &Violation| match violation.property {
        Property::Termination | Property::NonBlocking | Property::NonTriviality => true,
        Property::Recovery => violation.cause() == Some(Cause::SlowStart),
        _ => false,
    };
    let violations = &trial.findings.violations;
    violations.iter().all(is_slowness)
        && (!violations.is_empty()
            || trial.lacks(Gap::NoCommit)
            || trial.lacks(Gap::FinalStateUnread))
}

/// A cut that never fired may have held messages for seconds, which is a fault of its own.
pub fn was_delayed_unasked(trial: &TrialResult) -> bool {
    let missed_a_cut = |what: &What| matches!(what, What::Missed { id, .. } if trial.schedule.faults[*id as usize - 1].when.cut);
    !trial.schedule.selected.iter().any(|kind| kind.effect() == Effect::Slow)
        && trial.events.iter().any(|event| missed_a_cut(&event.what))
}
