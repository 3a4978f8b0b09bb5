//! What a driver and a node say to each other, one JSON object to a line.
//! It is the same for every protocol, so one driver serves them all.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::bank::{Account, AccountId, Change, ReplicaLedger};
use crate::txn::{NodeId, Outcome, Txn};

/// The change that a transfer makes to one account.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Leg {
    pub account: AccountId,
    pub node: NodeId,
    pub delta: i64,
}

/// Splits a transfer into each participant's part.
pub(crate) fn parts(legs: Vec<Leg>) -> BTreeMap<NodeId, Vec<Change>> {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for Leg { account, node, delta } in legs {
        parts.entry(node).or_default().push(Change { account, delta });
    }
    parts
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Request {
    Transfer { txn: Txn, legs: Vec<Leg> },
    Read { txn: Txn, nodes: BTreeSet<NodeId> },
    Setup { accounts: Vec<Account> },
    Inspect,
}

impl Request {
    pub fn txn(&self) -> Option<Txn> {
        match self {
            Self::Transfer { txn, .. } | Self::Read { txn, .. } => Some(*txn),
            Self::Setup { .. } | Self::Inspect => None,
        }
    }

    /// The reply of a node whose role does not serve this request.
    pub fn wrong_role(&self) -> Reply {
        Reply::Failed { txn: self.txn(), error: "this node does not serve that request".into() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Reply {
    Committed {
        txn: Txn,
    },
    /// The operation did not happen and never will.
    Failed {
        txn: Option<Txn>,
        error: String,
    },
    Unknown {
        txn: Txn,
        error: String,
    },
    Balances {
        txn: Txn,
        accounts: Vec<Account>,
    },
    Ready,
    Inspected {
        accounts: Vec<Account>,
        committed: Vec<Txn>,
        in_doubt: Vec<Txn>,
    },
    /// A replica's answer to an inspection. The driver merges those of the whole group.
    Replica {
        holdings: ReplicaLedger,
        in_doubt: Vec<Txn>,
    },
}

impl Reply {
    pub fn decided(txn: Txn, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Commit => Self::Committed { txn },
            Outcome::Abort => Self::failed(txn, "aborted"),
        }
    }

    pub fn failed(txn: Txn, error: &str) -> Self {
        Self::Failed { txn: Some(txn), error: error.into() }
    }

    pub fn unknown(txn: Txn, error: &str) -> Self {
        Self::Unknown { txn, error: error.into() }
    }

    pub fn txn(&self) -> Option<Txn> {
        match self {
            Self::Committed { txn } | Self::Unknown { txn, .. } | Self::Balances { txn, .. } => {
                Some(*txn)
            }
            Self::Failed { txn, .. } => *txn,
            Self::Ready | Self::Inspected { .. } | Self::Replica { .. } => None,
        }
    }
}
