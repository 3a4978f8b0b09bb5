//! Plays given schedules side by side, each on a fresh cluster, until one fails. Whatever our own
//! load may have caused, a missed point included, is played again alone before it is believed.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use indoubt_checkers::{Gap, What};

use super::TrialResult;
use super::pool::{Ended, Job, Pool};
use crate::schedule::Schedule;
use crate::system::System;
use crate::trial::{Abandon, interrupt};

pub enum Replayed {
    Failed(Box<TrialResult>),
    /// With what was less than perfect, such as a later fault that missed.
    Passed(Vec<String>),
    /// The system does not come to the schedule's point.
    Unreached,
    /// It gave no verdict, for this reason.
    Unjudged(String),
    /// The deadline, an interruption or another's failure came first.
    Unplayed,
}

/// How each schedule went, in order. An error means that the system cannot be run. A replay that
/// failed and was not believed is added to `unconfirmed`.
pub fn replay(
    system: &Arc<System>,
    schedules: &[&Schedule],
    deadline: Instant,
    tick: &dyn Fn(),
    unconfirmed: &mut Vec<TrialResult>,
) -> Result<Vec<Replayed>> {
    let mut replayer = Replayer { pool: Pool::new(system, None), schedules, deadline, tick };
    let mut results: Vec<_> = schedules.iter().map(|_| Replayed::Unplayed).collect();
    let mut to_confirm = Vec::new();
    for Ended { id, outcome, .. } in replayer.play(0..schedules.len()) {
        match outcome {
            Ok(trial) if !needs_confirming(&trial) => {
                results[id as usize] = judge(trial, unconfirmed)
            }
            alone if schedules.len() == 1 => results[0] = judge(alone?, unconfirmed),
            doubtful => to_confirm.push((id as usize, doubtful.ok().filter(TrialResult::failed))),
        }
    }
    // Those that broke something go first, since a failure spares us the rest.
    to_confirm.sort_by_key(|(index, failure)| (failure.is_none(), *index));
    for (index, failure) in to_confirm {
        if results.iter().any(|result| matches!(result, Replayed::Failed(_))) {
            break;
        }
        if let Some(Ended { outcome, .. }) = replayer.play(index..index + 1).pop() {
            results[index] = judge(outcome?, unconfirmed);
        }
        let broken = failure.as_ref().and_then(TrialResult::first_broken);
        if let (Replayed::Passed(caveats), Some(property)) = (&mut results[index], broken) {
            caveats.push(format!("it broke `{property}` beside other replays, but not alone"));
        }
        unconfirmed.extend(failure.filter(|_| !matches!(results[index], Replayed::Failed(_))));
    }
    Ok(results)
}

struct Replayer<'a> {
    pool: Pool,
    schedules: &'a [&'a Schedule],
    deadline: Instant,
    tick: &'a dyn Fn(),
}

impl Replayer<'_> {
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
                let mut schedule = self.schedules[index].clone();
                (schedule.hunted, schedule.inspects_sockets) = (true, false);
                self.pool.submit(Job { id: index as u64, schedule, may_share: false });
            }
            (self.tick)();
            if let Some(one) = self.pool.wait().filter(|_| !interrupt::is_requested()) {
                if let Ok(trial) = &one.outcome {
                    has_failure = trial.failed() && !needs_confirming(trial);
                }
                ended.push(one);
            }
        }
        let which = if has_failure { Abandon::All } else { Abandon::UnlessSettling };
        let late = self.pool.abandon(which).into_iter();
        let stands = |trial: &TrialResult| {
            !interrupt::is_requested() || (trial.failed() && !needs_confirming(trial))
        };
        ended.extend(late.filter(|one| one.outcome.as_ref().is_ok_and(stands)));
        ended
    }
}

fn needs_confirming(trial: &TrialResult) -> bool {
    trial.may_be_our_load() || is_unreached(trial)
}

fn is_unreached(trial: &TrialResult) -> bool {
    if trial.failed() {
        return trial.was_delayed_unasked();
    }
    // A script is built round its first fault. In a busy run that is just one of many.
    trial.lacks(Gap::FirstFaultMissed)
        && (!trial.schedule.operations.is_empty() || trial.faults() == 0)
}

fn judge(trial: TrialResult, unconfirmed: &mut Vec<TrialResult>) -> Replayed {
    if trial.is_unjudged() && !trial.failed() {
        return Replayed::Unjudged(trial.findings.reason.unwrap_or_default());
    } else if trial.failed() && is_unreached(&trial) {
        let first = &trial.findings.violations[0];
        let reason = format!(
            "it broke `{}` ({}), but only after a `cut` that never fired had held messages back",
            first.property, first.message
        );
        unconfirmed.push(trial);
        return Replayed::Unjudged(reason);
    } else if is_unreached(&trial) {
        return Replayed::Unreached;
    } else if trial.failed() {
        return Replayed::Failed(Box::new(trial));
    }
    let missed = trial.events.iter().filter_map(|event| match &event.what {
        What::Missed { id, fault } => Some(format!("fault {id} (`{fault}`) never took effect")),
        _ => None,
    });
    Replayed::Passed(missed.chain(trial.stand_ins().map(String::from)).collect())
}
