//! Plays given schedules side by side, each on a fresh cluster, until one fails. Whatever our own
//! load may have caused, a missed point included, is played again alone before it is believed.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use indoubt_checkers::{Gap, What};

use super::Done;
use super::pool::{Ended, Job, Pool};
use super::search::{may_be_our_load, was_delayed_unasked};
use crate::schedule::Schedule;
use crate::system::System;
use crate::trial::{Abandon, interrupt};

pub enum Replayed {
    Failed(Box<Done>),
    /// With any reservations.
    Passed(Vec<String>),
    /// The system does not come to the schedule's point.
    Unreached,
    /// It gave no verdict, for this reason.
    Unjudged(String),
    /// The deadline, an interruption or another's failure came first.
    Unplayed,
}

/// How each schedule went, in order. An error means that the system cannot be run.
pub fn replay(
    system: &Arc<System>,
    schedules: &[&Schedule],
    deadline: Instant,
    tick: &dyn Fn(),
) -> Result<Vec<Replayed>> {
    let mut stage = Stage { pool: Pool::new(system, None), schedules, deadline, tick };
    let mut results: Vec<_> = schedules.iter().map(|_| Replayed::Unplayed).collect();
    let mut doubts = Vec::new();
    for Ended { id, outcome, .. } in stage.play(0..schedules.len()) {
        match outcome {
            Ok(done) if !is_doubtful(&done) => results[id as usize] = judge(done),
            alone if schedules.len() == 1 => results[0] = judge(alone?),
            doubtful => {
                let first =
                    doubtful.ok().and_then(|done| done.findings.violations.first().cloned());
                doubts.push((id as usize, first.map(|violation| violation.property)));
            }
        }
    }
    // Those that broke something go first, since a failure spares us the rest.
    doubts.sort_by_key(|&(index, broken)| (broken.is_none(), index));
    for (index, broken) in doubts {
        if results.iter().any(|result| matches!(result, Replayed::Failed(_))) {
            break;
        }
        let Some(Ended { outcome, .. }) = stage.play(index..index + 1).pop() else { break };
        results[index] = judge(outcome?);
        if let (Replayed::Passed(reservations), Some(property)) = (&mut results[index], broken) {
            reservations.push(format!("it broke `{property}` beside other replays, but not alone"));
        }
    }
    Ok(results)
}

struct Stage<'a> {
    pool: Pool,
    schedules: &'a [&'a Schedule],
    deadline: Instant,
    tick: &'a dyn Fn(),
}

impl Stage<'_> {
    /// Leaves out those that were cut short without a violation.
    fn play(&mut self, mut waiting: std::ops::Range<usize>) -> Vec<Ended> {
        let (count, mut ended, mut has_failure) = (waiting.len(), Vec::new(), false);
        while ended.len() < count
            && !has_failure
            && Instant::now() < self.deadline
            && !interrupt::is_requested()
        {
            while self.pool.has_room()
                && let Some(index) = waiting.next()
            {
                let schedule =
                    Schedule { hunted: true, seeks_bypass: false, ..self.schedules[index].clone() };
                self.pool.submit(Job { id: index as u64, schedule, may_share: false });
            }
            (self.tick)();
            if let Some(one) = self.pool.wait().filter(|_| !interrupt::is_requested()) {
                if let Ok(done) = &one.outcome {
                    has_failure = done.failed() && !is_doubtful(done);
                }
                ended.push(one);
            }
        }
        let which = if has_failure { Abandon::All } else { Abandon::UnlessSettling };
        let late = self.pool.abandon(which).into_iter();
        let stands =
            |done: &Done| !interrupt::is_requested() || (done.failed() && !is_doubtful(done));
        ended.extend(late.filter(|one| one.outcome.as_ref().is_ok_and(stands)));
        ended
    }
}

fn is_doubtful(done: &Done) -> bool {
    may_be_our_load(done) || is_unreached(done)
}

fn is_unreached(done: &Done) -> bool {
    if done.failed() {
        return was_delayed_unasked(done);
    }
    // The first fault of a busy run is one of many, and no more the point than the others.
    done.lacks(Gap::FirstFaultMissed)
        && (!done.schedule.operations.is_empty() || done.faults() == 0)
}

fn judge(done: Done) -> Replayed {
    let is_blind =
        [Gap::NoCommit, Gap::Bypass, Gap::FinalStateUnread].into_iter().any(|gap| done.lacks(gap));
    if is_blind && !done.failed() {
        return Replayed::Unjudged(done.findings.reason.unwrap_or_default());
    } else if done.failed() && is_unreached(&done) {
        let first = &done.findings.violations[0];
        return Replayed::Unjudged(format!(
            "it broke `{}` ({}), but only after a `cut` that never fired had held messages back",
            first.property, first.message
        ));
    } else if is_unreached(&done) {
        return Replayed::Unreached;
    } else if done.failed() {
        return Replayed::Failed(Box::new(done));
    }
    let missed = done.events.iter().filter_map(|event| match &event.what {
        What::Missed { id, fault } => Some(format!("fault {id} (`{fault}`) never took effect")),
        _ => None,
    });
    Replayed::Passed(missed.collect())
}
