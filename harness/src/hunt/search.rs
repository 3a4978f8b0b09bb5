//! Feeds the pool with the planner's trials, and decides which failures to believe.

use std::time::Instant;

use anyhow::Result;
use indoubt_checkers::Property;

use super::evidence::Suspicion;
use super::pool::{Ended, Job};
use super::{Hunt, Status, TrialResult, shrink};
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
                let stats = &self.evidence.stats;
                if let Some(job) = self.unused_faults.as_mut().and_then(|it| it.next(stats)) {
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
            if let Some(ended) = self.unread.pop().or_else(|| self.pool.wait()) {
                found = self.judge(ended, wanted)?;
            }
        }
        // A trial that is slow to settle may be about to fail, so it is allowed to finish.
        let may_wait = found.is_none() && wanted.is_none() && !interrupt::is_requested();
        self.stop_all(if may_wait { Abandon::UnlessSettling } else { Abandon::All });
        while let (None, Some(ended)) = (&found, self.unread.pop()) {
            found = self.judge(ended, wanted)?;
        }
        Ok(found)
    }

    fn judge(
        &mut self,
        Ended { id, schedule, outcome }: Ended,
        wanted: Option<Property>,
    ) -> Result<Option<TrialResult>> {
        self.unused_faults.iter_mut().for_each(|it| it.on_result(id));
        let trial = match outcome {
            Ok(trial) if !trial.may_be_our_load() || wanted.is_some() => trial,
            doubtful => match self.confirm_alone(schedule, doubtful)? {
                Some(again) => again,
                None => return Ok(None),
            },
        };
        self.planner.on_result(id, Some(&trial));
        self.evidence.count(&trial);
        if !trial.failed() {
            self.evidence.keep(trial);
        } else if trial.was_delayed_unasked() {
            self.evidence.keep_unconfirmed(trial);
        } else if wanted.is_none_or(|property| trial.breaks(property)) {
            return Ok(Some(trial));
        }
        Ok(None)
    }

    /// Runs a doubtful trial again with nothing else running. `None` means an interruption.
    fn confirm_alone(
        &mut self,
        schedule: Schedule,
        first: Result<TrialResult>,
    ) -> Result<Option<TrialResult>> {
        self.stop_all(Abandon::All);
        let (mut again, suspicion) = (self.run_alone(&schedule)?, Suspicion::of(first.as_ref()));
        let has_failed = |again: &Option<TrialResult>| again.as_ref().map(TrialResult::failed);
        if let Some(first) = first.ok().filter(TrialResult::failed) {
            if has_failed(&again) == Some(false) {
                // The first failure may have been luck, or the work of an earlier script on its cluster.
                let fresh =
                    first.first_broken().and_then(|it| shrink::on_fresh_cluster(self, &first, it));
                again = self.run_alone(&fresh.map_or(schedule, |fresh| fresh.schedule))?;
            }
            if has_failed(&again) != Some(true) {
                self.evidence.keep_unconfirmed(first);
            }
        }
        if again.as_ref().is_some_and(|again| !again.failed() && !again.may_be_our_load()) {
            self.evidence.note_unconfirmed(suspicion);
            self.pool.run_fewer();
        }
        Ok(again)
    }

    pub(super) fn run_alone(&mut self, schedule: &Schedule) -> Result<Option<TrialResult>> {
        self.run_all(vec![schedule.clone()], None).pop().flatten().transpose()
    }

    /// Stops the trials under way and the idle clusters. The planner may give those trials out again.
    fn stop_all(&mut self, which: Abandon) {
        for ended in self.pool.abandon(which).into_iter().chain(self.pool.stop_idle()) {
            match ended.outcome {
                Ok(_) => self.unread.push(ended),
                Err(_) => {
                    self.unused_faults.iter_mut().for_each(|it| it.on_result(ended.id));
                    self.planner.on_result(ended.id, None);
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
