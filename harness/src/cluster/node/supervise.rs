//! The supervisor: it keeps a node running unless a fault holds it down, and puts each start and
//! exit into the history.

use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use indoubt_checkers::What;
use indoubt_nemesis::{Exit, Process};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::{Life, Node, NotUp, State, UpWhen};
use crate::cluster::line::Line;
use crate::store::text::quoted;

/// The pause before a node that stopped by itself is started again.
const RESTART_GAP: Duration = Duration::from_millis(100);
/// The longest wait for a dead node's last output.
const OUTPUT_WAIT: Duration = Duration::from_secs(1);

/// A process just started, the tasks that copy its output, and its pipes if it is a driver.
type Spawned = (Process, Vec<JoinHandle<()>>, Option<Line>);

impl Node {
    pub(super) async fn supervise(self: Rc<Self>, mut first_command: Option<Vec<String>>) {
        loop {
            let _ = self.outages.subscribe().wait_for(|&count| count == 0).await;
            self.state.send_replace(State::Starting);
            self.recorder.record(What::Start { node: self.name.clone() });
            self.command
                .replace(first_command.take().unwrap_or_else(|| self.launch.command.clone()));
            let ending = self.live().await;
            self.net.mark_down(self.index);
            if let (Err(cause), true) = (&ending, self.has_started.get() && self.is_server()) {
                self.record_failed_start(cause);
            }
            let may_stop = self.may_stop.take();
            self.state.send_replace(match &ending {
                Err(cause) if !may_stop => State::Failed(cause.clone()),
                _ => State::Down,
            });
            if !self.has_started.get() {
                return;
            }
            if !may_stop && !ending.is_ok_and(|exit| exit.provoked) {
                sleep(RESTART_GAP).await;
            }
        }
    }

    /// One life, to its end. The error is why it never came up.
    async fn live(&self) -> Result<Exit, NotUp> {
        let (process, output, line) = self.spawn().await?;
        if *self.outages.borrow() > 0 {
            process.kill();
        }
        let life = Life::new(process);
        self.life.replace(Some(Rc::clone(&life)));
        let came_up = tokio::select! {
            came_up = self.becomes_ready(&life, line) => Some(came_up),
            _ = life.process.exit() => None,
        };
        match came_up {
            Some(Ok(())) => {
                self.has_started.set(true);
                self.machine.disk.iter().for_each(|disk| disk.node_is_ready());
                self.recorder.record(What::Ready { node: self.name.clone() });
                self.state.send_replace(State::Up);
            }
            Some(Err(_)) => life.process.kill(),
            None => {}
        }
        let exit = tokio::select! {
            exit = life.process.exit() => exit,
            never = self.open_late_ports(), if came_up == Some(Ok(())) => match never {},
        };
        self.life.take();
        drain(output).await;
        self.log.remark(&exit.status);
        match came_up {
            Some(Err(cause)) => return Err(cause),
            None if !exit.provoked => return Err(NotUp::Exited(exit)),
            // A driver that dies is replaced, and breaks no promise by that. After a disk error
            // the checks excuse an exit, so the history can have it.
            _ if !exit.provoked && !self.is_server() && !self.may_stop.get() => return Ok(exit),
            _ => {}
        }
        let mut status = exit.status.clone();
        if !exit.provoked {
            status = self.log.with_last_line(&status);
            self.unprovoked_exit.get_or_init(|| exit.clone());
        }
        let (node, provoked) = (self.name.clone(), exit.provoked);
        self.recorder.record(What::Exit { node, status, provoked });
        Ok(exit)
    }

    async fn spawn(&self) -> Result<Spawned, NotUp> {
        let mut launch = self.launch.clone();
        launch.command.clone_from(&self.command.borrow());
        self.log.begin(&quoted(&launch.command));
        let (process, mut pipes) = self.shared_memory.spawn(&launch).await.map_err(|error| {
            match error.blames_program() {
                true => NotUp::NotRun(error.to_string()),
                false => self.blame_harness(&error),
            }
        })?;
        self.net.adopt(Some(self.index), &process, &mut pipes);
        self.machine.serve_disk(pipes.disk, self.net.sync_gate(self.index), &self.recorder);
        let stderr =
            tokio::task::spawn_local(Rc::clone(&self.log).follow(pipes.stderr, |_, _| false));
        if !self.is_server() {
            let line = Line::new(&self.name, pipes.stdin, pipes.stdout);
            return Ok((process, vec![stderr], Some(line)));
        }
        let events = self.events.reader(&self.name, pipes.stdout.as_fd());
        let events = events.map_err(|error| self.blame_harness(&error))?;
        let stdout = Rc::clone(&self.log).follow(pipes.stdout, events);
        Ok((process, vec![tokio::task::spawn_local(stdout), stderr], None))
    }

    fn is_server(&self) -> bool {
        matches!(self.up_when, UpWhen::Listening { .. })
    }

    /// Ends the trial without a verdict, since the node did nothing wrong.
    pub(super) fn blame_harness(&self, error: &dyn std::error::Error) -> NotUp {
        self.recorder.fail(anyhow::anyhow!("cannot start node {}: {error}", self.name));
        NotUp::Harness(error.to_string())
    }
}

async fn drain(output: Vec<JoinHandle<()>>) {
    for stream in output {
        let _ = timeout(OUTPUT_WAIT, stream).await;
    }
}
