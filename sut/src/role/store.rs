//! A participant's ledger behind its locks, and the participant's side of a read.
//! A protocol queues its writers here, and calls [`Store::next_writer`] after every event.

use std::collections::BTreeMap;

use super::reads::{Message, ReadExpiry, WithReads};
use crate::bank::locks::{Locks, Scope};
use crate::bank::{Change, Ledger};
use crate::client::Reply;
use crate::machine::{Effects, NodeId, Txn, Wait};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Store {
    pub ledger: Ledger,
    locks: Locks,
    /// Reads that hold or await the lock, and who asked.
    readers: BTreeMap<Txn, NodeId>,
}

impl Store {
    pub fn request_locks(&mut self, txn: Txn, changes: &[Change]) {
        self.locks.request(txn, written(changes));
    }

    pub fn restore_locks(&mut self, txn: Txn, changes: &[Change]) {
        self.locks.restore(txn, written(changes));
    }

    pub fn inspect(&self, in_doubt: Vec<Txn>) -> Reply {
        let (accounts, committed) = (self.ledger.accounts(), self.ledger.committed());
        Reply::Inspected { accounts, committed, in_doubt }
    }

    pub fn holds(&self, txn: Txn) -> bool {
        self.locks.is_held_by(txn)
    }

    pub fn unlock(&mut self, txn: Txn) {
        self.locks.release(txn);
    }

    /// Grants locks in turn, answering each read, until a writer gets its locks. Returns that
    /// writer.
    pub fn next_writer<M: WithReads>(&mut self, out: &mut Effects<M>) -> Option<Txn> {
        loop {
            let txn = self.locks.grant_next()?;
            let Some(reader) = self.readers.get(&txn) else {
                return Some(txn);
            };
            let (accounts, version) = (self.ledger.accounts(), self.ledger.version());
            out.send(reader, Message::ReadLocked { txn, accounts, version });
        }
    }

    pub fn on_read<M: WithReads>(&mut self, from: NodeId, message: Message, out: &mut Effects<M>) {
        match message {
            Message::ReadLock { txn } if !self.readers.contains_key(&txn) => {
                self.readers.insert(txn, from);
                self.locks.request(txn, Scope::ReadAll);
                out.set_timer(ReadExpiry(txn), Wait::TIMEOUT);
            }
            Message::ReadUnlock { txn } => {
                let version = self.locks.is_held_by(txn).then(|| self.ledger.version());
                self.end_read(txn);
                out.cancel_timer(ReadExpiry(txn));
                out.send(&from, Message::ReadUnlocked { txn, version });
            }
            _ => {}
        }
    }

    pub fn end_read(&mut self, txn: Txn) {
        if self.readers.remove(&txn).is_some() {
            self.locks.release(txn);
        }
    }
}

fn written(changes: &[Change]) -> Scope {
    Scope::Write(changes.iter().map(|change| change.account).collect())
}
