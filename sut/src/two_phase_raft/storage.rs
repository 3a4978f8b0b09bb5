//! What a member keeps on disk: its term and vote, a snapshot, and the entries that follow it.
//! `noraft` tracks only the shape of the log, so the commands themselves are kept here.

use noraft::{LogEntries, LogEntry, LogIndex, LogPosition, Term};
use serde::{Deserialize, Serialize};

use super::transfers::{Command, Transfers};
use crate::machine::{Data, Txn};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Position {
    pub term: u64,
    pub index: u64,
}

impl From<LogPosition> for Position {
    fn from(position: LogPosition) -> Self {
        Self { term: position.term.get(), index: position.index.get() }
    }
}

impl From<Position> for LogPosition {
    fn from(position: Position) -> Self {
        Self::new(Term::new(position.term), LogIndex::new(position.index))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Entry {
    /// A leader's first entry. Those after it belong to its term.
    Term(u64),
    Command(Command),
}

impl Entry {
    pub fn txn(&self) -> Option<Txn> {
        match self {
            Self::Term(_) => None,
            Self::Command(command) => Some(command.txn()),
        }
    }
}

/// `entries` without their commands.
pub(super) fn shape(after: Position, entries: &[Entry]) -> LogEntries {
    let entries = entries.iter().map(|entry| match *entry {
        Entry::Term(term) => LogEntry::Term(Term::new(term)),
        Entry::Command(_) => LogEntry::Command,
    });
    LogEntries::from_iter(after.into(), entries)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub last: Position,
    pub transfers: Transfers,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Vote {
        term: u64,
        candidate: Option<u64>,
    },
    /// Replaces the whole log.
    Snapshot(Snapshot),
    /// Replaces all that follows the index `after`.
    Entries {
        after: u64,
        entries: Vec<Entry>,
    },
}

impl Data for Record {
    /// `None`, so that every output waits for the sync: acknowledging an entry also acknowledges
    /// all before it.
    fn txn(&self) -> Option<Txn> {
        None
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Storage {
    pub term: u64,
    pub candidate: Option<u64>,
    pub snapshot: Snapshot,
    pub entries: Vec<Entry>,
}

impl Storage {
    pub fn replay(&mut self, record: Record) {
        match record {
            Record::Vote { term, candidate } => (self.term, self.candidate) = (term, candidate),
            Record::Snapshot(snapshot) => (self.snapshot, self.entries) = (snapshot, Vec::new()),
            Record::Entries { after, entries } => {
                self.entries.truncate(self.count_to(after));
                self.entries.extend(entries);
            }
        }
    }

    pub fn checkpoint(&self) -> Vec<Record> {
        vec![
            Record::Vote { term: self.term, candidate: self.candidate },
            Record::Snapshot(self.snapshot.clone()),
            Record::Entries { after: self.snapshot.last.index, entries: self.entries.clone() },
        ]
    }

    /// Needs no record: until the next checkpoint, the disk has the entries that it stands for.
    pub fn compact(&mut self, snapshot: Snapshot) {
        self.entries.drain(..self.count_to(snapshot.last.index));
        self.snapshot = snapshot;
    }

    /// The entries after the index `after`, up to and including `last`.
    pub fn between(&self, after: u64, last: u64) -> &[Entry] {
        &self.entries[self.count_to(after)..self.count_to(last)]
    }

    /// How many entries there are from the snapshot up to and including `index`.
    pub fn count_to(&self, index: u64) -> usize {
        (index - self.snapshot.last.index) as usize
    }
}
