//! Ties each message of a history to its transaction, whatever ids the system uses and with no
//! help from the user. Reports and the hunt rest on this. No verdict does.
//!
//! `routine` tells operations' messages from background by their timing, `ids` learns which values
//! are ids, `threads` gathers the messages that share them, and `narrow` finds whose each thread is.
//! What has no id is placed here, by its order.

mod calls;
mod files;
mod follower;
mod ids;
mod messages;
mod narrow;
mod routine;
mod threads;
mod tokens;

use std::collections::{BTreeMap, HashMap, HashSet};

pub use files::file_class;
pub use follower::Follower;

use crate::entry::Entry;
use crate::history::{Header, Txn};
use calls::Call;
use messages::Sent;
use routine::Routine;
use threads::Threads;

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
        let ties = ties(&all, &threads, &calls, &routine);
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

    /// Present if the entry at this place is a message.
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

fn ties(all: &[Sent], threads: &Threads, calls: &[Call], routine: &Routine) -> Vec<Tie> {
    let tie_to = |sets: &mut dyn Iterator<Item = &[usize]>, is_by_id| {
        let mut tie = Tie { is_by_id, ..Tie::default() };
        for set in sets {
            let list = if set.len() == 1 { &mut tie.txns } else { &mut tie.unsure };
            list.extend(set.iter().map(|&call| calls[call].txn));
        }
        tie
    };
    let of_threads = |list: &[usize], is_by_id| {
        tie_to(&mut list.iter().map(|&thread| &threads.all[thread].calls[..]), is_by_id)
    };
    let with_id = all.iter().zip(&threads.by_id).filter(|(_, threads)| !threads.is_empty());
    let links_with_ids: HashSet<_> = with_id.map(|(sent, _)| sent.link).collect();
    let mut ties: Vec<Tie> = Vec::new();
    // For each connection, the one transaction that its last request served.
    let mut last_served: HashMap<_, Txn> = HashMap::new();
    for (index, sent) in all.iter().enumerate() {
        let carried = of_threads(&threads.by_id[index], true);
        if sent.request != index {
            let request = &mut ties[sent.request];
            let is_numbered = sent.message.txn.is_some() && !carried.txns.is_empty();
            let others = carried.txns.iter().filter(|txn| !request.txns.contains(txn));
            request.mentions = others.copied().filter(|_| !is_numbered).collect();
            let tie = if is_numbered { carried } else { request.clone() };
            ties.push(Tie { request: Some(all[sent.request].entry), ..tie });
            continue;
        }
        let channel = sent.envelope.map(|envelope| (envelope.conn, envelope.stream));
        let served = channel.and_then(|channel| last_served.get(&channel));
        let continued = sent.calls.iter().find(|&&call| Some(&calls[call].txn) == served);
        // Where others name their transaction, what names none is seldom part of one.
        let may_be_part = |&call: &usize| {
            sent.link[0].is_none()
                || !links_with_ids.contains(&sent.link)
                || routine.is_usual(sent, &calls[call])
        };
        let by_time: Vec<_> = sent.calls.iter().copied().filter(may_be_part).collect();
        let tie = match (threads.by_connection[index], continued) {
            _ if !threads.by_id[index].is_empty() => carried,
            _ if routine.is_background(sent)
                || sent.message.txn.is_some() && by_time.is_empty() =>
            {
                Tie::default()
            }
            (Some(thread), _) => of_threads(&[thread], false),
            (_, Some(&call)) if by_time.is_empty() => tie_to(&mut [&[call][..]].into_iter(), false),
            _ => tie_to(&mut [&by_time[..]].into_iter(), false),
        };
        if let (Some(channel), &[txn]) = (channel, &tie.txns[..]) {
            last_served.insert(channel, txn);
        }
        ties.push(tie);
    }
    ties
}
