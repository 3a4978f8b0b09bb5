//! The coordinator of `quorum`: it locks the first replicas by name, or others if those do not
//! answer, takes the newest copies, and writes by two-phase commit.
//! It presumes abort, and so logs only commits.

use std::collections::{BTreeMap, BTreeSet};

use super::{Message, Quorums};
use crate::bank::{Account, Change, Copies};
use crate::client::{Leg, Reply, Request};
use crate::machine::{Announcement, Config, Effects, Event, Machine, NodeId, Outcome, Txn, Wait};
use crate::role::{RecentTxns, records};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    replicas: BTreeSet<NodeId>,
    quorums: Quorums,
    /// Oldest first. Spare replicas are asked in this order too, so that transactions queue for
    /// locks in the same order on every replica.
    locking: Vec<Locking>,
    voting: BTreeMap<Txn, Voting>,
    /// Commits, and the replicas that have yet to acknowledge each.
    committed: BTreeMap<Txn, BTreeSet<NodeId>>,
    started: RecentTxns,
}

/// A transaction that is gathering its locks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Locking {
    txn: Txn,
    /// `None` for a read.
    changes: Option<Vec<Change>>,
    needed: usize,
    asked: BTreeSet<NodeId>,
    locked: BTreeMap<NodeId, Copies>,
}

/// A transaction that has its quorum, and needs every member to agree.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Voting {
    members: BTreeSet<NodeId>,
    agreed: BTreeSet<NodeId>,
    /// What a read will return. `None` for a transfer.
    balances: Option<Vec<Account>>,
}

records! {
    enum Record {
        Committed { txn: Txn, writers: BTreeSet<NodeId> },
        Ended { txn: Txn },
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    /// Locks, votes or acknowledgements are overdue.
    type Timer = Txn;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Committed { txn, writers } => self.committed.insert(txn, writers),
            Record::Ended { txn } => self.committed.remove(&txn),
        };
    }

    fn checkpoint(&self) -> Vec<Record> {
        let commits = self.committed.clone().into_iter();
        commits.map(|(txn, writers)| Record::Committed { txn, writers }).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => {
                for txn in Vec::from_iter(self.committed.keys().copied()) {
                    self.started.admit(txn);
                    out.announce(Announcement::Decide { txn, value: Outcome::Commit });
                    self.send_commit(txn, out);
                }
            }
            Event::Request(Request::Transfer { txn, legs }) => {
                let change = |Leg { account, delta, .. }| Change { account, delta };
                self.begin(txn, Some(legs.into_iter().map(change).collect()), out);
            }
            Event::Request(Request::Read { txn, .. }) => self.begin(txn, None, out),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, message) => match message {
                Message::Locked { txn, copies } => self.on_locked(txn, from, copies, out),
                Message::Yes { txn } | Message::Confirmed { txn } => self.on_yes(txn, from, out),
                Message::No { txn } => self.abandon_vote(txn, "a lock was lost", out),
                Message::Ack { txn } => self.on_ack(txn, &from, out),
                // A commit is forgotten only when nobody can be in doubt about it.
                Message::Ask { txn } if !self.is_active(txn) => {
                    out.send(&from, Message::Abort { txn });
                }
                Message::Ask { txn } if self.committed.contains_key(&txn) => {
                    out.send(&from, Message::Commit { txn });
                }
                _ => {}
            },
            Event::Timer(txn) => self.on_overdue(txn, out),
            Event::Disconnected(peer) => {
                for locking in self.locking.iter_mut().filter(|it| it.asked.contains(&peer)) {
                    locking.ask(&self.replicas, Wait::TIMEOUT, out);
                }
            }
        }
    }
}

impl Locking {
    /// Asks those of `replicas` that have not been asked, and returns whether there were any.
    fn ask<'a>(
        &mut self,
        replicas: impl IntoIterator<Item = &'a NodeId>,
        wait: Wait,
        out: &mut Effects<Coordinator>,
    ) -> bool {
        let fresh =
            Vec::from_iter(replicas.into_iter().filter(|&it| self.asked.insert(it.clone())));
        if fresh.is_empty() {
            return false;
        }
        let accounts = self.changes.as_ref().map(|all| all.iter().map(|it| it.account).collect());
        out.broadcast(fresh, Message::Lock { txn: self.txn, accounts });
        out.set_timer(self.txn, wait);
        true
    }

    fn abandon(self, error: &str, out: &mut Effects<Coordinator>) {
        out.broadcast(&self.asked, Message::Unlock { txn: self.txn });
        fail(self.txn, self.changes.is_some(), error, out);
    }
}

impl Coordinator {
    pub fn new(config: Config, quorums: Quorums) -> Self {
        let quorums = quorums.in_effect(config.peers.len(), config.bug);
        Self { quorums, replicas: config.peers, ..Self::default() }
    }

