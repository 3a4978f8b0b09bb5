//! A conversation with one driver, in which each breach of the protocol is given its cause.

use std::rc::Rc;
use std::time::Duration;

use indoubt_nemesis::{Launch, Process, Span};
use serde_json::Value;
use tokio::io::AsyncReadExt;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::finding::Finding;
use super::no_reply::{no_reply, silence};
use crate::cluster::Cluster;
use crate::cluster::driver::{is_shared, open_request};
use crate::cluster::layout::Caller;
use crate::cluster::line::{Answer, Fields, Line};
use crate::cluster::log::Log;
use crate::cluster::machine::Machine;
use crate::cluster::shared_line::echoed_txn;
use crate::store::text::quoted;

/// How long a driver gets to empty its buffers once its input is closed.
const LAST_WORDS_WAIT: Duration = Duration::from_secs(1);
const LAST_WORDS_BYTES: u64 = 4096;

impl Fields for Value {
    const EXAMPLE: &str = r#"{"type":"ok"}"#;
}

pub struct Talk<'a> {
    cluster: &'a Cluster,
    caller: Caller,
    log: Rc<Log>,
    command: String,
    /// Made at the first start, and kept for the later ones.
    launch: Option<Launch>,
    /// What a driver that coordinates runs on, as a node does.
    pub machine: Option<Machine>,
    /// Empty before the first request, and after a breach.
    life: Option<Life>,
}

struct Life {
    process: Process,
    line: Line,
    stderr: JoinHandle<()>,
}

/// A request, and a reply that has a `type`.
pub struct Exchange {
    request: Value,
    line: String,
    pub answer: Answer<Value>,
}

impl<'a> Talk<'a> {
    pub fn new(cluster: &'a Cluster, caller: Caller) -> Self {
        let log = Log::new(&cluster.logs, cluster.layout.name_of(caller), &cluster.recorder);
        Self {
            cluster,
            caller,
            log,
            command: String::new(),
            launch: None,
            machine: None,
            life: None,
        }
    }

    /// Starts and opens a new process, having killed any old one.
    pub async fn open(&mut self) -> Result<(), Finding> {
        if let Some(old) = self.life.take() {
            old.process.kill();
            old.process.exit().await;
        }
        let (life, request) = self.spawn().await.map_err(|error| {
            let change = "The first word of the driver's `command` must be a program on PATH, or \
                          a path such as {here}/driver that is built and executable.";
            Finding::new(format!("the driver could not be run: {error}"), change)
                .quoting("command", &self.command)
        })?;
        let opened = self.exchange(life, request, self.cluster.system.driver.start_timeout).await?;
        if opened.fields().is_none() {
            self.life = None;
            let change = r#"Answer `open` with {"type":"ok"}. No account exists yet, so it is enough to keep `nodes` and `accounts` for later."#;
            let finding = opened.finding("`open` did not end `ok`", change);
            return Err(finding.with_log(&self.evidence()));
        }
        Ok(())
    }

    pub async fn ask(&mut self, mut request: Value, limit: Duration) -> Result<Exchange, Finding> {
        if is_shared(self.cluster, self.caller) {
            request["client"] = 0.into();
        }
        loop {
            match self.life.take() {
                Some(life) => return self.exchange(life, request, limit).await,
                None => self.open().await?,
            }
        }
    }

    pub fn pids(&self) -> Vec<i32> {
        self.life.as_ref().map(|life| life.process.pids()).unwrap_or_default()
    }

    /// Its command, and what it last printed on standard error.
    pub fn evidence(&self) -> String {
        self.log.evidence(&self.command)
    }

    /// Gives the process, and the `open` to send it.
    async fn spawn(&mut self) -> anyhow::Result<(Life, Value)> {
        let (cluster @ Cluster { layout, net, .. }, caller) = (self.cluster, self.caller);
        let launch = match &self.launch {
            Some(launch) => launch.clone(),
            None => self.prepare()?,
        };
        let client = if caller == Caller::Admin { cluster.workload.clients } else { 0 };
        let open = open_request(cluster, caller, client)?;
        self.command = quoted(&launch.command);
        self.log.begin(&self.command);
        let (process, mut pipes) = Process::spawn(&launch).await?;
        net.adopt(caller.end(), &process, &mut pipes);
        if let (Some(machine), Some(end)) = (&self.machine, caller.end()) {
            machine.serve_disk(pipes.disk, net.sync_gate(end), &cluster.recorder);
        }
        let stderr = Rc::clone(&self.log).follow(pipes.stderr, |_, _| false);
        let line = Line::new(layout.name_of(caller), pipes.stdin, pipes.stdout);
        Ok((Life { process, line, stderr: tokio::task::spawn_local(stderr) }, open))
    }

