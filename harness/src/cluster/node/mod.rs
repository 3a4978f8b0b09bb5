//! One node, or one driver that coordinates, as faults and the phases of a trial see it: its
//! state, and the ways to stop it.

mod failure;
mod readiness;
mod supervise;

use std::cell::{Cell, OnceCell, RefCell};
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use indoubt_checkers::{Entry, Name, What};
use indoubt_nemesis::{Exit, Launch, Net, Process, SharedMemoryGuard};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::timeout;

use super::Cluster;
use super::events::Events;
use super::layout::Caller;
use super::line::Line;
use super::log::Log;
use super::machine::Machine;
use super::recorder::Recorder;
use crate::store::text::quoted;
pub use failure::{NotUp, StartError};

pub struct Node {
    pub name: Name,
    pub machine: Machine,
    pub log: Rc<Log>,
    up_when: UpWhen,
    index: usize,
    launch: Launch,
    /// The command of its latest life. The first may have one of its own.
    command: RefCell<Vec<String>>,
    start_timeout: Duration,
    events: Rc<Events>,
    net: Rc<Net>,
    recorder: Rc<Recorder>,
    state: watch::Sender<State>,
    /// How many faults hold it down.
    outages: watch::Sender<u32>,
    life: RefCell<Option<Rc<Life>>>,
    shared_memory: SharedMemoryGuard,
    has_started: Cell<bool>,
    /// It was found to be a single process while up.
    is_single_process: Cell<bool>,
    /// This life was given a disk error, and so may stop.
    may_stop: Cell<bool>,
    /// How it ended, the first time that it came up and then stopped by itself.
    pub unprovoked_exit: OnceCell<Exit>,
}

/// What a process must do to count as up.
pub enum UpWhen {
    /// Accept a connection, and then pass this command if there is one.
    Listening { ready: Option<Launch> },
    /// Answer `ok` to this request.
    Opened { open: Value },
}

#[derive(Clone, Default, PartialEq)]
enum State {
    #[default]
    Down,
    Starting,
    Up,
    /// It is down, and its last start failed for this cause.
    Failed(NotUp),
}

/// One run of the command, from its start to its exit.
pub struct Life {
    pub process: Process,
    /// How many faults hold it paused.
    pauses: Cell<u32>,
    /// A driver's pipes, from when it has opened until its client takes them.
    line: RefCell<Option<Line>>,
}

/// Keeps one life of a node stopped until it is dropped.
pub struct Pause(Rc<Life>);

impl Node {
    /// `index` is its position among the ends of the network.
    pub fn new(
        cluster: &Cluster,
        index: usize,
        mut launch: Launch,
        start_timeout: Duration,
        up_when: UpWhen,
    ) -> io::Result<Rc<Self>> {
        let (name, data) =
            (&cluster.layout.names[index], cluster.layout.data_of(Caller::End(index)));
        Ok(Rc::new(Self {
            name: name.clone(),
            machine: Machine::new(cluster.hardware, name, &data, &mut launch)?,
            log: Log::new(&cluster.logs, name, &cluster.recorder),
            net: Rc::clone(&cluster.net),
            recorder: Rc::clone(&cluster.recorder),
            events: Rc::clone(&cluster.events),
            state: watch::Sender::default(),
            outages: watch::Sender::default(),
            life: RefCell::default(),
            shared_memory: SharedMemoryGuard::default(),
            has_started: Cell::new(false),
            is_single_process: Cell::new(false),
            may_stop: Cell::new(false),
            unprovoked_exit: OnceCell::new(),
            command: RefCell::default(),
            up_when,
            index,
            launch,
            start_timeout,
        }))
    }

    /// `command` replaces the usual one for the first life. A failure here is an error of set-up,
    /// and no violation.
    pub async fn first_start(self: &Rc<Self>, command: Option<Vec<String>>) -> Result<(), NotUp> {
        tokio::task::spawn_local(Rc::clone(self).supervise(command));
        match self.start_outcome().await {
            State::Failed(cause) => Err(cause),
            _ => Ok(()),
        }
    }

    /// Its name as the subject of a sentence.
    pub fn subject(&self) -> String {
        match self.up_when {
            UpWhen::Listening { .. } => self.name.to_string(),
            UpWhen::Opened { .. } => format!("{}, the application that coordinates,", self.name),
        }
    }

    /// The end of an error message: its command, and what it last printed.
    pub fn evidence(&self) -> String {
        self.log.evidence(&quoted(&self.command.borrow()))
    }

