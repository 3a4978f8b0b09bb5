//! The driver protocol on the pipes of a process that serves several clients. Many requests are
//! open at once, and each reply finds its own by the `txn` that it echoes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Result, anyhow};
use indoubt_checkers::Txn;
use itertools::Itertools;
use serde::Deserialize;
use serde_json::Value;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::unix::pipe;
use tokio::sync::{Mutex, oneshot};

use super::Recorder;
use super::line::{Line, next_reply, quote};

/// Where the reply to each open request goes. One that has timed out stays here, so that its late
/// reply is no error. `None` once the driver has closed its output.
type Open = RefCell<Option<HashMap<Txn, oneshot::Sender<Vec<u8>>>>>;

pub struct SharedLine {
    requests: Mutex<pipe::Sender>,
    open: Rc<Open>,
}

impl SharedLine {
    /// A reply that answers no open request ends the trial, through `recorder`.
    pub fn new(line: Line, recorder: &Rc<Recorder>) -> Self {
        let (Line { name, requests, replies }, recorder) = (line, Rc::clone(recorder));
        let open = Rc::new(Open::new(Some(HashMap::new())));
        let waiting = Rc::clone(&open);
        tokio::task::spawn_local(async move {
            match deliver(&name, replies, &waiting).await {
                Ok(()) => drop(waiting.take()),
                Err(error) => recorder.fail(error),
            }
        });
        Self { requests: Mutex::new(requests), open }
    }

    /// The reply to an operation. `None` if the driver went away first.
    pub async fn exchange(&self, request: &Value) -> Option<Vec<u8>> {
        let txn = request["txn"].as_u64().expect("every operation has a number");
        let (sender, reply) = oneshot::channel();
        self.open.borrow_mut().as_mut()?.insert(txn, sender);
        self.requests.lock().await.write_all(format!("{request}\n").as_bytes()).await.ok()?;
        reply.await.ok()
    }
}

/// The `txn` of a reply.
pub fn echoed_txn(reply: &[u8]) -> serde_json::Result<Txn> {
    #[derive(Deserialize)]
    struct Echo {
        txn: Txn,
    }
    serde_json::from_slice(reply).map(|Echo { txn }| txn)
}

async fn deliver(name: &str, mut replies: BufReader<pipe::Receiver>, open: &Open) -> Result<()> {
    while let Some(reply) = next_reply(&mut replies).await {
        let mut open = open.borrow_mut();
        let open = open.get_or_insert_default();
        let sender = echoed_txn(&reply)
            .map_err(|error| error.to_string())
            .and_then(|txn| open.remove(&txn).ok_or_else(|| format!("none has the `txn` {txn}")));
        let sender = sender.map_err(|cause| {
            let txns =
                if open.is_empty() { "none".into() } else { open.keys().sorted().join(", ") };
            anyhow!(
                "the driver of {name} gave a reply that answers no open request: {cause}\n  \
                 reply: {}\n  open:  {txns}\n  with `clients_per_process`, answer each operation \
                 once, on a line of its own, and echo its `txn`; log to standard error",
                quote(&reply),
            )
        })?;
        let _ = sender.send(reply);
    }
    Ok(())
}
