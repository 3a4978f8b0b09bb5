//! The naive participant: a sound local database that commits whatever it can afford.
//! It announces no decisions, because a local step is not a transfer's outcome.

use std::collections::BTreeMap;

use super::Message;
use crate::bank::{Account, Change, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{Config, Effects, Event, Machine, NodeId, Txn};
use crate::role::reads::ReadExpiry;
use crate::role::{RecentTxns, Store, records};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    store: Store,
    /// These need no timeout: only a read holds a lock for long, and reads expire.
    awaiting_locks: BTreeMap<Txn, (NodeId, Vec<Change>)>,
    received: RecentTxns,
}

records! {
    enum Record {
        Ledger(Ledger),
        Opened(Vec<Account>),
        Applied { txn: Txn, changes: Vec<Change> },
    }
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = ReadExpiry;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Ledger(ledger) => self.store.ledger = ledger,
            Record::Opened(accounts) => self.store.ledger.open(&accounts),
            Record::Applied { txn, changes } => self.store.ledger.apply(txn, &changes),
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        vec![Record::Ledger(self.store.ledger.clone())]
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Request(Request::Setup { accounts }) => {
                self.force(Record::Opened(accounts), out);
                out.reply(Reply::Ready);
            }
            Event::Request(Request::Inspect) => out.reply(self.store.inspect(Vec::new())),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, Message::Apply { txn, changes }) => {
                if self.received.admit(txn) {
                    self.store.request_locks(txn, &changes);
                    self.awaiting_locks.insert(txn, (from, changes));
                }
            }
            Event::Message(from, Message::Read(message)) => self.store.on_read(from, message, out),
            Event::Timer(ReadExpiry(txn)) => self.store.end_read(txn),
            Event::Start | Event::Message(..) | Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.apply(txn, out);
            self.store.unlock(txn);
        }
    }
}

impl Participant {
    pub fn new(_: Config) -> Self {
        Self::default()
    }

    fn apply(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let Some((coordinator, changes)) = self.awaiting_locks.remove(&txn) else {
            return;
        };
        if self.store.ledger.allows(&changes) {
            self.force(Record::Applied { txn, changes }, out);
            out.send(&coordinator, Message::Applied { txn });
        } else {
            out.send(&coordinator, Message::Refused { txn });
        }
    }
}
