//! One driver process: a line of JSON in, a line of JSON out. One that hangs or dies is replaced.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use indoubt_nemesis::{Launch, Process, Span};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::unix::pipe;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::cluster::Cluster;
use super::layout::Viewer;
use super::log::{Log, quoted};

const REPLY_BYTES: u64 = 256 << 20;
/// How much of a reply is quoted in an error or kept as its cause.
const QUOTE_CHARS: usize = 300;
/// How long a driver that closed its output gets to exit by itself.
const EXIT_WAIT: Duration = Duration::from_millis(200);

/// A reply, or the lack of one.
pub enum Answer<T> {
    Ok(T),
    Fail(Option<String>),
    Info(Option<String>),
}

/// What an `ok` reply to some request must hold.
pub trait Fields: DeserializeOwned {
    const EXAMPLE: &str;
}

impl Fields for IgnoredAny {
    const EXAMPLE: &str = r#"{"type":"ok"}"#;
}

#[derive(Deserialize)]
struct Head {
    #[serde(rename = "type")]
    outcome: Outcome,
    #[serde(default)]
    error: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Outcome {
    Ok,
    Fail,
    Info,
}

pub struct Driver {
    name: String,
    launch: Launch,
    open: Value,
    start_timeout: Duration,
    log: Rc<Log>,
    life: Option<Life>,
}

struct Life {
    process: Process,
    requests: pipe::Sender,
    replies: BufReader<pipe::Receiver>,
    stderr: JoinHandle<()>,
}

impl Driver {
    /// Starts and opens a driver. A failure here is an error of set-up.
    pub async fn start(cluster: &Cluster, viewer: Viewer, client: u32) -> Result<Self> {
        let Cluster { system, layout, net, .. } = cluster;
        let mut nodes = Vec::new();
        for (index, node) in system.nodes.iter().enumerate() {
            let addr = format!("127.0.0.1:{}", layout.port(net, viewer, index)?);
            nodes.push(json!({"name": node.name, "role": node.role, "addr": addr}));
        }
        let name = layout.name_of(viewer);
        let mut driver = Self {
            name: name.into(),
            launch: layout.launch(net, viewer, &system.driver, &system.driver.command)?,
            open: json!({"f": "open", "client": client, "nodes": nodes, "accounts": cluster.accounts}),
            start_timeout: system.driver.start_timeout,
            log: Log::new(&cluster.logs, name, &cluster.recorder),
            life: None,
        };
        match driver.ensure_open().await? {
            Ok(()) => Ok(driver),
            Err(cause) => Err(driver.complaint("open", &cause)),
        }
    }

    /// Replaces the process if it is gone. The inner error is why the new one did not open.
    pub async fn ensure_open(&mut self) -> Result<Result<(), String>> {
        if self.life.is_some() {
            return Ok(Ok(()));
        }
        self.log.begin(&quoted(&self.launch.command));
        let spawned = Process::spawn(&self.launch).await;
        let (process, pipes) = spawned
            .map_err(|error| anyhow!("the driver could not be run: {error}{}", self.evidence()))?;
        let stderr =
            tokio::task::spawn_local(Rc::clone(&self.log).follow(pipes.stderr, |_, _| false));
        self.life = Some(Life {
            process,
            requests: pipes.stdin,
            replies: BufReader::new(pipes.stdout),
            stderr,
        });
        let opened =
            self.ask::<IgnoredAny>(&self.open.clone(), self.start_timeout).await?.into_result();
        if opened.is_err() {
            self.stop().await;
        }
        Ok(opened.map(|_| ()))
    }

    /// Sends a request to the open driver. An error means that it broke the protocol.
    pub async fn ask<T: Fields>(&mut self, request: &Value, limit: Duration) -> Result<Answer<T>> {
        let life = self.life.as_mut().context("the driver is not open")?;
        let cause = match timeout(limit, life.exchange(format!("{request}\n"))).await {
            Ok(Some(line)) => return self.parse(request, &line),
            Ok(None) => match timeout(EXIT_WAIT, life.process.exit()).await {
                Ok(exit) => format!("the driver {}", exit.status),
                Err(_) => "the driver closed its input or output".into(),
            },
            Err(_) => format!("the driver gave no reply within {}", Span(limit)),
        };
        self.stop().await;
        self.log.remark(&cause);
        Ok(Answer::Info(Some(cause)))
    }

    /// The error for a request that had to succeed.
    pub fn complaint(&self, request: &str, cause: &str) -> anyhow::Error {
        let advice = "a driver must answer each request with one line of JSON, and flush it";
        anyhow!("`{request}` failed for {}: {cause}{}\n  {advice}", self.name, self.evidence())
    }

    pub fn pids(&self) -> Vec<i32> {
        self.life.as_ref().map(|life| life.process.pids()).unwrap_or_default()
    }

    async fn stop(&mut self) {
        if let Some(life) = self.life.take() {
            life.process.kill();
            life.process.exit().await;
            let _ = timeout(EXIT_WAIT, life.stderr).await;
        }
    }

    fn parse<T: Fields>(&self, request: &Value, line: &[u8]) -> Result<Answer<T>> {
        let parsed = serde_json::from_slice(line).and_then(|Head { outcome, error }| {
            let error = match error {
                Value::Null => None,
                Value::String(text) => Some(shortened(&text)),
                other => Some(shortened(&other.to_string())),
            };
            Ok(match outcome {
                Outcome::Ok => Answer::Ok(serde_json::from_slice(line)?),
                Outcome::Fail => Answer::Fail(error),
                Outcome::Info => Answer::Info(error),
            })
        });
        parsed.or_else(|error| {
            bail!(
                "the driver of {} gave a reply that cannot be used: {error}\n  request:  {}\n  reply:    {}\n  \
                 expected: {}, or the type \"fail\" or \"info\"\n  a driver's standard output is for replies alone; it may log to standard error",
                self.name,
                shortened(&request.to_string()),
                shortened(String::from_utf8_lossy(line).trim_end()),
                T::EXAMPLE,
            )
        })
    }

    fn evidence(&self) -> String {
        self.log.evidence(&quoted(&self.launch.command))
    }
}

impl Life {
    /// `None` if the driver went away before it had written a whole line.
    async fn exchange(&mut self, request: String) -> Option<Vec<u8>> {
        self.requests.write_all(request.as_bytes()).await.ok()?;
        let mut line = Vec::new();
        while line.trim_ascii().is_empty() {
            line.clear();
            (&mut self.replies).take(REPLY_BYTES).read_until(b'\n', &mut line).await.ok()?;
            if !line.ends_with(b"\n") {
                return None;
            }
        }
        Some(line)
    }
}

impl<T> Answer<T> {
    pub fn into_result(self) -> Result<T, String> {
        match self {
            Self::Ok(fields) => Ok(fields),
            Self::Fail(error) => Err(error.unwrap_or_else(|| "the driver answered `fail`".into())),
            Self::Info(error) => Err(error.unwrap_or_else(|| "the driver answered `info`".into())),
        }
    }
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(QUOTE_CHARS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}
