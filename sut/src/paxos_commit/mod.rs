//! Gray and Lamport's Paxos Commit: one instance of Paxos chooses each participant's vote.
//! A transfer's instances share their acceptors, ballots and messages, which this file holds.

mod acceptor;
mod leader;
mod participant;
mod proposer;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub(crate) use acceptor::Acceptor;
pub(crate) use leader::Leader;
pub(crate) use participant::Participant;

use crate::bank::Change;
use crate::machine::{NodeId, Outcome, Txn, Vote};
use crate::role::{Timer, messages, reads};

/// The default is ballot 0, in which each participant proposes its own vote.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Ballot {
    round: u64,
    /// Keeps the ballots of different nodes apart.
    owner: NodeId,
}

/// The latest vote accepted in each participant's instance, and its ballot.
type Acceptances = BTreeMap<NodeId, (Ballot, Vote)>;

/// Who takes part in a transfer's ballot 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Roster {
    leader: NodeId,
    participants: BTreeSet<NodeId>,
    /// A bare majority of the acceptors. The rest are needed only by a takeover.
    quorum: BTreeSet<NodeId>,
}

messages! {
    /// A `mark` is the leader's low-water mark: nobody is, or ever will be, in doubt below it.
    enum Message {
        Prepare { txn: Txn, changes: Vec<Change>, roster: Roster, mark: Txn },
        /// Phase 2a of ballot 0, from a participant to the quorum.
        Yes { txn: Txn, roster: Roster, mark: Txn },
        /// Goes straight to the leader. Only the sender could have proposed yes in its instance, so
        /// the abort needs no acceptors.
        No { txn: Txn },
        /// Phase 1a.
        Claim { txn: Txn, ballot: Ballot, mark: Txn },
        /// Phase 1b.
        Promise { txn: Txn, ballot: Ballot, accepted: Acceptances },
        /// Phase 2a of a higher ballot.
        Propose { txn: Txn, ballot: Ballot, votes: BTreeMap<NodeId, Vote> },
        /// Phase 2b, for every instance at once. In ballot 0 all the votes are yes.
        Accepted { txn: Txn, ballot: Ballot },
        /// Turns down a ballot lower than `promised`.
        Outbid { txn: Txn, promised: Ballot },
        Commit { txn: Txn },
        Abort { txn: Txn },
        Ack { txn: Txn },
        /// From a participant that took over. It only saves time, so it is neither acknowledged nor
        /// resent.
        Chosen { txn: Txn, outcome: Outcome },
        ..Read(reads::Message),
    }
}
