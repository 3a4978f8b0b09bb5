//! Makes a failure small and dependable, while the same property keeps failing.
//!
//! It drops what it can, then measures how often the rest replays. If the case is still large or
//! depends on luck, the search goes on for a better one.

mod reductions;

use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_checkers::{Property, Txn};

use super::strategy::MOST_FAULTS;
use super::{Hunt, TrialResult};
use crate::schedule::{FIRST_SCRIPTED_TXN, Schedule};
use crate::trial::interrupt;
use reductions::reductions;

/// A smaller case is taken only if it fails this many times in a row.
const CONFIRMATIONS: usize = 3;
/// The most reductions that are tried side by side.
const BATCH: usize = 8;
/// How often a case is replayed to measure its luck. A few replays come first, since most lucky
/// cases miss one of those. A slow case gets as many first replays as can run at once.
const REPLAYS: usize = 40;
const FIRST_REPLAYS: usize = 8;
const SLOW_SECONDS: f64 = 2.0;
/// If a cluster's last script does not fail alone, this many of its earlier ones are tried.
const SUSPECTS: usize = 8;
const SMALL_TRANSFERS: u64 = 3;

pub struct Shrunk {
    pub trial: TrialResult,
    pub replays: usize,
    pub reproduced: usize,
}

pub fn shrink(hunt: &mut Hunt, failure: TrialResult) -> Shrunk {
    let property = failure.findings.violations[0].property;
    if Instant::now() >= hunt.deadline {
        return Shrunk {
            trial: on_fresh_cluster(hunt, &failure, property).unwrap_or(failure),
            replays: 0,
            reproduced: 0,
        };
    }
    let mut best = refine(hunt, failure, property);
    while !best.is_good() {
        let deadline =
            hunt.deadline.checked_sub(time_for_replays(&best.trial)).unwrap_or(hunt.began);
        hunt.spares_closing_crash = !blames_script(&best.trial);
        // Whatever goes wrong now, the failure in hand stands.
        let Ok(Some(other)) = hunt.search(deadline, Some(property)) else { break };
        best = best.or_better(refine(hunt, other, property));
    }
    best
}

/// Repeats a failure on a fresh cluster, if it came on one that had played other scripts. An earlier
/// script may have done the damage, so those are tried too, each with a closing crash to expose it.
pub fn on_fresh_cluster(
    hunt: &mut Hunt,
    trial: &TrialResult,
    property: Property,
) -> Option<TrialResult> {
    if trial.earlier.is_empty() {
        return None;
    }
    let earlier =
        trial.earlier.iter().rev().filter(|earlier| !earlier.faults.is_empty()).take(SUSPECTS);
    let closed =
        earlier.map(|earlier| Schedule { closing_crash: true, ..earlier.clone() }).collect();
    [vec![trial.schedule.clone(); 2], closed].into_iter().find_map(|suspects| {
        let mut results = hunt.run_all(suspects, None).into_iter().flatten().flatten();
        results.find(|fresh| fresh.breaks(property))
    })
}

fn refine(hunt: &mut Hunt, trial: TrialResult, property: Property) -> Shrunk {
    let trial = on_fresh_cluster(hunt, &trial, property).unwrap_or(trial);
    if !trial.earlier.is_empty() {
        return Shrunk { trial, replays: 2, reproduced: 0 };
    }
    // A busy run seldom shrinks far, so it leaves time to look for a script.
    let left = hunt
        .deadline
        .saturating_duration_since(Instant::now())
        .saturating_sub(time_for_replays(&trial));
    let deadline =
        Instant::now() + if trial.schedule.operations.is_empty() { left / 3 } else { left };
    let (mut larger, mut trial) = (Vec::new(), trial);
    while let Some(smaller) = reduce(hunt, &trial, property, deadline) {
        larger.push(std::mem::replace(&mut trial, smaller));
    }
    // A reduction may have failed three times by luck. If it replays badly, try the larger ones.
    let mut best = measure(hunt, trial, property);
    while let Some(trial) = larger
        .pop()
        .filter(|trial| is_small(trial) && !best.is_dependable() && Instant::now() < hunt.deadline)
    {
        best = best.or_better(measure(hunt, trial, property));
    }
    best
}