    fn prepare(&mut self) -> anyhow::Result<Launch> {
        let (Cluster { system, layout, net, hardware, .. }, caller) = (self.cluster, self.caller);
        let mut launch = layout.launch(net, caller, &system.driver, &system.driver.command)?;
        if system.coordinates && caller != Caller::Admin {
            let (name, data) = (layout.name_of(caller), layout.data_of(caller));
            self.machine = Some(Machine::new(*hardware, name, &data, &mut launch)?);
        }
        Ok(self.launch.insert(launch).clone())
    }

    /// Keeps the life only if it holds to the protocol.
    async fn exchange(
        &mut self,
        mut life: Life,
        request: Value,
        limit: Duration,
    ) -> Result<Exchange, Finding> {
        let heard = tokio::select! {
            biased;
            reply = life.line.exchange(&request) => Ok(reply),
            is_idle = silence(&life.process, limit) => Err(is_idle),
        };
        let reply = match heard {
            Ok(Some(reply)) => reply,
            Ok(None) => return Err(self.gone(life, &request).await),
            Err(is_idle) => return Err(self.silent(life, &request, is_idle, limit).await),
        };
        let line = String::from_utf8_lossy(&reply).into_owned();
        let Ok(answer) = Answer::parse(self.cluster.layout.name_of(self.caller), &request, &reply)
        else {
            return Err(no_reply(&line).quoting("request", &request).quoting("printed", &line));
        };
        let must_echo = request["txn"].as_u64().filter(|_| is_shared(self.cluster, self.caller));
        let exchange = Exchange { request, line, answer };
        if must_echo.is_some_and(|txn| echoed_txn(&reply).ok() != Some(txn)) {
            let change = "With `clients_per_process`, replies may come in any order. Copy the \
                          request's `txn` into each, whatever its `type`.";
            return Err(exchange.finding("the reply does not echo its request's `txn`", change));
        }
        self.life = Some(life);
        Ok(exchange)
    }

    async fn gone(&self, life: Life, request: &Value) -> Finding {
        let exit = timeout(LAST_WORDS_WAIT, life.process.exit()).await;
        let how = exit.map_or("closed its input or output".into(), |exit| exit.status);
        let _ = timeout(LAST_WORDS_WAIT, life.stderr).await;
        let change = "Mend what its output shows. A driver reads requests until its input ends, \
                      and turns each error into a reply of type `fail` or `info`.";
        let seen = format!("the driver {how} instead of answering {}", name(request));
        Finding::new(seen, change).quoting("request", request).with_log(&self.evidence())
    }

    /// Closing a driver's input makes it exit, and so write out what it has buffered.
    async fn silent(&self, life: Life, request: &Value, is_idle: bool, limit: Duration) -> Finding {
        let (evidence, name, mut late) = (self.evidence(), name(request), Vec::new());
        let mut rest = life.line.hang_up().take(LAST_WORDS_BYTES);
        let _ = timeout(LAST_WORDS_WAIT, rest.read_to_end(&mut late)).await;
        let late = String::from_utf8_lossy(&late);
        let finding = if !late.trim().is_empty() {
            let mut change = "Flush standard output after each reply: print(reply, flush=True) in \
                Python, fflush(stdout) in C, Flush() in Go. Answer each line as it comes."
                .to_owned();
            if !is_idle {
                change += &format!(" If it just needs over {}, raise its timeout.", Span(limit));
            }
            let seen = format!("the reply to {name} came only when the driver's input was closed");
            Finding::new(seen, change).quoting("request", request).quoting("reply", late)
        } else if is_idle {
            let change = "Answer every request, this one too, with one line on standard output. \
                          End the line with a newline, and flush it.";
            let seen = format!("the driver waits for more input, and has not answered {name}");
            Finding::new(seen, change).quoting("request", request)
        } else {
            let is_start = request["f"] == "open" || request["f"] == "setup";
            let key = if is_start { "start_timeout" } else { "timeout" };
            let change = format!(
                "See what it waits for: a node that does not flush its answer, say. Give its calls \
                 timeouts of their own, and answer `info` when one runs out. If it is just slow, \
                 raise `[driver] {key}`."
            );
            let seen = format!("the driver gave no reply to {name} within {}", Span(limit));
            Finding::new(seen, change).quoting("request", request)
        };
        finding.with_log(&evidence)
    }
}

impl Exchange {
    /// The whole reply, if it is `ok`.
    pub fn fields(&self) -> Option<&Value> {
        match &self.answer {
            Answer::Ok(fields) => Some(fields),
            _ => None,
        }
    }

    pub fn finding(&self, seen: impl Into<String>, change: impl Into<String>) -> Finding {
        Finding::new(seen, change).quoting("request", &self.request).quoting("reply", &self.line)
    }
}

fn name(request: &Value) -> String {
    format!("`{}`", request["f"].as_str().unwrap_or_default())
}
