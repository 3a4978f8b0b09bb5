//! Sees one slice through: begins it, enters what it says in the ledger, ends it if it hangs, and
//! takes in the failure that it leaves.

use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_checkers::Stats;

use super::child::Child;
use super::slice::{SliceEvent, SliceRequest};
use super::turns::Turn;
use super::{Campaign, Status, failure};
use crate::hunt::add_counts;

const LOOK_GAP: Duration = Duration::from_millis(100);
/// How long a slice that was asked to wind up gets, before it is killed.
const WIND_UP: Duration = Duration::from_secs(5);
/// A scheduler that ends a job signals the nodes too, so a failure this near a stop may be its doing.
const NEAR_A_STOP: Duration = Duration::from_secs(1);

impl Campaign<'_> {
    /// Says whether a failure that the slice left can be believed.
    pub(super) fn run_slice(&mut self, turn: &Turn, watch: &dyn Fn(Status)) -> Result<bool> {
        let mut child = self.begin_slice(turn)?;
        let (mut trials, mut stats) = (0, Stats::default());
        let (mut due, mut found, mut stopped) = (Instant::now() + turn.length, None, None);
        loop {
            let (event, now) = (child.hear(LOOK_GAP), Instant::now());
            if stopped.is_none() && self.must_stop() {
                child.wind_up();
                stopped = Some(now);
            }
            self.tick(turn.test, watch)?;
            let test = self.test(turn.test);
            match event {
                Some(SliceEvent::Progress(all, sum)) => {
                    test.row.trials += all - trials;
                    add_counts(&mut test.row.stats, &sum, &stats);
                    due = if all > trials { due.max(now) } else { due };
                    (trials, stats) = (all, *sum);
                }
                Some(SliceEvent::Found) => (found, due) = (Some(now), now + turn.shrink),
                // What a stop cut short says nothing of the system.
                Some(SliceEvent::Ended(_) | SliceEvent::Broke(_)) if stopped.is_some() => break,
                Some(SliceEvent::Ended(ending)) => break test.hear(ending),
                Some(SliceEvent::Broke(cause)) => break test.count_no_verdict(cause),
                None => {}
            }
            if stopped.is_some_and(|stopped| now > stopped + WIND_UP) {
                break;
            } else if stopped.is_none() && now > due + turn.grace {
                let late = turn.grace.as_secs_f64();
                break test.count_no_verdict(format!(
                    "it hangs: a trial was still running {late:.0} s after its time was up"
                ));
            }
        }
        let is_trusted =
            stopped.is_none_or(|stopped| found.is_some_and(|found| found + NEAR_A_STOP < stopped));
        let test = self.test(turn.test);
        test.is_owed_a_turn = found.is_some() && !is_trusted;
        if found.is_some() && is_trusted {
            // The test must not pass if storing its failure goes wrong. A stored one outranks this.
            test.spoilt.get_or_insert("it failed, and the case could not be stored".into());
        }
        Ok(is_trusted)
    }

    fn begin_slice(&mut self, turn: &Turn) -> Result<Child> {
        let work = self.cases.prepare_work()?;
        let (shard, clock) = (self.shard, self.clock());
        let seed = shard.seed(clock.seed, clock.slices);
        clock.slices += 1;
        self.ledger.in_flight = Some(turn.test);
        self.store()?;
        self.draw()?;
        let &Turn { test, length, is_busy_run, shrink, .. } = turn;
        let (subject, test) = (self.plan.subject(test).into(), self.plan.terms.tests[test].clone());
        let (folder, shard) = (self.cases.root.clone(), shard.index);
        Child::start(&SliceRequest {
            subject,
            test,
            seed,
            length,
            is_busy_run,
            shrink,
            work,
            folder,
            shard,
        })
    }

    /// Takes in the failure that the slice in flight left, if any. Until the ledger is stored this
    /// can be done again with the same outcome, and afterwards it cannot be done at all.
    pub(super) fn end_slice(&mut self, is_trusted: bool) -> Result<()> {
        let name = self.ledger.case_in_flight().filter(|_| is_trusted);
        if let Some((test, name)) = self.ledger.in_flight.take().zip(name)
            && let Some((case, mut failure)) = self.cases.left(&name)?
        {
            // It has had its turn, even if the slice was killed.
            let slices = &mut self.test(test).slices;
            *slices = u32::max(*slices, 1);
            failure.place(self.plan.terms.tests[test].name(), name.clone(), self.clock().spent_s);
            failure::group(&mut self.ledger.failures, failure);
            if self.ledger.failures.iter().any(|failure| failure.row.folder == name) {
                self.cases.keep(&case, &name)?;
            }
        }
        self.store()?;
        self.cases.tidy(&self.ledger.failures)
    }
}