fn measure(hunt: &mut Hunt, trial: TrialResult, property: Property) -> Shrunk {
    let is_slow = trial.seconds() > SLOW_SECONDS && !trial.schedule.operations.is_empty();
    let first =
        if is_slow { hunt.pool.jobs().clamp(FIRST_REPLAYS, REPLAYS) } else { FIRST_REPLAYS };
    let mut shrunk = Shrunk { trial, replays: 0, reproduced: 0 };
    for count in [first, REPLAYS - first] {
        // The first round may overrun, so that a case always has some measure of its luck.
        let deadline = (shrunk.replays > 0).then_some(hunt.deadline);
        let results = hunt.run_all(vec![shrunk.trial.schedule.clone(); count], deadline);
        for trial in results.into_iter().flatten().flatten() {
            shrunk.replays += 1;
            shrunk.reproduced += usize::from(trial.breaks(property));
        }
        if !shrunk.is_dependable() {
            break;
        }
    }
    shrunk
}

/// The first reduction that fails every time.
fn reduce(
    hunt: &mut Hunt,
    trial: &TrialResult,
    property: Property,
    deadline: Instant,
) -> Option<TrialResult> {
    for batch in reductions(trial).chunks((hunt.pool.jobs() / CONFIRMATIONS).clamp(1, BATCH)) {
        if Instant::now() >= deadline || interrupt::is_requested() {
            return None;
        }
        let repeated: Vec<Schedule> =
            batch.iter().flat_map(|schedule| vec![schedule.clone(); CONFIRMATIONS]).collect();
        let mut results = hunt.run_all(repeated, Some(deadline));
        let fails = |result: &Option<Result<TrialResult>>| matches!(result, Some(Ok(trial)) if trial.breaks(property));
        if let Some(index) = results.chunks(CONFIRMATIONS).position(|runs| runs.iter().all(fails)) {
            return results.swap_remove(index * CONFIRMATIONS)?.ok();
        }
    }
    None
}

/// How much of the budget to keep for replaying a case like this one.
fn time_for_replays(trial: &TrialResult) -> Duration {
    Duration::from_secs_f64(trial.seconds() * 2.0 + 2.0)
}

fn is_small(trial: &TrialResult) -> bool {
    trial.schedule.faults.len() <= MOST_FAULTS && trial.transfers() <= SMALL_TRANSFERS
}

/// Whether the transaction that broke is the script's, and not one of the harness's own probes.
/// A broken probe depends on just when the closing crash came, so it reads and replays worse.
fn blames_script(trial: &TrialResult) -> bool {
    let script = FIRST_SCRIPTED_TXN..FIRST_SCRIPTED_TXN + trial.schedule.operations.len() as Txn;
    let txns: Vec<Txn> =
        trial.findings.violations.iter().filter_map(|violation| violation.txn).collect();
    script.is_empty() || txns.is_empty() || txns.iter().any(|txn| script.contains(txn))
}

impl Shrunk {
    fn is_good(&self) -> bool {
        self.is_dependable() && blames_script(&self.trial)
    }

    fn is_dependable(&self) -> bool {
        is_small(&self.trial) && self.reproduced == self.replays
    }

    fn or_better(self, other: Self) -> Self {
        if other.score() > self.score() { other } else { self }
    }

    /// A small case that mostly replays beats a large one that always does.
    fn score(&self) -> f64 {
        let bonus = |is_earned: bool, amount: f64| if is_earned { amount } else { 0.0 };
        self.reproduced as f64 / (self.replays + 1) as f64
            + bonus(is_small(&self.trial), 0.5)
            + bonus(blames_script(&self.trial), 0.02)
    }
}
