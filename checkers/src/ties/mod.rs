//! Ties each message of a history to its transaction, whatever ids the system uses and with no
//! help from the user. Reports and the hunt rest on this. No verdict does.
//!
//! `routine` tells operations' messages from background by their timing, `ids` learns which values
//! are ids, `threads` gathers the messages that share them, and `narrow` finds whose each thread is.
//! `placing` then ties each message: by its ids or, if it has none, by its order and time.

mod calls;
mod files;
mod follower;
mod ids;
mod items;
mod messages;
mod narrow;
mod placing;
mod routine;
mod threads;
mod tokens;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

pub use files::file_class;
pub use follower::Follower;

use crate::entry::Entry;
use crate::history::{Header, Txn};
use calls::Call;
use messages::Sent;
use routine::Routine;

/// What is known of the transactions of one message.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tie {
    /// Those whose work it is. A batch has several, and a heartbeat none.
    pub txns: Vec<Txn>,
    /// Those of which it may be the work, where the history does not show which.
    pub unsure: Vec<Txn>,
    /// Others that its exchange names in the reply, as a list of prepared transactions does.
    pub mentions: Vec<Txn>,
    /// In a batch, the part of its text that is about each of `txns`.
    pub parts: Vec<(Txn, Range<usize>)>,
    /// It or its request names the transactions. Otherwise only order or time ties it to them.
    pub is_by_id: bool,
    /// The place among the entries of the request that it answers.
    pub request: Option<usize>,
}

/// The ties of the messages among some entries.
#[derive(Debug, Default)]
pub struct Ties {
    ties: HashMap<usize, Tie>,
    names: BTreeMap<Txn, String>,
    samples: Vec<Txn>,
}

impl Ties {
    /// `entries` are in order of time. They may be parts of a history, and should hold some
    /// operations that met no fault.
    pub fn new(header: &Header, entries: &[&Entry]) -> Self {
        let calls = calls::of(entries);
        let all = messages::of(header, entries, &calls);
        let routine = Routine::new(&all, &calls);
        let named = named_calls(&all, &calls);
        let is_named: Vec<_> = named.iter().map(Option::is_some).collect();
        let ids = ids::learn(&all, &is_named, &calls, &routine);
        let threads = threads::find(&all, &named, &ids, &calls, &routine);
        let ties = placing::ties(&all, &threads, &calls, &routine);
        let names = threads.all.iter().filter_map(|thread| {
            let &[call] = &thread.calls[..] else { return None };
            let txn = calls[call].txn;
            Some((txn, thread.name(txn)?.to_owned()))
        });
        Self {
            ties: all.iter().map(|sent| sent.entry).zip(ties).collect(),
            names: names.collect(),
            samples: routine.samples.iter().map(|&call| calls[call].txn).collect(),
        }
    }

    /// Present if the entry at this place is a message, and not a connect or a close.
    pub fn of(&self, entry: usize) -> Option<&Tie> {
        self.ties.get(&entry)
    }

    /// The system's own id for a transaction, as its messages spell it, unless that is just our number.
    pub fn name(&self, txn: Txn) -> Option<&str> {
        self.names.get(&txn).map(String::as_str)
    }

    /// Some operations that ran alone, met no fault and ended `ok`.
    pub fn samples(&self) -> &[Txn] {
        &self.samples
    }
}

/// The call that each message's framing names. The number that a framing finds may be a counter of
/// the system's own: then it mostly appears at another time than the call of that number.
fn named_calls(all: &[Sent], calls: &[Call]) -> Vec<Option<usize>> {
    let of_txn: HashMap<Txn, usize> = (calls.iter().map(|call| call.txn)).zip(0..).collect();
    let (mut seen, mut agreement) = (HashSet::new(), 0);
    for sent in all.iter().filter(|sent| !sent.calls.is_empty()) {
        if let Some(txn) = sent.message.txn.filter(|txn| seen.insert(*txn)) {
            let is_in_flight = sent.calls.iter().any(|&call| calls[call].txn == txn);
            agreement += if is_in_flight { 1 } else { -1 };
        }
    }
    let named = |sent: &Sent| of_txn.get(&sent.message.txn?).copied().filter(|_| agreement >= 0);
    all.iter().map(named).collect()
}
