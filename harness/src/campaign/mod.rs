//! A campaign: the tests of a plan take turns for hours, each turn a slice in its own process.
//! What is learnt goes into a ledger that is stored every second, so any stop can be resumed.

mod attend;
mod cases;
mod child;
mod claim;
mod failure;
mod ledger;
mod merge;
mod plan;
mod shard;
mod slice;
mod turns;
mod verdict;

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_nemesis::Span;

use crate::store::folder::{Folder, LEDGER, holds_campaign};
use crate::trial::interrupt;
use cases::Cases;
pub use claim::claim;
use claim::resumable;
use ledger::{Clock, Ledger, Test};
pub use merge::merge;
pub use plan::Plan;
pub use shard::Shard;
pub use slice::{SLICE_ARGUMENT, serve};
use verdict::Stage;
pub use verdict::Standing;

const STORE_GAP: Duration = Duration::from_secs(1);
const DRAW_GAP: Duration = Duration::from_secs(5);

pub struct Campaign<'a> {
    plan: &'a Plan,
    shard: Shard,
    folder: &'a Folder,
    cases: Cases,
    ledger: Ledger,
    /// When the time spent was last brought up to date, the ledger stored and the page drawn.
    ticked: Instant,
    stored: Instant,
    drawn: Instant,
    /// Reads on from "it", once something has asked for a stop.
    stop: Option<String>,
}

/// How a campaign is going, for a line of progress.
pub struct Status<'a> {
    pub spent: Duration,
    pub test: String,
    pub trials: u64,
    pub failures: &'a [failure::Failure],
}

impl<'a> Campaign<'a> {
    /// Begins a campaign in the folder, or takes up the one that is there.
    pub fn open(
        plan: &'a Plan,
        shard: Shard,
        folder: &'a Folder,
        time: Option<Span>,
        seed: u64,
    ) -> Result<Self> {
        let mut ledger = match holds_campaign(&folder.path) {
            true => resumable(Ledger::read(&folder.path)?, plan, shard, folder)?,
            false => Ledger::new(&plan.name, &plan.terms, shard.count),
        };
        let clock = ledger.shards.entry(shard.index).or_insert(Clock { seed, ..Clock::default() });
        clock.time_s = time.unwrap_or(plan.terms.time).0.as_secs_f64();
        for test in shard.tests(plan.terms.tests.len()) {
            ledger.tests.entry(test).or_default();
        }
        let (cases, now) =
            (Cases { root: folder.path.clone(), cap: plan.terms.disk }, Instant::now());
        Ok(Self {
            plan,
            shard,
            folder,
            cases,
            ledger,
            ticked: now,
            stored: now,
            drawn: now,
            stop: None,
        })
    }

    /// The time that it has had, and is to have.
    pub fn times(&self) -> (Duration, Duration) {
        let clock = &self.ledger.shards[&self.shard.index];
        let duration = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        (duration(clock.spent_s), duration(clock.time_s))
    }

    /// A disk can fill between two looks at it. What was stored last then stands, and resumes.
    pub fn run(mut self, watch: &dyn Fn(Status)) -> Result<Standing> {
        match self.work(watch) {
            Err(error) if is_for_want_of_space(&error) => {
                self.clock().is_finished = false;
                self.stop.get_or_insert("stopped because a disk is full,".into());
            }
            worked => worked?,
        }
        let standing = Standing::of(&self.ledger, Stage::Ended(self.stop.as_deref()));
        match standing.store(self.folder) {
            Err(error) if !is_for_want_of_space(&error) => Err(error),
            _ => Ok(standing),
        }
    }

    fn work(&mut self, watch: &dyn Fn(Status)) -> Result<()> {
        self.end_slice(true)?;
        loop {
            let turn = turns::next(&self.ledger, &self.ledger.shards[&self.shard.index]);
            self.clock().is_finished = turn.is_none();
            let Some(turn) = turn.filter(|_| !self.must_stop()) else { break };
            // What the slice left may be the full disk's doing, and must not be taken in later.
            let is_trusted =
                self.run_slice(&turn, watch).inspect_err(|_| drop(self.cases.prepare_work()))?;
            self.end_slice(is_trusted)?;
        }
        self.store()
    }

    fn must_stop(&mut self) -> bool {
        if self.stop.is_some() {
            return true;
        }
        if interrupt::is_requested() {
            self.stop = Some("was interrupted".into());
        } else if let Some(folder) = self.cases.full_disk() {
            self.stop = Some(format!("stopped because the disk of {} is full,", folder.display()));
        }
        self.stop.is_some()
    }

    fn tick(&mut self, test: usize, watch: &dyn Fn(Status)) -> Result<()> {
        let seconds = std::mem::replace(&mut self.ticked, Instant::now()).elapsed().as_secs_f64();
        self.clock().spent_s += seconds;
        self.test(test).row.seconds += seconds;
        // On a full disk these would fail, and the slice must be stopped first to make room.
        if self.stop.is_none() && self.stored.elapsed() >= STORE_GAP {
            self.store()?;
        }
        if self.stop.is_none() && self.drawn.elapsed() >= DRAW_GAP {
            self.draw()?;
        }
        let trials = self.ledger.tests.values().map(|test| test.row.trials).sum();
        let (spent, test) = (self.times().0, self.plan.terms.tests[test].name());
        watch(Status { spent, test, trials, failures: &self.ledger.failures });
        Ok(())
    }

    fn store(&mut self) -> Result<()> {
        self.stored = Instant::now();
        self.folder.write_json_durably(LEDGER, &self.ledger)
    }

    fn draw(&mut self) -> Result<()> {
        self.drawn = Instant::now();
        Standing::of(&self.ledger, Stage::Running).store(self.folder)
    }

    fn clock(&mut self) -> &mut Clock {
        self.ledger.shards.entry(self.shard.index).or_default()
    }

    fn test(&mut self, test: usize) -> &mut Test {
        self.ledger.tests.entry(test).or_default()
    }
}

fn is_for_want_of_space(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| {
        matches!(cause.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
    })
}
