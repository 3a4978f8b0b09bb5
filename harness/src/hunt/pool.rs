//! Runs trials side by side, each on a thread of its own.
//!
//! Trials mostly wait, so there may be many. A new one is let in only while few threads want a
//! core, since a crowded machine sets off the system's timeouts and blurs every trace.

use std::collections::HashSet;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use indoubt_checkers::{Event, Op, Phase, Property, Verdict, What};
use nix::sys::resource::{Resource, getrlimit};
use tokio::sync::watch;

use crate::folder;
use crate::schedule::Schedule;
use crate::scratch::Scratch;
use crate::system::System;
use crate::trial::{self, Onlooker, Trial};

const JOBS_PER_CORE: usize = 24;
const MOST_JOBS: usize = 128;
/// A generous guess at the descriptors that one node or client of a trial takes.
const FILES_PER_END: usize = 40;
/// How often the pool looks for an idle core, and the least time between two trials let in so.
const LOOK_GAP: Duration = Duration::from_millis(4);
/// On a machine that others keep busy, a trial is let in this often regardless.
const LONGEST_GAP: Duration = Duration::from_millis(60);

/// A trial with its history and the folder that holds its files.
pub struct Done {
    pub schedule: Schedule,
    pub trial: Trial,
    /// The events of the phase of faults.
    pub events: Vec<Event>,
    pub files: Scratch,
}

pub struct Ended {
    pub id: u64,
    pub schedule: Schedule,
    pub outcome: Result<Done>,
}

enum News {
    Started(u64),
    Ended(Box<Ended>),
}

pub struct Pool {
    system: Arc<System>,
    cores: usize,
    jobs: usize,
    orders: Option<Sender<(u64, Schedule)>>,
    queue: Arc<Mutex<Receiver<(u64, Schedule)>>>,
    news: (Sender<News>, Receiver<News>),
    abandon: watch::Sender<bool>,
    workers: Vec<JoinHandle<()>>,
    running: HashSet<u64>,
    starting: HashSet<u64>,
    last_start: Instant,
}

impl Pool {
    pub fn new(system: &Arc<System>, jobs: Option<usize>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft as usize);
        let affordable = files / (FILES_PER_END * (system.nodes.len() + 4));
        let (orders, queue) = channel();
        Self {
            system: Arc::clone(system),
            jobs: jobs.unwrap_or((cores * JOBS_PER_CORE).min(MOST_JOBS).min(affordable)).max(1),
            orders: Some(orders),
            queue: Arc::new(Mutex::new(queue)),
            news: channel(),
            abandon: watch::Sender::default(),
            workers: Vec::new(),
            running: HashSet::new(),
            starting: HashSet::new(),
            last_start: Instant::now(),
            cores,
        }
    }

    pub fn has_room(&self) -> bool {
        if self.running.len() >= self.jobs || self.running.len() < self.cores {
            return self.running.len() < self.jobs;
        }
        let (waited, starting) = (self.last_start.elapsed(), self.starting.len());
        let bearable = if starting < self.cores { 2 * self.cores } else { self.cores };
        (starting == 0 && waited >= LONGEST_GAP)
            || (waited >= LOOK_GAP && runnable().is_none_or(|count| count <= bearable))
    }

    pub fn submit(&mut self, id: u64, schedule: Schedule) {
        self.running.insert(id);
        self.starting.insert(id);
        self.last_start = Instant::now();
        if self.workers.len() < self.running.len() {
            let (system, queue) = (Arc::clone(&self.system), Arc::clone(&self.queue));
            let (news, abandon) = (self.news.0.clone(), self.abandon.subscribe());
            self.workers.push(std::thread::spawn(move || work(&system, &queue, &news, &abandon)));
        }
        if let Some(orders) = &self.orders {
            let _ = orders.send((id, schedule));
        }
    }

    /// Waits a moment for a trial to end.
    pub fn wait(&mut self) -> Option<Ended> {
        match self.news.1.recv_timeout(LOOK_GAP).ok()? {
            News::Started(id) => {
                self.starting.remove(&id);
                None
            }
            News::Ended(ended) => {
                self.starting.remove(&ended.id);
                self.running.remove(&ended.id);
                Some(*ended)
            }
        }
    }

    /// Stops all trials, and says which they were.
    pub fn abandon(&mut self) -> Vec<u64> {
        let mut abandoned: Vec<u64> = self.running.iter().copied().collect();
        abandoned.sort_unstable();
        self.abandon.send_replace(true);
        while !self.running.is_empty() {
            self.wait();
        }
        self.abandon.send_replace(false);
        abandoned
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.abandon();
        self.orders = None;
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
    }
}

fn work(
    system: &Arc<System>,
    queue: &Mutex<Receiver<(u64, Schedule)>>,
    news: &Sender<News>,
    abandon: &watch::Receiver<bool>,
) {
    let next = || queue.lock().ok()?.recv().ok();
    while let Some((id, schedule)) = next() {
        let started = || drop(news.send(News::Started(id)));
        let onlooker =
            Onlooker { tick: &|_| {}, started: &started, abandon: Some(abandon.clone()) };
        let attempt = std::panic::AssertUnwindSafe(|| run(system, &schedule, &onlooker));
        let outcome =
            std::panic::catch_unwind(attempt).unwrap_or_else(|_| Err(anyhow!("a trial panicked")));
        let _ = news.send(News::Ended(Box::new(Ended { id, schedule, outcome })));
    }
}

fn run(system: &Arc<System>, schedule: &Schedule, onlooker: &Onlooker) -> Result<Done> {
    let files = Scratch::new()?;
    let trial = trial::run(system, schedule, files.path(), onlooker)?;
    let (mut events, mut phase) = (Vec::new(), Phase::Calm);
    folder::read_history(
        files.path(),
        |_| (),
        |(), event| match event.what {
            What::Phase { phase: next } => phase = next,
            _ if phase == Phase::Faults => events.push(event),
            _ => {}
        },
    )?;
    Ok(Done { schedule: schedule.clone(), trial, events, files })
}

/// How many threads of the whole machine want a core right now, this one among them.
fn runnable() -> Option<usize> {
    let load = std::fs::read_to_string("/proc/loadavg").ok()?;
    load.split_whitespace().nth(3)?.split('/').next()?.parse().ok()
}

impl Done {
    pub fn failed(&self) -> bool {
        self.trial.findings.verdict == Verdict::Fail
    }

    pub fn breaks(&self, property: Property) -> bool {
        self.failed()
            && self.trial.findings.violations.iter().any(|violation| violation.property == property)
    }

    pub fn transfers_under_faults(&self) -> u64 {
        let is_transfer =
            |event: &&Event| matches!(event.what, What::Invoke { op: Op::Transfer { .. }, .. });
        self.events.iter().filter(is_transfer).count() as u64
    }
}
