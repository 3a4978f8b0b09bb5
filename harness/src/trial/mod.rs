//! One trial: a cluster taken from start to verdict under one schedule.
//! A trial runs on the calling thread alone, and prints nothing.

pub mod bypass;
mod copy;
pub mod interrupt;
mod load;
mod pace;
mod phases;
mod scheduler;
mod settle;
mod stray_state;
mod survey;

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{Checker, Event, Findings, Gap, Micros, Name, Phase, Verdict, What};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::LocalSet;
use tokio::time::sleep;

use crate::cluster::hunted::Detail;
use crate::cluster::{Cluster, Tick, Traffic};
use crate::schedule::Schedule;
use crate::store::scratch::{self, Scratch};
use crate::store::{folder, tree};
use crate::system::System;
use phases::Drivers;

const TICK: Duration = Duration::from_millis(100);
/// Enough descriptors for any cluster, and few enough for programs that close each possible one.
const OPEN_FILES: u64 = 65_536;

/// A trial that reached a verdict.
pub struct Trial {
    pub findings: Findings,
    /// The evidence that it lacks, and why.
    pub gaps: Vec<(Gap, String)>,
    pub traffic: Traffic,
    /// When its closing crash began, if it had one.
    pub closing_crash: Option<Micros>,
    data: Scratch,
    /// The nodes and drivers that have a folder in `data`.
    data_owners: Vec<Name>,
}

/// How the code that started a trial follows it, and can stop it.
pub struct Observer<'a> {
    pub tick: &'a dyn Fn(Tick),
    /// Called when the nodes and drivers are up.
    pub started: &'a dyn Fn(),
    /// Ends the trial at once: with an error, unless it has a violation by then.
    pub abandon: Option<watch::Receiver<Abandon>>,
}

/// Which trials are no longer wanted.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Abandon {
    #[default]
    None,
    UnlessSettling,
    All,
}

/// Call once, before any trial.
pub fn prepare_process() -> Result<()> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(OPEN_FILES)), hard)?;
    scratch::remove_orphans();
    interrupt::listen()
}

/// Runs a trial, writing its history and logs into `out`. An error means that there is no verdict.
pub fn run(
    system: &Arc<System>,
    schedule: &Schedule,
    out: &Path,
    observer: &Observer,
) -> Result<Trial> {
    let mut runner = Runner::prepare(system, schedule, out, observer)?;
    let played = runner.play(schedule, observer);
    played.and(runner.finish())
}

/// A cluster with the runtime that serves it. It can play several scripts in one history.
pub struct Runner {
    drivers: Option<Drivers>,
    is_copy: bool,
    pub cluster: Rc<Cluster>,
    tasks: LocalSet,
    runtime: Runtime,
    // Last, so that it is removed only after the runtime has killed every process.
    data: Scratch,
}

impl Runner {
    /// Starts nothing yet. The schedule gives the workload and the faults that may be used.
    pub fn new(system: &Arc<System>, schedule: &Schedule, out: &Path) -> Result<Self> {
        let data = Scratch::new()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let tasks = LocalSet::new();
        let cluster =
            tasks.block_on(&runtime, async { Cluster::new(system, schedule, data.path(), out) })?;
        Ok(Self { drivers: None, is_copy: false, cluster, tasks, runtime, data })
    }

    /// Says whether the cluster settled with no violation, and so could play another script.
    pub fn play(&mut self, schedule: &Schedule, observer: &Observer) -> Result<bool> {
        let Self { cluster, drivers, .. } = self;
        let playing = phases::play(cluster, drivers, schedule, observer.started);
        match self.tasks.block_on(&self.runtime, watched(cluster, observer, playing))? {
            Some(sound) => Ok(sound),
            None if cluster.recorder.ask(Checker::violated) => Ok(false),
            None => Err(was_abandoned()),
        }
    }

    /// Keeps the proxies and supervisors running while it waits for something else.
    pub fn idle<T>(&self, waiting: impl Future<Output = T>) -> T {
        self.tasks.block_on(&self.runtime, waiting)
    }

    /// The findings of the whole history so far.
    pub fn findings(&self) -> Option<Findings> {
        self.cluster.recorder.ask(|checker| Some(checker.findings()))
    }

    /// The notes that hold of the system. Those of the findings also say what this history lacks.
    pub fn notes(&self) -> BTreeSet<String> {
        self.cluster.recorder.notes()
    }

    /// The last phase of faults of a hunted schedule, numbered as if its script had been the first.
    pub fn take_hunted_events(&self) -> (Vec<Event>, Vec<Detail>) {
        let (mut tape, details) = self.cluster.recorder.take_hunted_events();
        for event in &mut tape {
            if let What::Message(message) = &mut event.what {
                message.txn =
                    message.txn.map(|txn| txn.saturating_sub(self.cluster.script_shift()));
            }
        }
        (tape, details)
    }

    /// Stops the cluster and ends its history.
    pub fn finish(self) -> Result<Trial> {
        self.idle(self.cluster.stop());
        if self.is_copy && self.cluster.recorder.ask(Checker::violated) {
            self.cluster.recorder.note(copy::REMINDER);
        }
        let gaps = self.cluster.recorder.ask(|checker| checker.grounds().gaps);
        let findings = self.cluster.recorder.finish()?;
        let data_owners = self.cluster.targets().iter().map(|node| node.name.clone()).collect();
        let traffic = self.cluster.recorder.take_traffic();
        let closing_crash = self.cluster.recorder.closing_crash.get();
        Ok(Trial { findings, gaps, traffic, closing_crash, data: self.data, data_owners })
    }
}

/// Does `work` while the observer follows the cluster. `None` if the observer abandons it.
async fn watched<T>(
    cluster: &Cluster,
    observer: &Observer<'_>,
    work: impl Future<Output = Result<T>>,
) -> Result<Option<T>> {
    tokio::select! {
        done = work => done.map(Some),
        Some(()) = abandoned(cluster, observer) => Ok(None),
        error = cluster.recorder.failure() => Err(error),
        never = tick(cluster, observer.tick) => match never {},
    }
}

fn was_abandoned() -> anyhow::Error {
    anyhow!("the trial was abandoned")
}

async fn abandoned(cluster: &Cluster, observer: &Observer<'_>) -> Option<()> {
    let is_settling =
        || matches!(cluster.recorder.phase(), Some(Phase::Settle | Phase::ClosingCrash));
    let is_meant = |which: &Abandon| {
        *which == Abandon::All || (*which == Abandon::UnlessSettling && !is_settling())
    };
    observer.abandon.clone()?.wait_for(is_meant).await.ok().map(drop)
}

async fn tick(cluster: &Cluster, watch: &dyn Fn(Tick)) -> std::convert::Infallible {
    loop {
        sleep(TICK).await;
        cluster.recorder.tick(watch);
    }
}

impl Trial {
    /// After a violation, saves the nodes' data folders in a run's folder.
    pub fn keep_evidence(&self, out: &Path) -> Result<()> {
        if self.findings.verdict != Verdict::Fail {
            return Ok(());
        }
        let to = &out.join(folder::DATA);
        let keep = |node: &Name| tree::carry(&self.data.path().join(node), &to.join(node));
        std::fs::create_dir_all(to)
            .and_then(|()| self.data_owners.iter().try_for_each(keep))
            .with_context(|| format!("cannot save the nodes' data in {}", to.display()))
    }
}