    /// The present life of a driver with its pipes, once it has opened. After `patience`, a start
    /// that fails under no fault ends the wait.
    pub async fn line(&self, patience: Duration) -> Option<(Rc<Life>, Line)> {
        let fresh = || self.life.borrow().clone().filter(|life| life.line.borrow().is_some());
        let began = Instant::now();
        let is_over = |state: &State| match state {
            State::Up => fresh().is_some(),
            State::Failed(_) => began.elapsed() > patience && self.recorder.in_force.get() == 0,
            _ => false,
        };
        timeout(self.start_timeout, self.reaches(is_over)).await.ok()?;
        fresh().and_then(|life| life.line.take().map(|line| (life, line)))
    }

    pub fn is_current(&self, life: &Rc<Life>) -> bool {
        self.life.borrow().as_ref().is_some_and(|present| Rc::ptr_eq(present, life))
    }

    /// Gives a driver `patience` and then one whole start more, and records it if that fails.
    pub async fn must_open(&self, patience: Duration) -> bool {
        let _ = timeout(patience, self.reaches(|state| *state == State::Up)).await;
        if self.start_outcome().await != State::Up {
            self.reaches(|state| !matches!(state, State::Failed(_))).await;
        }
        let State::Failed(cause) = self.start_outcome().await else { return true };
        self.record_failed_start(&cause);
        false
    }

    fn record_failed_start(&self, why: &NotUp) {
        let (node, cause) = (self.name.clone(), self.log.with_last_line(&why.to_string()));
        let event = self.recorder.stamp(What::StartFailed { node, cause });
        self.recorder.record_entry(Entry::start_failed(event, why.kind()));
    }

    /// Whether it listens, once it has had the chance to.
    pub async fn comes_up(&self) -> bool {
        self.start_outcome().await == State::Up
    }

    pub fn is_running(&self) -> bool {
        matches!(*self.state.borrow(), State::Starting | State::Up)
    }

    pub fn is_up(&self) -> bool {
        *self.state.borrow() == State::Up
    }

    pub fn can_answer(&self) -> bool {
        self.is_up() && self.life.borrow().as_ref().is_some_and(|life| !life.is_paused())
    }

    /// Waits until it listens, has failed to, or is held down.
    pub async fn is_not_starting(&self) {
        let is_due = |state: &State| *state == State::Down && *self.outages.borrow() == 0;
        self.reaches(|state| *state != State::Starting && !is_due(state)).await;
    }

    pub fn allow_to_stop(&self) {
        self.may_stop.set(true);
    }

    /// Kills it, and keeps it down until a matching [`Self::release`].
    pub fn take_down(&self) {
        self.outages.send_modify(|count| *count += 1);
        self.state.send_modify(|_| {});
        if let Some(life) = &*self.life.borrow() {
            life.process.kill();
        }
    }

    /// Waits until none of its processes is left.
    pub async fn wait_until_down(&self) {
        self.reaches(|state| matches!(state, State::Down | State::Failed(_))).await;
    }

    pub fn release(&self) {
        self.outages.send_modify(|count| *count -= 1);
    }

    /// Stops it, if it runs.
    pub async fn pause(&self) -> Option<Pause> {
        let life = self.life.borrow().clone()?;
        life.pauses.set(life.pauses.get() + 1);
        let pause = Pause(life);
        pause.0.process.pause().await;
        Some(pause)
    }

    /// Stops a node of several processes before it is killed, so that none sees another die and
    /// acts on it. Counting is costly, so a node once seen as one process is taken to stay so.
    pub async fn pause_before_kill(&self) -> Option<Pause> {
        if self.is_single_process.get() {
            return None;
        }
        if self.pids().len() > 1 {
            return self.pause().await;
        }
        self.is_single_process.set(self.is_up());
        None
    }

    pub fn pids(&self) -> Vec<i32> {
        self.life.borrow().as_ref().map(|life| life.process.pids()).unwrap_or_default()
    }

    async fn start_outcome(&self) -> State {
        self.reaches(|state| matches!(state, State::Up | State::Failed(_))).await
    }

    async fn reaches(&self, wanted: impl Fn(&State) -> bool) -> State {
        self.state.subscribe().wait_for(wanted).await.map(|state| state.clone()).unwrap_or_default()
    }
}

impl Life {
    pub fn new(process: Process) -> Rc<Self> {
        Rc::new(Self { process, pauses: Cell::new(0), line: RefCell::default() })
    }

    pub fn is_paused(&self) -> bool {
        self.pauses.get() > 0
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        if self.0.pauses.replace(self.0.pauses.get() - 1) == 1 {
            self.0.process.resume();
        }
    }
}
