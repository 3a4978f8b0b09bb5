//! Runs a state machine as a process, on one thread: recover, listen, then work in rounds.
//! A round steps the machine through all that has arrived, and then logs with one write and one
//! sync. No async runtime is used, since schedules rely on that exact order of system calls.

mod batch;
mod connection;
mod log;
mod network;
mod timers;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::SocketAddrV4;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::bug::Bug;
use crate::client::Request;
use crate::error::Cause;
use crate::json::line;
use crate::machine::{Config, Effect, Effects, Event, Machine, NodeId, Txn};
use batch::{Batch, Output, Stage};
use log::Log;
#[cfg(fuzzing)]
pub use log::fuzzing;
use network::{ConnectionId, Input, Network};
use timers::Timers;

/// What a process is told on its command line, whatever its protocol. A driver has no name, port
/// or data folder.
#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub name: Option<NodeId>,
    pub port: Option<u16>,
    pub data: Option<PathBuf>,
    pub peers: BTreeMap<NodeId, SocketAddrV4>,
    pub timeout: Duration,
    pub bug: Bug,
}

/// Runs a node until it fails. `new` makes the machine as it is before any record is replayed.
pub(crate) fn run<M: Machine>(
    settings: &Settings,
    new: impl FnOnce(Config) -> M,
) -> Result<(), Cause> {
    let mut node = Node::recover(settings, new)?;
    node.step(Event::Start);
    loop {
        node.finish_round()?;
        node.gather_round()?;
    }
}

struct Node<M: Machine> {
    name: NodeId,
    timeout: Duration,
    bug: Bug,
    machine: M,
    log: Log,
    network: Network,
    timers: Timers<M::Timer>,
    batch: Batch<M::Message, M::Record>,
    /// Where each unanswered request came from.
    callers: BTreeMap<Option<Txn>, ConnectionId>,
}

/// A message between nodes. Having a sender tells it from a client's request.
#[derive(Serialize)]
struct Envelope<'a, T> {
    from: &'a NodeId,
    #[serde(flatten)]
    message: T,
}

#[derive(Deserialize)]
struct Sender {
    from: Option<NodeId>,
}

impl<M: Machine> Node<M> {
    fn recover(settings: &Settings, new: impl FnOnce(Config) -> M) -> Result<Self, Cause> {
        let (Some(name), Some(port), Some(data)) = (&settings.name, settings.port, &settings.data)
        else {
            return Err(Cause::Usage("a node needs --name, --port and --data".into()));
        };
        let mut machine = new(Config {
            name: name.clone(),
            peers: settings.peers.keys().cloned().collect(),
            bug: settings.bug,
        });
        let generation = log::replay(data, settings.bug, |record| machine.replay(record))?;
        // What was just read may be in the page cache alone, and after a failed sync no later sync
        // of that file would save it. So it goes into a new file before anything acts on it.
        let log = Log::create(data, generation + 1, &machine.checkpoint())?;
        let network = Network::listen(port, settings.peers.clone())
            .map_err(Cause::io(&format!("listen on 127.0.0.1:{port}")))?;
        Ok(Self {
            name: name.clone(),
            timeout: settings.timeout,
            bug: settings.bug,
            machine,
            log,
            network,
            timers: Timers::new(),
            batch: Batch::new(),
            callers: BTreeMap::new(),
        })
    }

    fn gather_round(&mut self) -> Result<(), Cause> {
        let inputs = self.network.wait(self.timers.next_deadline());
        let now = Instant::now();
        // Input comes before timers: after a pause, an answer that is waiting is not overdue.
        for input in inputs.map_err(Cause::io("wait for messages"))? {
            match input {
                Input::Line(caller, line) => match self.decode(caller, &line) {
                    Ok(event) => self.step(event),
                    Err(error) => eprintln!(
                        "ignored `{}`: {error}",
                        String::from_utf8_lossy(&line).trim_end()
                    ),
                },
                Input::Disconnected(peer) => self.step(Event::Disconnected(peer)),
            }
        }
        while let Some(timer) = self.timers.pop_due(now) {
            self.step(Event::Timer(timer));
        }
        Ok(())
    }

    fn decode(&mut self, caller: ConnectionId, line: &[u8]) -> serde_json::Result<Event<M>> {
        if let Sender { from: Some(from) } = serde_json::from_slice(line)? {
            return Ok(Event::Message(from, serde_json::from_slice(line)?));
        }
        let request: Request = serde_json::from_slice(line)?;
        self.callers.insert(request.txn(), caller);
        Ok(Event::Request(request))
    }

    fn step(&mut self, event: Event<M>) {
        for effect in Effects::of(&mut self.machine, event) {
            match effect {
                Effect::Send(to, message) => self.batch.output(Output::Message(to, message)),
                Effect::Reply(reply) => {
                    if let Some(caller) = self.callers.remove(&reply.txn()) {
                        self.batch.output(Output::Reply(caller, reply));
                    }
                }
                Effect::Announce(announcement) => {
                    self.batch.output(Output::Announcement(announcement))
                }
                Effect::Write(record) => self.batch.record(record, Stage::Written),
                Effect::Force(record) => self.batch.record(record, Stage::Synced),
                Effect::SetTimer(timer, wait) => {
                    self.timers.set(timer, Instant::now() + self.timeout * wait.percent / 100);
                }
                Effect::CancelTimer(timer) => self.timers.cancel(&timer),
            }
        }
    }

    /// Logs the round's records, and sends each output as soon as its records allow.
    /// A disk error ends the process: only recovery can tell what the log then holds.
    fn finish_round(&mut self) -> Result<(), Cause> {
        let mut batch = std::mem::replace(&mut self.batch, Batch::new());
        self.emit(batch.take(Stage::Immediate))?;
        self.log.append(batch.records())?;
        self.emit(batch.take(Stage::Written))?;
        if batch.needs_sync() {
            match self.log.sync() {
                Err(_) if self.bug == Bug::FsyncErrorRetried => self.log.sync()?,
                synced => synced?,
            }
        }
        self.emit(batch.take(Stage::Synced))?;
        if self.log.needs_compaction() {
            self.log.compact(&self.machine.checkpoint())?;
        }
        Ok(())
    }

    fn emit(&mut self, outputs: Vec<Output<M::Message>>) -> Result<(), Cause> {
        if outputs.is_empty() {
            return Ok(());
        }
        let mut announcements = Vec::new();
        for output in outputs {
            match output {
                Output::Message(to, message) => {
                    self.network.send(&to, &line(&Envelope { from: &self.name, message }));
                }
                Output::Reply(caller, reply) => self.network.reply(caller, &line(&reply)),
                Output::Announcement(announcement) => announcements.extend(line(&announcement)),
            }
        }
        // Printed first, so that no node acts on a vote or decision that the history lacks.
        let mut stdout = io::stdout().lock();
        let printed = stdout.write_all(&announcements).and_then(|()| stdout.flush());
        printed.map_err(Cause::io("print events"))?;
        self.network.flush();
        Ok(())
    }
}
