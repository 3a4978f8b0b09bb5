//! A thread that runs one trial at a time.
//!
//! Starting a cluster costs most systems far more than a script does. So a cluster that comes
//! through a script sound is kept for the next, in one continuing history.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{Stats, Verdict};
use tokio::sync::{mpsc, watch};

use crate::hunt::TrialResult;
use crate::schedule::Schedule;
use crate::store::scratch::Scratch;
use crate::system::System;
use crate::trial::{Abandon, Observer, Runner};

/// How many scripts one cluster plays. The longer a history, the more ways there are to explain
/// its balances, and so the weaker the checks that have nothing else to go on.
const MOST_SCRIPTS: usize = 24;
/// More clients than any plan has. Each is started only when a script needs it.
const CLIENTS: u32 = 8;

pub struct Job {
    pub id: u64,
    pub schedule: Schedule,
    /// Whether it may run on a cluster that has played other scripts, and leave it for more.
    pub may_share: bool,
}

pub struct Ended {
    pub id: u64,
    pub schedule: Schedule,
    pub outcome: Result<TrialResult>,
}

pub enum WorkerEvent {
    /// The cluster of this job is up.
    Started(u64),
    /// A cluster that had passed its scripts went wrong afterwards.
    FailedWhileIdle(Box<Ended>),
    /// With whether the worker has kept its cluster.
    Ended(Box<Ended>, bool),
}

pub struct Worker {
    jobs: Option<mpsc::UnboundedSender<Job>>,
    thread: Option<JoinHandle<()>>,
}

/// A cluster that is kept up between scripts, and what it has played.
struct Warm {
    runner: Runner,
    files: Scratch,
    played: Vec<Schedule>,
    stats: Option<Stats>,
}

impl Worker {
    pub fn new(
        system: &Arc<System>,
        events: &Sender<WorkerEvent>,
        abandon: watch::Receiver<Abandon>,
    ) -> Self {
        let (system, events) = (Arc::clone(system), events.clone());
        let (jobs, mut queue) = mpsc::unbounded_channel::<Job>();
        let thread = std::thread::spawn(move || {
            let mut warm: Option<Warm> = None;
            while let Some(job) = match &warm {
                Some(warm) => warm.runner.idle(queue.recv()),
                None => queue.blocking_recv(),
            } {
                retire(warm.take_if(|_| !job.may_share), &events);
                let started = || drop(events.send(WorkerEvent::Started(job.id)));
                let observer =
                    Observer { tick: &|_| {}, started: &started, abandon: Some(abandon.clone()) };
                let outcome =
                    catch_unwind(AssertUnwindSafe(|| run(&system, &job, &mut warm, &observer)));
                let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("a trial panicked")));
                let ended = Ended { id: job.id, schedule: job.schedule, outcome };
                let _ = events.send(WorkerEvent::Ended(Box::new(ended), warm.is_some()));
            }
            retire(warm, &events);
        });
        Self { jobs: Some(jobs), thread: Some(thread) }
    }

    pub fn give(&self, job: Job) {
        if let Some(jobs) = &self.jobs {
            let _ = jobs.send(job);
        }
    }

    pub fn stop(&mut self) {
        self.jobs = None;
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
        drop(self.thread.take().map(JoinHandle::join));
    }
}

/// Stops a cluster that was kept, and reports it if it has gone wrong since its last script.
fn retire(warm: Option<Warm>, events: &Sender<WorkerEvent>) {
    let Some(Warm { runner, files, mut played, stats }) = warm else { return };
    if let (Ok(trial), Some(schedule)) = (runner.finish(), played.pop())
        && trial.findings.verdict == Verdict::Fail
    {
        let mut result = TrialResult::new(&schedule, trial.findings.clone(), stats);
        (result.earlier, result.files) = (played, Some((trial, files)));
        // No planner gave out this id.
        let ended = Ended { id: u64::MAX, schedule, outcome: Ok(result) };
        let _ = events.send(WorkerEvent::FailedWhileIdle(Box::new(ended)));
    }
}

/// Plays the job on the cluster in `slot`, or on a new one. A cluster that can play on is left there.
fn run(
    system: &Arc<System>,
    Job { schedule, may_share, .. }: &Job,
    slot: &mut Option<Warm>,
    observer: &Observer,
) -> Result<TrialResult> {
    let Warm { mut runner, files, mut played, stats } = match slot.take() {
        Some(warm) => warm,
        None => {
            let (mut roomy, files) = (schedule.clone(), Scratch::new()?);
            if *may_share {
                roomy.workload.clients = CLIENTS;
            }
            let runner = Runner::prepare(system, &roomy, files.path(), observer)?;
            Warm { runner, files, played: Vec::new(), stats: None }
        }
    };
    let sound = runner.play(schedule, observer);
    let ((events, details), notes) = (runner.take_hunted_events(), runner.notes());
    let result = |findings| TrialResult {
        events,
        details,
        notes,
        ..TrialResult::new(schedule, findings, stats)
    };
    if matches!(sound, Ok(true)) && *may_share && played.len() + 1 < MOST_SCRIPTS {
        let findings = runner.findings().context("the history has ended")?;
        played.push(schedule.clone());
        *slot = Some(Warm { runner, files, played, stats: Some(findings.stats.clone()) });
        return Ok(result(findings));
    }
    let trial = sound.and(runner.finish())?;
    let result = result(trial.findings.clone());
    Ok(TrialResult { earlier: played, files: Some((trial, files)), ..result })
}
