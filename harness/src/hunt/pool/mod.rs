//! Runs trials side by side, each on a thread of its own.
//!
//! Trials mostly wait, so there may be many. A new one is let in only while few threads want a
//! core, since a crowded machine sets off the system's timeouts and blurs every trace. A system
//! that is slow to start gets fewer: each of its crashes is a burst of work that nothing foretells.

mod headroom;
mod worker;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit};
use tokio::sync::watch;

use crate::system::System;
use crate::trial::{Abandon, interrupt};
use headroom::{free_memory, runnable};
pub use worker::{Ended, Job, TrialResult};
use worker::{News, Worker};

const JOBS_PER_CORE: usize = 24;
const MOST_JOBS: usize = 128;
/// A generous guess at the descriptors that one node or client of a trial takes.
const FILES_PER_END: usize = 40;
/// How often the pool looks for an idle core, and the least time between two trials let in so.
const LOOK_GAP: Duration = Duration::from_millis(4);
/// On a machine that others keep busy, a trial is let in this often regardless, up to so many.
const LONGEST_GAP: Duration = Duration::from_millis(60);
const CROWDED_JOBS_PER_CORE: usize = 4;
/// A core gets as many clusters as could start one after another in this time, but not under so many.
const STARTS_PER_CORE: Duration = Duration::from_secs(4);
const FEWEST_JOBS_PER_CORE: usize = 3;
/// Clusters that take longer than this to start do so one to a core.
const HEAVY_START: Duration = Duration::from_millis(250);
/// No cluster is added once less than one part in so many of the memory that was free is left.
const MEMORY_PARTS: u64 = 3;

pub struct Pool {
    system: Arc<System>,
    cores: usize,
    most_jobs: usize,
    /// The user chose `most_jobs`, so the system's weight does not lower it.
    is_chosen: bool,
    /// The quickest, since the others may have waited for a core or for the nodes' `setup`.
    quickest_start: Option<Duration>,
    /// In bytes.
    memory_reserve: u64,
    news: (Sender<News>, Receiver<News>),
    abandon: watch::Sender<Abandon>,
    /// Failures that showed only when an idle cluster was stopped.
    late: Vec<Ended>,
    /// Idle workers with a cluster that is up, and those without.
    warm: Vec<Worker>,
    cold: Vec<Worker>,
    running: HashMap<u64, Worker>,
    /// The trials whose clusters are starting, and since when.
    starting: HashMap<u64, Instant>,
    last_start: Instant,
}

impl Pool {
    pub fn new(system: &Arc<System>, jobs: Option<usize>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft as usize);
        let affordable = files / (FILES_PER_END * (system.nodes.len() + 4));
        Self {
            system: Arc::clone(system),
            most_jobs: jobs
                .unwrap_or((cores * JOBS_PER_CORE).min(MOST_JOBS).min(affordable))
                .max(1),
            is_chosen: jobs.is_some(),
            quickest_start: None,
            memory_reserve: free_memory().unwrap_or(0) / MEMORY_PARTS,
            news: channel(),
            abandon: watch::Sender::default(),
            late: Vec::new(),
            warm: Vec::new(),
            cold: Vec::new(),
            running: HashMap::new(),
            starting: HashMap::new(),
            last_start: Instant::now(),
            cores,
        }
    }

    /// The most trials at once.
    pub fn jobs(&self) -> usize {
        match self.quickest_start.filter(|_| !self.is_chosen) {
            Some(start) => self.most_jobs.min(self.cores * jobs_per_core(start)),
            None => self.most_jobs,
        }
    }

    /// Runs a third fewer trials from now on, since so many were too much for the system.
    pub fn ease(&mut self) {
        if !self.is_chosen {
            let fewest = (self.cores * FEWEST_JOBS_PER_CORE / 2).min(self.most_jobs);
            self.most_jobs = (self.jobs() * 2 / 3).max(fewest);
        }
    }

    pub fn has_room(&self) -> bool {
        if self.running.len() >= self.jobs() || self.running.len() < self.cores {
            return self.running.len() < self.jobs();
        }
        let (waited, starting) = (self.last_start.elapsed(), self.starting.len());
        let may_be_heavy = self.quickest_start.is_none_or(|start| start > HEAVY_START);
        if self.warm.is_empty()
            && ((may_be_heavy && starting >= self.cores)
                || free_memory().is_some_and(|free| free < self.memory_reserve))
        {
            return false;
        }
        let is_cheap = starting < self.cores || !self.warm.is_empty();
        let bearable = if is_cheap { 2 * self.cores } else { self.cores };
        (starting == 0
            && waited >= LONGEST_GAP
            && self.running.len() < CROWDED_JOBS_PER_CORE * self.cores)
            || (waited >= LOOK_GAP && runnable().is_none_or(|count| count <= bearable))
    }

    pub fn submit(&mut self, job: Job) {
        let has_all_workers = self.warm.len() + self.running.len() >= self.jobs();
        let warm = self.warm.pop_if(|_| job.may_share || has_all_workers);
        if warm.is_none() || !job.may_share {
            self.starting.insert(job.id, Instant::now());
        }
        let worker = warm.or_else(|| self.cold.pop());
        let worker = worker
            .unwrap_or_else(|| Worker::new(&self.system, &self.news.0, self.abandon.subscribe()));
        self.running.entry(job.id).or_insert(worker).give(job);
        self.last_start = Instant::now();
    }

    /// Waits a moment for a trial to end.
    pub fn wait(&mut self) -> Option<Ended> {
        match self.news.1.recv_timeout(LOOK_GAP).ok()? {
            News::Started(id) => {
                let took = self.starting.remove(&id).map(|since| since.elapsed());
                self.quickest_start = self.quickest_start.into_iter().chain(took).min();
                None
            }
            News::Late(ended) => {
                self.late.push(*ended);
                None
            }
            News::Ended(ended, is_warm) => {
                self.starting.remove(&ended.id);
                (if is_warm { &mut self.warm } else { &mut self.cold })
                    .extend(self.running.remove(&ended.id));
                Some(*ended)
            }
        }
    }

    /// Stops trials, and waits until none is left. A trial that was stopped ends in an error,
    /// unless it had a violation by then.
    pub fn abandon(&mut self, which: Abandon) -> Vec<Ended> {
        let mut ended = Vec::new();
        while !self.running.is_empty() {
            let which = if interrupt::is_requested() { Abandon::All } else { which };
            self.abandon.send_if_modified(|now| std::mem::replace(now, which) != which);
            ended.extend(self.wait());
        }
        self.abandon.send_replace(Abandon::None);
        ended
    }

    /// Stops the idle clusters, and gives those that went wrong while they were idle.
    pub fn cool(&mut self) -> Vec<Ended> {
        // All at once, so that they stop side by side.
        self.warm.iter_mut().for_each(Worker::dismiss);
        self.warm.clear();
        for news in self.news.1.try_iter() {
            if let News::Late(ended) = news {
                self.late.push(*ended);
            }
        }
        std::mem::take(&mut self.late)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.abandon(Abandon::All);
        self.cool();
    }
}

fn jobs_per_core(start: Duration) -> usize {
    (STARTS_PER_CORE.div_duration_f64(start) as usize).clamp(FEWEST_JOBS_PER_CORE, JOBS_PER_CORE)
}
