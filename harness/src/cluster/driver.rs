//! The driver of the admin, of one client, or of several that share a process. A process that hangs
//! or dies is replaced: here when it is next needed, or at once by a supervisor if it coordinates.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::Name;
use indoubt_nemesis::{Launch, Net, Process};
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};
use tokio::sync::Mutex;

use super::layout::Caller;
use super::line::{Answer, Fields, Line};
use super::log::Log;
use super::node::{Life, Node, NotUp, UpWhen};
use super::session::Session;
use super::{Cluster, Recorder};
use crate::store::text::quoted;
use crate::system::NodePort;

pub struct Driver {
    pub name: Name,
    launch: Launch,
    open: Value,
    start_timeout: Duration,
    settle: Duration,
    pub log: Rc<Log>,
    net: Rc<Net>,
    recorder: Rc<Recorder>,
    caller: Caller,
    /// Several clients may have a request open at once.
    is_shared: bool,
    /// Starts the process, if it coordinates.
    supervisor: Option<Rc<Node>>,
    session: RefCell<Option<Rc<Session>>>,
    /// Held by the client that opens a new process. It keeps the outcome for those that waited.
    opening: Mutex<Result<(), String>>,
    /// Its last request got a reply.
    has_replied: Cell<bool>,
}

impl Driver {
    /// Starts and opens a driver, whose first client is `client`. A failure here is an error of set-up.
    pub async fn start(cluster: &Cluster, caller: Caller, client: u32) -> Result<Self> {
        let Cluster { system, layout, net, .. } = cluster;
        let (name, start_timeout) = (layout.name_of(caller), system.driver.start_timeout);
        let launch = layout.launch(net, caller, &system.driver, &system.driver.command)?;
        let open = open_request(cluster, caller, client)?;
        let up_when = || UpWhen::Opened { open: open.clone() };
        let supervise = |end| Node::new(cluster, end, launch.clone(), start_timeout, up_when());
        let supervisor = caller.end().filter(|_| system.coordinates).map(supervise).transpose()?;
        let log = match &supervisor {
            Some(node) => Rc::clone(&node.log),
            None => Log::new(&cluster.logs, name, &cluster.recorder),
        };
        let driver = Self {
            name: name.into(),
            net: Rc::clone(net),
            launch,
            open,
            start_timeout,
            settle: system.settle(),
            log,
            caller,
            supervisor,
            recorder: Rc::clone(&cluster.recorder),
            is_shared: is_shared(cluster, caller),
            session: RefCell::default(),
            opening: Mutex::new(Ok(())),
            has_replied: Cell::new(false),
        };
        if let Some(node) = &driver.supervisor {
            cluster.coordinators.borrow_mut().push(Rc::clone(node));
            node.first_start(None)
                .await
                .map_err(|cause| driver.error_of("open", &format!("the driver {cause}")))?;
        }
        match driver.ensure_open().await? {
            Ok(()) => Ok(driver),
            Err(cause) => Err(driver.error_of("open", &cause)),
        }
    }

    /// Replaces the process if it is gone. The inner error is why the new one did not open.
    pub async fn ensure_open(&self) -> Result<Result<(), String>> {
        let has_to_wait = self.opening.try_lock().is_err();
        let mut outcome = self.opening.lock().await;
        // Or each client in turn would wait out the same outage.
        if !(has_to_wait && outcome.is_err()) {
            *outcome = self.replace_if_gone().await?;
        }
        Ok(outcome.clone())
    }

    async fn replace_if_gone(&self) -> Result<Result<(), String>> {
        if let Ok(session) = self.session() {
            if session.is_ending() {
                session.life.process.exit().await;
            } else if self.supervisor.as_ref().is_none_or(|node| node.is_current(&session.life)) {
                return Ok(Ok(()));
            }
        }
        self.session.take();
        let opened = match &self.supervisor {
            None => self.spawn().await?,
            Some(node) => {
                let line = node.line(self.settle).await;
                let session = line.map(|(life, line)| Session::new(life, line, None));
                self.session.replace(session);
                self.session().map(drop).map_err(|_| "the driver is down".into())
            }
        };
        if self.is_shared && opened.is_ok() {
            self.session()?.share(&self.recorder);
        }
        Ok(opened)
    }