    fn begin(&mut self, txn: Txn, changes: Option<Vec<Change>>, out: &mut Effects<Self>) {
        if self.started.admit(txn) {
            let Quorums { r, w } = self.quorums;
            let needed = if changes.is_some() { r.max(w) } else { r };
            let (asked, locked) = Default::default();
            let mut locking = Locking { txn, changes, needed, asked, locked };
            locking.ask(self.replicas.iter().take(needed), Wait::HALF_TIMEOUT, out);
            self.locking.push(locking);
        } else if self.committed.contains_key(&txn) {
            out.reply(Reply::Committed { txn });
        } else if !self.is_active(txn) {
            // Not a failure: this may be a copy of a request that committed.
            out.reply(Reply::unknown(txn, "the request is repeated or too old"));
        }
    }

    fn on_locked(&mut self, txn: Txn, from: NodeId, copies: Copies, out: &mut Effects<Self>) {
        let Some(index) = self.locking_index(txn) else {
            return;
        };
        let locking = &mut self.locking[index];
        locking.locked.insert(from, copies);
        if locking.locked.len() == locking.needed {
            let locking = self.locking.remove(index);
            self.begin_vote(locking, out);
        }
    }

    fn begin_vote(&mut self, locking: Locking, out: &mut Effects<Self>) {
        let (txn, Quorums { r, w }) = (locking.txn, self.quorums);
        let mut newest = Copies::default();
        locking.locked.values().take(r).for_each(|copies| newest.merge(copies));
        let writes = match locking.changes.as_ref().map(|changes| newest.after(txn, changes)) {
            Some(None) => return locking.abandon("an account is short of money, or unknown", out),
            writes => writes.flatten(),
        };
        // Only `w` replicas vote, even if more were read: any `w` overlap every earlier write.
        let size = if writes.is_some() { w } else { r };
        let mut members = BTreeSet::new();
        for (replica, copies) in locking.locked.into_iter().take(size) {
            let seen = copies.version_sum();
            match writes.clone() {
                Some(writes) => out.send(&replica, Message::Prepare { txn, seen, writes }),
                None => out.send(&replica, Message::Confirm { txn, seen }),
            }
            members.insert(replica);
        }
        out.broadcast(locking.asked.difference(&members), Message::Unlock { txn });
        out.set_timer(txn, Wait::TIMEOUT);
        let balances = writes.is_none().then(|| newest.accounts());
        self.voting.insert(txn, Voting { members, agreed: BTreeSet::new(), balances });
    }

    fn on_yes(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        let Some(mut vote) = self.voting.remove(&txn) else {
            return;
        };
        vote.agreed.insert(from);
        if !vote.members.is_subset(&vote.agreed) {
            self.voting.insert(txn, vote);
        } else if let Some(accounts) = vote.balances {
            out.cancel_timer(txn);
            out.reply(Reply::Balances { txn, accounts });
        } else {
            // The commit point: forced before anyone hears, since a restart without it aborts.
            self.force(Record::Committed { txn, writers: vote.members }, out);
            out.announce(Announcement::Decide { txn, value: Outcome::Commit });
            self.send_commit(txn, out);
            out.reply(Reply::Committed { txn });
        }
    }

    fn abandon_vote(&mut self, txn: Txn, error: &str, out: &mut Effects<Self>) {
        if let Some(vote) = self.voting.remove(&txn) {
            out.broadcast(&vote.members, Message::Abort { txn });
            fail(txn, vote.balances.is_none(), error, out);
        }
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(index) = self.locking_index(txn)
            && !self.locking[index].ask(&self.replicas, Wait::TIMEOUT, out)
        {
            self.locking.remove(index).abandon("too few replicas gave a lock in time", out);
        }
        self.abandon_vote(txn, "a replica did not answer in time", out);
        self.send_commit(txn, out);
    }

    fn send_commit(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(unacknowledged) = self.committed.get(&txn) {
            out.broadcast(unacknowledged, Message::Commit { txn });
            out.set_timer(txn, Wait::TIMEOUT);
        }
    }

    fn on_ack(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        let Some(unacknowledged) = self.committed.get_mut(&txn) else {
            return;
        };
        unacknowledged.remove(from);
        if unacknowledged.is_empty() {
            // Not forced: without it, a restart only resends the commit.
            self.write(Record::Ended { txn }, out);
            out.cancel_timer(txn);
        }
    }

    fn locking_index(&self, txn: Txn) -> Option<usize> {
        self.locking.iter().position(|locking| locking.txn == txn)
    }

    fn is_active(&self, txn: Txn) -> bool {
        self.committed.contains_key(&txn)
            || self.voting.contains_key(&txn)
            || self.locking_index(txn).is_some()
    }
}

fn fail(txn: Txn, is_transfer: bool, error: &str, out: &mut Effects<Coordinator>) {
    if is_transfer {
        out.announce(Announcement::Decide { txn, value: Outcome::Abort });
    }
    out.cancel_timer(txn);
    out.reply(Reply::failed(txn, error));
}
