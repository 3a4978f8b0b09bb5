//! The history: everything that happened in a run, as plain data on one clock.
//! On disk it is JSON lines, a [`Header`] and then [`Event`]s in order of time. Messages and
//! syncs may stand later than their time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use strum::EnumDiscriminants;

/// The format number of the histories and results that this version writes.
pub const FORMAT: u32 = 1;

/// However long a run is, its history has this many messages and syncs from its start, and this
/// many on each side of a fault.
pub const KEPT_FIRST: usize = 10_000;
pub const KEPT_AROUND: usize = 200;

/// The name of a node, or a short word such as a fault's name.
pub type Name = smol_str::SmolStr;
/// A transaction's number: positive, and unique in a cluster's life.
pub type Txn = u64;
/// An account's number.
pub type AccountId = u32;
/// Microseconds since the run began.
pub type Micros = u64;

/// The first line of a history: what the checkers must know besides the events.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    pub format: u32,
    pub system: String,
    pub seed: u64,
    pub vars: BTreeMap<String, String>,
    pub nodes: Vec<Node>,
    pub accounts: Vec<Account>,
    pub promises: Promises,
    /// The faults that were asked for.
    pub faults: Vec<Name>,
    /// The clients followed a script, so it may be that nothing was meant to commit under faults.
    pub scripted: bool,
}

/// The variable by which the header of a Jepsen history says that overdrafts are allowed.
pub(crate) const ALLOW_NEGATIVE: &str = "allow-negative";

impl Header {
    /// Whether a balance below zero is allowed. It never is in a run of our own, which has nodes.
    pub fn allows_negative(&self) -> bool {
        self.nodes.is_empty() && self.vars.contains_key(ALLOW_NEGATIVE)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: Name,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Coordinator,
    /// Holds accounts.
    Participant,
    Other,
}

/// An account with its opening balance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub id: AccountId,
    pub node: Name,
    pub balance: i64,
}

/// What the system claims of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Promises {
    pub isolation: Isolation,
    /// Nothing stays in doubt longer than this once faults end.
    pub settle: Micros,
    /// The faults that the system claims to tolerate; `None` makes no restriction.
    pub tolerates: Option<Vec<Name>>,
    /// Survivors decide while this many nodes stay down.
    pub non_blocking: Option<usize>,
    /// Pairs of states that never coexist.
    pub exclusive: Vec<(Name, Name)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    StrictSerializable,
    #[default]
    Serializable,
    Snapshot,
    None,
}

/// One thing that happened. An [`Entry`](crate::Entry) adds the facts that have no place here.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Event {
    pub t: Micros,
    #[serde(flatten)]
    pub what: What,
}

#[derive(Clone, Debug, PartialEq, Serialize, EnumDiscriminants)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[strum_discriminants(name(Kind), vis(pub(crate)), derive(Deserialize))]
#[strum_discriminants(serde(rename_all = "kebab-case"))]
pub enum What {
    /// The run entered a phase.
    Phase { phase: Phase },
    /// A client began an operation.
    Invoke {
        client: u32,
        txn: Txn,
        #[serde(flatten)]
        op: Op,
    },
    /// The operation happened.
    Ok(Reply),
    /// The operation certainly did not happen.
    Fail(Reply),
    /// The operation may have happened, or may yet.
    Info(Reply),
    /// A fault took effect on `nodes`; `detail` says how, as in "c was killed".
    Fault { id: u32, fault: Name, nodes: Vec<Name>, detail: String },
    /// The fault `id` ended.
    Heal { id: u32 },
    /// The fault `id`, of a schedule that was written or saved, never took effect.
    Missed { id: u32, fault: Name },
    /// A message was delivered or lost at this time. Long runs keep only some of these.
    Message(Message),
    /// A sync made one of a node's files durable. Long runs keep only some of these.
    Sync { node: Name, file: Name },
    /// A node's process was started.
    Start { node: Name },
    /// A node's port accepted a connection.
    Ready { node: Name },
    /// A node's process ended. It is `provoked` if the harness caused that.
    Exit { node: Name, status: String, provoked: bool },
    /// A node did not come back after a restart; `cause` reads like "exited with status 1: ...".
    StartFailed { node: Name, cause: String },
    /// A node printed its vote. The time is when the line was read, not when it was printed.
    Vote { node: Name, txn: Txn, value: Vote },
    /// A node printed a transaction's final outcome.
    Decide { node: Name, txn: Txn, value: Decision },
    /// A node printed the state that it entered.
    State { node: Name, txn: Txn, value: Name },
    /// Everything that any node had printed by now is in the history.
    CaughtUp,
    /// The participants that were up were inspected, from `began` on, while some node was down.
    Survey { began: Micros, nodes: BTreeMap<Name, Inspection> },
    /// Traffic went round the proxies, so link faults could not reach it.
    Bypass { detail: String },
    /// A settling (the wait, with all faults healed, for the system to come to rest) ended.
    Settled(Settled),
    /// Something that the reader of the result should know.
    Note { text: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    /// Funded transfers, one at a time, with no fault. Scripted trials may skip it.
    Calm,
    /// Clients run under the schedule of faults.
    Faults,
    /// Everything is healed; the transfers are probes that each account can be used.
    Settle,
    /// Every node is crashed at once. This does not count among the faults that took effect.
    ClosingCrash,
    /// The run is over, and nothing follows.
    End,
}

#[derive(Clone, Debug, PartialEq, Serialize, EnumDiscriminants)]
#[serde(tag = "f", rename_all = "kebab-case")]
#[strum_discriminants(name(Function), vis(pub(crate)), derive(Deserialize))]
#[strum_discriminants(serde(rename_all = "kebab-case"))]
pub enum Op {
    Transfer {
        legs: Vec<Leg>,
    },
    /// All accounts, in one transaction.
    Read,
}

/// One account's part in a transfer. The legs of a transfer sum to zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Leg {
    pub account: AccountId,
    pub delta: i64,
}

/// A framed message or, on a raw link, the start of a burst of bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Message {
    pub from: Name,
    pub to: Name,
    pub kind: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub txn: Option<Txn>,
    /// When it reached the proxy.
    pub sent: Micros,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lost: bool,
    /// Its first bytes.
    pub text: String,
}

impl Message {
    /// A raw link's connects and closes stand in a history as messages without text.
    pub fn carries_bytes(&self) -> bool {
        !(self.text.is_empty() && matches!(&*self.kind, "connect" | "close"))
    }
}

/// The end of an operation.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Reply {
    pub client: u32,
    pub txn: Txn,
    /// What an `ok` read saw.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<BTreeMap<AccountId, i64>>,
    /// The latest writer of each account that an `ok` read saw, if the driver says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last: Option<BTreeMap<AccountId, Option<Txn>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Vote {
    Yes,
    No,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Decision {
    Commit,
    Abort,
}

/// The state in which a settling left the system. No operation is in flight.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settled {
    /// The last sweep, or round of `inspect`: each participant that answered.
    pub nodes: BTreeMap<Name, Inspection>,
    /// The participants that did not answer, each with the cause.
    pub unread: BTreeMap<Name, String>,
    /// Whether the last two sweeps were alike. If not, the state was still changing.
    pub stable: bool,
    /// The accounts that no funded transfer could use within `settle`.
    pub locked: Vec<AccountId>,
}

/// What one participant reports of its own state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Inspection {
    pub balances: BTreeMap<AccountId, i64>,
    /// The transfers that it committed, in the order applied.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub committed: Option<Vec<Txn>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub in_doubt: Option<Vec<Txn>>,
}
