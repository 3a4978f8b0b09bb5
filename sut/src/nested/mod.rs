//! Nested transactions: the root starts a parent on one participant, which runs a child on each.
//! The tree lives in memory only. The children that succeed, its *survivors*, are then committed as
//! one *flat* transaction by the roles of `2pc`.
//! This file holds what the three levels say to each other.

mod child;
mod outbox;
mod parent;
mod participant;
mod root;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub(crate) use participant::Participant;
pub(crate) use root::Root;

use crate::bank::Change;
use crate::machine::{NodeId, Txn};
use crate::role::{messages, reads};
use crate::two_phase;

/// Each participant's share of a transfer.
type Parts = BTreeMap<NodeId, Vec<Change>>;
/// The attempt that committed provisionally on each participant.
type Survivors = BTreeMap<NodeId, Attempt>;

/// Which attempt of its parent a child belongs to, and which attempt of its own it is, both from 1.
/// A later attempt replaces an earlier one, which becomes an orphan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Attempt {
    parent: u8,
    child: u8,
}

/// Why a subtransaction failed. Only a timeout is worth another attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Failure {
    Overdraft,
    Timeout,
}

messages! {
    enum Message {
        StartParent { txn: Txn, attempt: u8, parts: Parts },
        /// Hands the children's locks on to the root.
        ParentDone { txn: Txn, attempt: u8, survivors: Survivors },
        ParentFailed { txn: Txn, attempt: u8, failure: Failure },
        StartChild { txn: Txn, attempt: Attempt, changes: Vec<Change> },
        /// A provisional commit: the locks stay where they are, and now belong to the parent.
        ChildDone { txn: Txn, attempt: Attempt },
        ChildFailed { txn: Txn, attempt: Attempt, failure: Failure },
        /// This attempt of the parent has aborted.
        Undo { txn: Txn, attempt: u8 },
        /// The prepare of `2pc`, for one attempt and no other.
        Prepare { txn: Txn, survivor: Attempt, participants: BTreeSet<NodeId>, mark: Txn },
        ..Flat(two_phase::Message),
    }
}

impl From<reads::Message> for Message {
    fn from(message: reads::Message) -> Self {
        Self::Flat(message.into())
    }
}
