//! The driver of the built-in systems: it turns the harness's operations into requests to nodes.
//! It retries only within a [`group`], and says `fail` only when the operation certainly did not
//! happen.

mod group;
mod replicas;
mod session;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, Write};
use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::bank::{Account, AccountId};
use crate::bug::Bug;
use crate::client::{Leg, Reply, Request};
use crate::error::Cause;
use crate::json::line;
use crate::machine::{NodeId, Txn};
use session::{Failure, Session};

/// How many of the system's timeouts a client waits for a reply.
const REPLY_TIMEOUTS: u32 = 10;
/// The wait for `setup` and `inspect`, which meet no faults but may meet a busy machine.
const ADMIN_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Deserialize)]
#[serde(tag = "f", rename_all = "kebab-case")]
enum Operation {
    Open { nodes: Vec<Node>, accounts: Vec<InitialAccount> },
    Setup,
    Transfer { txn: Txn, legs: Vec<Leg> },
    Read { txn: Txn },
    Inspect { node: NodeId },
}

#[derive(Deserialize)]
struct Node {
    name: NodeId,
    role: String,
    addr: SocketAddr,
    group: Option<NodeId>,
}

#[derive(Deserialize)]
struct InitialAccount {
    id: AccountId,
    node: NodeId,
    balance: i64,
}

#[derive(Default)]
struct Driver {
    timeout: Duration,
    sessions: BTreeMap<NodeId, Session>,
    /// More than one means a replicated coordinator. The first is the likeliest leader.
    coordinators: Vec<NodeId>,
    accounts: BTreeMap<NodeId, Vec<Account>>,
    groups: BTreeMap<NodeId, BTreeSet<NodeId>>,
}

pub(crate) fn run(timeout: Duration, bug: Bug) -> Result<(), Cause> {
    let mut driver = Driver { timeout: timeout * REPLY_TIMEOUTS, ..Driver::default() };
    let mut stdout = io::stdout().lock();
    for text in io::stdin().lock().lines() {
        let text = text.map_err(Cause::io("read an operation"))?;
        let result = serde_json::from_str(&text)
            .map_err(|error| Failure::NotSent(format!("cannot understand `{text}`: {error}")))
            .and_then(|operation| driver.perform(operation));
        let written = stdout.write_all(&line(&completion(result, bug)));
        written.and_then(|()| stdout.flush()).map_err(Cause::io("write a reply"))?;
    }
    Ok(())
}

impl Driver {
    fn perform(&mut self, operation: Operation) -> Result<Reply, Failure> {
        match operation {
            Operation::Open { nodes, accounts } => {
                self.open(nodes, accounts);
                Ok(Reply::Ready)
            }
            Operation::Setup => self.setup(),
            Operation::Transfer { txn, legs } => self.coordinate(&Request::Transfer { txn, legs }),
            Operation::Read { txn } => {
                let nodes: BTreeSet<_> = self.accounts.keys().cloned().collect();
                self.coordinate(&Request::Read { txn, nodes })
            }
            Operation::Inspect { node } if self.groups.contains_key(&node) => {
                self.inspect_group(node)
            }
            Operation::Inspect { node } => self.call(&node, &Request::Inspect),
        }
    }

    fn open(&mut self, nodes: Vec<Node>, accounts: Vec<InitialAccount>) {
        self.coordinators.clear();
        for Node { name, role, addr, group } in nodes {
            if let Some(group) = group {
                self.groups.entry(group).or_default().insert(name.clone());
            }
            if role == "coordinator" {
                self.coordinators.push(name.clone());
            }
            self.sessions.insert(name, Session::new(addr));
        }
        self.accounts.clear();
        for InitialAccount { id, node, balance } in accounts {
            self.accounts.entry(node).or_default().push(Account { id, balance, last: None });
        }
    }

    fn setup(&mut self) -> Result<Reply, Failure> {
        for (holder, accounts) in self.accounts.clone() {
            let request = Request::Setup { accounts };
            for node in self.members(holder) {
                let reply = self.call(&node, &request)?;
                if reply != Reply::Ready {
                    return Ok(reply);
                }
            }
        }
        Ok(Reply::Ready)
    }

    fn coordinate(&mut self, request: &Request) -> Result<Reply, Failure> {
        match self.coordinators.as_slice() {
            [only] => self.call(&only.clone(), request),
            _ => self.call_group(request),
        }
    }

    fn call(&mut self, node: &NodeId, request: &Request) -> Result<Reply, Failure> {
        let timeout = request.txn().map_or(ADMIN_TIMEOUT, |_| self.timeout);
        self.call_within(node, request, timeout)
    }

    fn call_within(
        &mut self,
        node: &NodeId,
        request: &Request,
        timeout: Duration,
    ) -> Result<Reply, Failure> {
        match self.sessions.get_mut(node) {
            Some(session) => session.call(request, timeout),
            None => Err(Failure::NotSent(format!("`open` did not name the node `{node}`"))),
        }
    }
}

/// What the harness is told.
fn completion(result: Result<Reply, Failure>, bug: Bug) -> Value {
    match result {
        Ok(Reply::Ready | Reply::Committed { .. }) => json!({"type": "ok"}),
        Ok(Reply::Balances { accounts, .. }) => {
            let last: BTreeMap<_, _> =
                accounts.iter().map(|account| (account.id, account.last)).collect();
            json!({"type": "ok", "value": balances(&accounts), "last": last})
        }
        Ok(Reply::Inspected { accounts, committed, in_doubt }) => json!({
            "type": "ok",
            "balances": balances(&accounts),
            "committed": committed,
            "in_doubt": in_doubt,
        }),
        Ok(Reply::Replica { .. }) => {
            json!({"type": "fail", "error": "a replica is inspected through its group"})
        }
        Ok(Reply::Failed { error, .. }) | Err(Failure::NotSent(error)) => {
            json!({"type": "fail", "error": error})
        }
        Err(Failure::NoReply(error)) if bug == Bug::UnknownReportedFailed => {
            json!({"type": "fail", "error": error})
        }
        Ok(Reply::Unknown { error, .. }) | Err(Failure::NoReply(error)) => {
            json!({"type": "info", "error": error})
        }
    }
}

fn balances(accounts: &[Account]) -> BTreeMap<AccountId, i64> {
    accounts.iter().map(|account| (account.id, account.balance)).collect()
}
