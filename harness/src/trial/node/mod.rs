//! One node, as faults and the phases of a trial see it: its state, and the ways to stop it.

mod supervise;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, bail};
use indoubt_checkers::Name;
use indoubt_nemesis::{Launch, Net, Process};
use tokio::sync::watch;

use super::events::Events;
use super::log::{Log, quoted};
use super::machine::Machine;
use super::recorder::Recorder;
use crate::system::NodeSpec;

pub struct Node {
    pub name: Name,
    pub machine: Machine,
    index: usize,
    launch: Launch,
    start_timeout: Duration,
    log: Rc<Log>,
    events: Rc<Events>,
    net: Rc<Net>,
    recorder: Rc<Recorder>,
    state: watch::Sender<State>,
    /// How many faults hold it down.
    outages: watch::Sender<u32>,
    life: RefCell<Option<Rc<Life>>>,
    has_started: Cell<bool>,
    /// This life was given a disk error, and so may stop.
    excused: Cell<bool>,
}

#[derive(Clone, Default, PartialEq)]
enum State {
    #[default]
    Down,
    Starting,
    Up,
    /// It is down, and its last start failed for this cause.
    Failed(String),
}

struct Life {
    process: Process,
    /// How many faults hold it paused.
    pauses: Cell<u32>,
}

/// Keeps one life of a node stopped until it is dropped.
pub struct Pause(Rc<Life>);

impl Node {
    pub fn new(
        spec: &NodeSpec,
        index: usize,
        launch: Launch,
        machine: Machine,
        log: Rc<Log>,
        net: &Rc<Net>,
        events: &Rc<Events>,
    ) -> Rc<Self> {
        Rc::new(Self {
            name: spec.name.clone(),
            start_timeout: spec.program.start_timeout,
            net: Rc::clone(net),
            recorder: Rc::clone(&events.recorder),
            events: Rc::clone(events),
            state: watch::Sender::default(),
            outages: watch::Sender::default(),
            life: RefCell::default(),
            has_started: Cell::new(false),
            excused: Cell::new(false),
            machine,
            index,
            launch,
            log,
        })
    }

    /// A failure here is an error of set-up, and no violation.
    pub async fn first_start(self: Rc<Self>, setup: Option<Launch>, port: u16) -> Result<()> {
        if let Some(setup) = setup {
            self.set_up(&setup).await?;
        }
        tokio::task::spawn_local(Rc::clone(&self).supervise());
        if let State::Failed(cause) =
            self.reaches(|state| matches!(state, State::Up | State::Failed(_))).await
        {
            let evidence = self.log.evidence(&quoted(&self.launch.command));
            bail!(
                "node {} did not start: it {cause}{evidence}\n  a node must stay in the foreground and listen on 127.0.0.1 at {{port}}, here {port}",
                self.name
            );
        }
        Ok(())
    }

    /// Whether it listens, once it has had the chance to.
    pub async fn comes_up(&self) -> bool {
        self.reaches(|state| matches!(state, State::Up | State::Failed(_))).await == State::Up
    }

    pub fn is_running(&self) -> bool {
        matches!(*self.state.borrow(), State::Starting | State::Up)
    }

    pub fn is_up(&self) -> bool {
        *self.state.borrow() == State::Up
    }

    pub fn can_answer(&self) -> bool {
        self.is_up() && self.life.borrow().as_ref().is_some_and(|life| life.pauses.get() == 0)
    }

    /// Waits until it listens, has failed to, or is held down.
    pub async fn is_not_starting(&self) {
        let is_due = |state: &State| *state == State::Down && *self.outages.borrow() == 0;
        self.reaches(|state| *state != State::Starting && !is_due(state)).await;
    }

    pub fn excuse(&self) {
        self.excused.set(true);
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
    pub async fn gone(&self) {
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

    pub fn pids(&self) -> Vec<i32> {
        self.life.borrow().as_ref().map(|life| life.process.pids()).unwrap_or_default()
    }

    async fn reaches(&self, wanted: impl Fn(&State) -> bool) -> State {
        self.state.subscribe().wait_for(wanted).await.map(|state| state.clone()).unwrap_or_default()
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        if self.0.pauses.replace(self.0.pauses.get() - 1) == 1 {
            self.0.process.resume();
        }
    }
}