    async fn spawn(&self) -> Result<Result<(), String>> {
        self.log.begin(&quoted(&self.launch.command));
        let spawned = Process::spawn(&self.launch).await;
        let (process, mut pipes) = spawned
            .map_err(|error| anyhow!("the driver could not be run: {error}{}", self.evidence()))?;
        self.net.adopt(self.caller.end(), &process, &mut pipes);
        let stderr =
            tokio::task::spawn_local(Rc::clone(&self.log).follow(pipes.stderr, |_, _| false));
        let line = Line::new(&self.name, pipes.stdin, pipes.stdout);
        let session = Session::new(Life::new(process), line, Some(stderr));
        self.session.replace(Some(Rc::clone(&session)));
        let opened = self.ask_at_start(&self.open, self.start_timeout).await?.into_result();
        if opened.is_err() {
            session.end().await;
        }
        Ok(opened.map(|_| ()))
    }

    /// For `open` and `setup`, whose long limits must not keep a driver's own error from the user.
    pub async fn ask_at_start(
        &self,
        request: &Value,
        limit: Duration,
    ) -> Result<Answer<IgnoredAny>> {
        let session = self.session()?;
        tokio::select! {
            answer = self.ask(request, limit) => answer,
            () = self.log.main_thread_died(&session.life.process) => {
                Ok(Answer::Info(Some(format!("the driver {}", NotUp::MainThreadDied))))
            }
        }
    }

    /// Sends a request to the open driver. An error means that it broke the protocol.
    pub async fn ask<T: Fields>(&self, request: &Value, limit: Duration) -> Result<Answer<T>> {
        let session = self.session()?;
        self.has_replied.set(false);
        match session.exchange(request, limit).await {
            Ok(reply) => {
                self.has_replied.set(true);
                Answer::parse(&self.name, request, &reply)
            }
            Err(cause) => {
                let is_first = !session.is_ending();
                session.end().await;
                if is_first {
                    self.log.remark(&cause);
                }
                Ok(Answer::Info(Some(cause)))
            }
        }
    }

    /// The error for a request that had to succeed.
    pub fn error_of(&self, request: &str, cause: &str) -> anyhow::Error {
        let advice = match self.has_replied.get() {
            true => "",
            false => "\n  a driver must answer each request with one line of JSON, and flush it",
        };
        anyhow!("`{request}` failed for {}: {cause}{}{advice}", self.name, self.evidence())
    }

    pub fn pids(&self) -> Vec<i32> {
        self.session().map(|session| session.life.process.pids()).unwrap_or_default()
    }

    fn session(&self) -> Result<Rc<Session>> {
        self.session.borrow().clone().context("the driver is not open")
    }

    fn evidence(&self) -> String {
        self.log.evidence(&quoted(&self.launch.command))
    }
}

/// Whether the caller's driver is of the kind that serves several clients, however many it has.
pub fn is_shared(cluster: &Cluster, caller: Caller) -> bool {
    caller != Caller::Admin && cluster.system.clients_per_process > 1
}

pub fn open_request(cluster: &Cluster, caller: Caller, client: u32) -> io::Result<Value> {
    let mut nodes = Vec::new();
    for (node, spec) in cluster.system.nodes.iter().enumerate() {
        let address = |port| cluster.layout.address(&cluster.net, caller, NodePort { node, port });
        let mut entry = json!({"name": spec.name, "role": spec.role, "addr": address(0)?});
        if let Some(group) = &spec.group {
            entry["group"] = json!(group);
        }
        if !spec.ports.is_empty() {
            let numbered = spec.ports.iter().zip(1..);
            let ports = numbered.map(|((name, _), port)| Ok((name.clone(), address(port)?.into())));
            entry["ports"] = ports.collect::<io::Result<Map<_, _>>>()?.into();
        }
        nodes.push(entry);
    }
    let mut open =
        json!({"f": "open", "client": client, "nodes": nodes, "accounts": cluster.accounts});
    if is_shared(cluster, caller) {
        let end = cluster.workload.clients.min(client + cluster.system.clients_per_process);
        open["clients"] = (client..end).collect();
    }
    Ok(open)
}
