//! The driver protocol on one process's pipes: a line of JSON in, a line of JSON out.

use anyhow::{Result, bail};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::unix::pipe;

const REPLY_BYTES: u64 = 256 << 20;
/// How much of a reply is quoted in an error or kept as its cause.
const QUOTE_CHARS: usize = 300;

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

pub struct Line {
    pub(super) name: String,
    pub(super) requests: pipe::Sender,
    pub(super) replies: BufReader<pipe::Receiver>,
}

impl Line {
    pub fn new(name: &str, requests: pipe::Sender, replies: pipe::Receiver) -> Self {
        Self { name: name.into(), requests, replies: BufReader::new(replies) }
    }

    /// `None` if the driver went away. An error means that it broke the protocol.
    pub async fn ask<T: Fields>(&mut self, request: &Value) -> Option<Result<Answer<T>>> {
        let reply = self.exchange(request).await?;
        Some(Answer::parse(&self.name, request, &reply))
    }

    /// Closes the driver's input, and gives the rest of its output.
    pub fn hang_up(self) -> BufReader<pipe::Receiver> {
        self.replies
    }

    /// `None` if the driver went away before it had written a whole line.
    pub async fn exchange(&mut self, request: &Value) -> Option<Vec<u8>> {
        self.requests.write_all(format!("{request}\n").as_bytes()).await.ok()?;
        next_reply(&mut self.replies).await
    }
}

/// The next whole line that is not blank.
pub(super) async fn next_reply(replies: &mut BufReader<pipe::Receiver>) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    while line.trim_ascii().is_empty() {
        line.clear();
        replies.take(REPLY_BYTES).read_until(b'\n', &mut line).await.ok()?;
        if !line.ends_with(b"\n") {
            return None;
        }
    }
    Some(line)
}

impl<T: Fields> Answer<T> {
    /// Reads the reply of the driver `name`. An error means that it broke the protocol.
    pub fn parse(name: &str, request: &Value, line: &[u8]) -> Result<Self> {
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
                "the driver of {name} gave a reply that cannot be used: {error}\n  request:  {}\n  reply:    {}\n  \
                 expected: {}, or the type \"fail\" or \"info\"\n  a driver's standard output is for replies alone; it may log to standard error",
                shortened(&request.to_string()),
                quote(line),
                T::EXAMPLE,
            )
        })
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

/// A reply as an error shows it.
pub(super) fn quote(line: &[u8]) -> String {
    shortened(String::from_utf8_lossy(line).trim_end())
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(QUOTE_CHARS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}
