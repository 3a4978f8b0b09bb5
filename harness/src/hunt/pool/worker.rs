//! A thread that runs one trial at a time.
//!
//! Starting a cluster costs most systems far more than a script does. So a cluster that comes
//! through a script sound is kept for the next, in one continuing history.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{Event, Findings, Gap, Op, Property, Stats, Verdict, What};
use tokio::sync::{mpsc, watch};

use crate::schedule::Schedule;
use crate::store::scratch::Scratch;
use crate::system::System;
use crate::trial::{Abandon, Observer, Runner, Trial};

/// Checks that have only balances to go on grow blunt as a history grows.
const MOST_SCRIPTS: usize = 24;
/// More clients than any plan has. Each is started only when a script needs it.
const CLIENTS: u32 = 8;

pub struct Job {
    pub id: u64,
    pub schedule: Schedule,
    /// Whether it may run on a cluster that has played other scripts, and leave it for more.
    pub may_share: bool,
}

pub struct TrialResult {
    pub schedule: Schedule,
    /// Of the cluster's whole history.
    pub findings: Findings,
    /// Those of the findings' notes that hold of the system, and not of this cluster alone.
    pub notes: BTreeSet<String>,
    /// The events of this schedule's phase of faults.
    pub events: Vec<Event>,
    /// The schedules that the cluster played before, if this one failed, and their counts.
    pub earlier: Vec<Schedule>,
    pub earlier_stats: Option<Stats>,
    /// The trial and the folder of its files, unless the cluster plays on.
    pub files: Option<(Trial, Scratch)>,
}

pub struct Ended {
    pub id: u64,
    pub schedule: Schedule,
    pub outcome: Result<TrialResult>,
}

pub enum News {
    Started(u64),
    /// A cluster that had passed its scripts went wrong afterwards.
    Late(Box<Ended>),
    /// With whether the worker has kept its cluster.
    Ended(Box<Ended>, bool),
}

pub struct Worker {
    jobs: Option<mpsc::UnboundedSender<Job>>,
    thread: Option<JoinHandle<()>>,
}

/// A cluster between scripts.
struct Kept {
    runner: Runner,
    files: Scratch,
    played: Vec<Schedule>,
    stats: Option<Stats>,
}

impl Worker {
    pub fn new(
        system: &Arc<System>,
        news: &Sender<News>,
        abandon: watch::Receiver<Abandon>,
    ) -> Self {
        let (system, news) = (Arc::clone(system), news.clone());
        let (jobs, mut queue) = mpsc::unbounded_channel::<Job>();
        let thread = std::thread::spawn(move || {
            let mut kept: Option<Kept> = None;
            while let Some(job) = match &kept {
                Some(kept) => kept.runner.idle(queue.recv()),
                None => queue.blocking_recv(),
            } {
                retire(kept.take_if(|_| !job.may_share), &news);
                let started = || drop(news.send(News::Started(job.id)));
                let observer =
                    Observer { tick: &|_| {}, started: &started, abandon: Some(abandon.clone()) };
                let outcome =
                    catch_unwind(AssertUnwindSafe(|| run(&system, &job, &mut kept, &observer)));
                let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("a trial panicked")));
                let ended = Ended { id: job.id, schedule: job.schedule, outcome };
                let _ = news.send(News::Ended(Box::new(ended), kept.is_some()));
            }
            retire(kept, &news);
        });
        Self { jobs: Some(jobs), thread: Some(thread) }
    }

    pub fn give(&self, job: Job) {
        if let Some(jobs) = &self.jobs {
            let _ = jobs.send(job);
        }
    }

    pub fn dismiss(&mut self) {
        self.jobs = None;
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.dismiss();
        drop(self.thread.take().map(JoinHandle::join));
    }
}

fn retire(kept: Option<Kept>, news: &Sender<News>) {
    let Some(Kept { runner, files, mut played, stats }) = kept else { return };
    if let (Ok(trial), Some(schedule)) = (runner.finish(), played.pop())
        && trial.findings.verdict == Verdict::Fail
    {
        let (findings, files) = (trial.findings.clone(), Some((trial, files)));
        let trial = TrialResult {
            schedule: schedule.clone(),
            findings,
            notes: BTreeSet::new(),
            events: Vec::new(),
            earlier: played,
            earlier_stats: stats,
            files,
        };
        // No planner gave out this id.
        let _ =
            news.send(News::Late(Box::new(Ended { id: u64::MAX, schedule, outcome: Ok(trial) })));
    }
}

fn run(
    system: &Arc<System>,
    job: &Job,
    slot: &mut Option<Kept>,
    observer: &Observer,
) -> Result<TrialResult> {
    let schedule = &job.schedule;
    let Kept { mut runner, files, mut played, stats } = match slot.take() {
        Some(kept) => kept,
        None => {
            let (mut roomy, files) = (schedule.clone(), Scratch::new()?);
            if job.may_share {
                roomy.workload.clients = CLIENTS;
            }
            Kept {
                runner: Runner::new(system, &roomy, files.path())?,
                files,
                played: Vec::new(),
                stats: None,
            }
        }
    };
    let sound = runner.play(schedule, observer);
    let (events, notes) = (runner.take_hunted_events(), runner.notes());
    let (schedule, earlier_stats) = (schedule.clone(), stats);
    if matches!(sound, Ok(true)) && job.may_share && played.len() + 1 < MOST_SCRIPTS {
        let findings = runner.findings().context("the history has ended")?;
        played.push(schedule.clone());
        *slot = Some(Kept { runner, files, played, stats: Some(findings.stats.clone()) });
        return Ok(TrialResult {
            schedule,
            findings,
            notes,
            events,
            earlier: Vec::new(),
            earlier_stats,
            files: None,
        });
    }
    let trial = sound.and(runner.finish())?;
    let findings = trial.findings.clone();
    Ok(TrialResult {
        schedule,
        findings,
        notes,
        events,
        earlier: played,
        earlier_stats,
        files: Some((trial, files)),
    })
}

impl TrialResult {
    pub fn failed(&self) -> bool {
        self.findings.verdict == Verdict::Fail
    }

    pub fn breaks(&self, property: Property) -> bool {
        self.failed()
            && self.findings.violations.iter().any(|violation| violation.property == property)
    }

    pub fn lacks(&self, gap: Gap) -> bool {
        self.files.as_ref().is_some_and(|(trial, _)| trial.gaps.contains(&gap))
    }

    /// How long the schedule took, with the cluster's start if it was the first.
    pub fn seconds(&self) -> f64 {
        self.findings.stats.seconds - self.earlier_stats.as_ref().map_or(0.0, |stats| stats.seconds)
    }

    pub fn faults(&self) -> u64 {
        self.findings.stats.faults - self.earlier_stats.as_ref().map_or(0, |stats| stats.faults)
    }

    pub fn transfers_under_faults(&self) -> u64 {
        let is_transfer =
            |event: &&Event| matches!(event.what, What::Invoke { op: Op::Transfer { .. }, .. });
        self.events.iter().filter(is_transfer).count() as u64
    }
}
