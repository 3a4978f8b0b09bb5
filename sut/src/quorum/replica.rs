//! A replica: it reports its copies under a lock, and takes part in two-phase commit to replace
//! them.
//! It announces only transfers that it has prepared, since the others may commit without it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Message;
use crate::bank::locks::{Locks, Scope};
use crate::bank::{Copies, ReplicaLedger, VersionSum};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::records;

/// How long a lock lasts without a prepare: longer than the coordinator takes to gather a quorum.
const LEASE: Wait = Wait::timeouts(2);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Replica {
    holdings: ReplicaLedger,
    locks: Locks,
    /// The coordinator and scope of each transaction that holds or awaits a lock and has not
    /// prepared.
    leases: BTreeMap<Txn, (NodeId, Scope)>,
    in_doubt: BTreeMap<Txn, Doubt>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Doubt {
    coordinator: NodeId,
    writes: Copies,
}

records! {
    enum Record {
        Holdings(ReplicaLedger),
        Prepared { txn: Txn, doubt: Doubt },
        Decided { txn: Txn, outcome: Outcome },
    }
}

impl Machine for Replica {
    type Message = Message;
    type Record = Record;
    /// The lease has run out, or the decision is overdue.
    type Timer = Txn;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Holdings(holdings) => self.holdings = holdings,
            Record::Prepared { txn, doubt } => drop(self.in_doubt.insert(txn, doubt)),
            Record::Decided { txn, outcome } => {
                if let (Some(doubt), Outcome::Commit) = (self.in_doubt.remove(&txn), outcome) {
                    self.holdings.install(txn, &doubt.writes);
                }
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let doubts = self.in_doubt.clone().into_iter();
        let prepared = doubts.map(|(txn, doubt)| Record::Prepared { txn, doubt });
        [Record::Holdings(self.holdings.clone())].into_iter().chain(prepared).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.recover(out),
            Event::Request(Request::Setup { accounts }) => {
                self.holdings.copies.merge(&Copies::with_version(0, accounts));
                out.force(Record::Holdings(self.holdings.clone()));
                out.reply(Reply::Ready);
            }
            Event::Request(Request::Inspect) => out.reply(Reply::Replica {
                holdings: self.holdings.clone(),
                in_doubt: self.in_doubt.keys().copied().collect(),
            }),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(txn) => {
                self.end_lease(txn, out);
                self.ask(txn, out);
            }
            Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.locks.grant_next() {
            if let Some((coordinator, scope)) = self.leases.get(&txn) {
                out.send(coordinator, Message::Locked { txn, copies: self.copies(scope) });
            }
        }
    }
}

impl Replica {
    pub fn new(_: Config) -> Self {
        Self::default()
    }

    fn recover(&mut self, out: &mut Effects<Self>) {
        for (txn, doubt) in self.in_doubt.clone() {
            let accounts = doubt.writes.accounts().iter().map(|account| account.id).collect();
            self.locks.restore(txn, Scope::Write(accounts));
            self.ask(txn, out);
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::Lock { txn, accounts }
                if !self.leases.contains_key(&txn) && !self.in_doubt.contains_key(&txn) =>
            {
                let scope = accounts.map_or(Scope::ReadAll, Scope::Write);
                self.locks.request(txn, scope.clone());
                self.leases.insert(txn, (from, scope));
                out.set_timer(txn, LEASE);
            }
            Message::Unlock { txn } => self.end_lease(txn, out),
            Message::Confirm { txn, seen } => {
                let held = self.is_unchanged_under_lock(txn, seen);
                self.end_lease(txn, out);
                out.send(
                    &from,
                    if held { Message::Confirmed { txn } } else { Message::No { txn } },
                );
            }
            Message::Prepare { txn, seen, writes } => {
                self.on_prepare(txn, seen, Doubt { coordinator: from, writes }, out);
            }
            Message::Commit { txn } => {
                self.decide(txn, Outcome::Commit, out);
                out.send(&from, Message::Ack { txn });
            }
            Message::Abort { txn } => {
                self.end_lease(txn, out);
                self.decide(txn, Outcome::Abort, out);
            }
            _ => {}
        }
    }

    /// A commit changes the versions, so a late copy of its prepare is refused without keeping the
    /// outcome.
    fn on_prepare(&mut self, txn: Txn, seen: VersionSum, doubt: Doubt, out: &mut Effects<Self>) {
        let coordinator = doubt.coordinator.clone();
        if self.is_unchanged_under_lock(txn, seen) {
            self.leases.remove(&txn);
            self.force(Record::Prepared { txn, doubt }, out);
            out.announce(Announcement::Vote { txn, value: Vote::Yes });
            out.set_timer(txn, Wait::TIMEOUT);
        }
        if self.in_doubt.contains_key(&txn) {
            out.send(&coordinator, Message::Yes { txn });
        } else {
            // Not announced: this may be a late copy of a prepare that committed.
            self.end_lease(txn, out);
            out.send(&coordinator, Message::No { txn });
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        if !self.in_doubt.contains_key(&txn) {
            return;
        }
        let record = Record::Decided { txn, outcome };
        match outcome {
            // Forced before the reply: once acknowledged, the coordinator forgets.
            Outcome::Commit => self.force(record, out),
            // If this is lost, asking brings the same outcome.
            Outcome::Abort => self.write(record, out),
        }
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(txn);
        self.locks.release(txn);
    }

    fn ask(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(doubt) = self.in_doubt.get(&txn) {
            out.send(&doubt.coordinator, Message::Ask { txn });
            out.set_timer(txn, Wait::TIMEOUT);
        }
    }

    fn end_lease(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if self.leases.remove(&txn).is_some() {
            self.locks.release(txn);
            out.cancel_timer(txn);
        }
    }

    /// Whether `txn` holds its lock, and the versions under it still add up to `seen`.
    fn is_unchanged_under_lock(&self, txn: Txn, seen: VersionSum) -> bool {
        let lease = self.leases.get(&txn).filter(|_| self.locks.is_held_by(txn));
        lease.is_some_and(|(_, scope)| self.copies(scope).version_sum() == seen)
    }

    fn copies(&self, scope: &Scope) -> Copies {
        match scope {
            Scope::ReadAll => self.holdings.copies.clone(),
            Scope::Write(accounts) => self.holdings.copies.only(accounts),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bank::Account;
    use crate::simulation::sent;

    fn account(balance: i64) -> Vec<Account> {
        vec![Account { id: 0, balance, last: None }]
    }

    fn answers(replica: &mut Replica, message: Message) -> Vec<Message> {
        sent(replica, Event::Message("c".into(), message))
    }

    /// Transfer 1 has been prepared, and the replica has restarted since.
    fn restarted_in_doubt() -> Replica {
        let mut old = Replica::default();
        Effects::of(&mut old, Event::Request(Request::Setup { accounts: account(100) }));
        answers(&mut old, Message::Lock { txn: 1, accounts: Some(vec![0]) });
        answers(
            &mut old,
            Message::Prepare { txn: 1, seen: 0, writes: Copies::with_version(1, account(95)) },
        );
        let mut new = Replica::default();
        old.checkpoint().into_iter().for_each(|record| new.replay(record));
        Effects::of(&mut new, Event::Start);
        new
    }

    #[test]
    fn read_waits_for_a_transfer_prepared_before_a_restart() {
        let mut replica = restarted_in_doubt();
        assert_eq!(answers(&mut replica, Message::Lock { txn: 2, accounts: None }), []);
        let locked = Message::Locked { txn: 2, copies: Copies::with_version(1, account(95)) };
        assert!(answers(&mut replica, Message::Commit { txn: 1 }).contains(&locked));
    }

    #[test]
    fn read_is_confirmed_only_if_nothing_was_written_since_its_copies() {
        for (seen, answer) in [(0, Message::No { txn: 2 }), (1, Message::Confirmed { txn: 2 })] {
            let mut replica = restarted_in_doubt();
            answers(&mut replica, Message::Commit { txn: 1 });
            answers(&mut replica, Message::Lock { txn: 2, accounts: None });
            assert_eq!(answers(&mut replica, Message::Confirm { txn: 2, seen }), [answer]);
        }
    }
}
