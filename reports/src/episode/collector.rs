//! Keeps the events that an episode may need while a history streams past: its start, the
//! transactions to be shown, the faults, and the events around those. Each kind has its bound.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

use indoubt_checkers::{
    Entry, Event, Findings, Follower, Header, KEPT_FIRST, Micros, Point, Role, Ties, Txn, What,
};
use itertools::Itertools;

use super::scope::Scope;
use super::{Episode, assemble, explained_violation};
use crate::bank::operation;
use crate::call::{Call, Outcome, calls, txn_of};

/// How many events are kept from the start of a history, and as many from its first operation on.
const FIRST_EVENTS: usize = 3000;
/// How many are kept on each side of a moment of interest.
const AROUND: usize = 600;
/// Once so many are kept, the events around a moment no longer are.
const MAX_SURROUNDINGS: usize = 30_000;
/// Once so many are kept, only the wanted transactions add more, and not their messages.
const MAX_WITH_MESSAGES: usize = 50_000;
const MAX_KEPT: usize = 60_000;
/// How many faults after the transaction began are moments of interest.
const MAX_FAULT_MOMENTS: usize = 8;

#[derive(Debug)]
pub(crate) struct Collector {
    header: Header,
    /// The transactions to be shown.
    wanted: Vec<Txn>,
    /// There is no violation to show, and no operation that a fault hit has been found instead.
    seeks_example: bool,
    /// When the violation showed. It is cleared once the history reaches that time.
    violation_ahead: Option<Micros>,
    shown: Micros,
    fault_moments: usize,
    /// How many more events are kept whatever they are.
    keep_next: usize,
    seen: u64,
    /// With the position of each in the file, which orders those of equal time.
    kept: Vec<(u64, Entry)>,
    recent: VecDeque<(u64, Entry)>,
    /// The invocations, older than `recent`, of the operations that had not ended by then.
    long_running: BTreeMap<Txn, (u64, Entry)>,
    /// The operations whose invocation is kept, and whose end is still to come.
    unended: BTreeSet<Txn>,
    has_operations: bool,
    has_dropped: bool,
    /// Picks out the later messages of the wanted transactions.
    follower: Follower,
    /// The place and time of a wanted invocation whose ids are not followed yet.
    wanted_since: Option<(u64, Micros)>,
    /// The last settling before the violation showed, and the first from then on.
    settlings: [Option<Event>; 2],
}

impl Collector {
    pub fn new(header: &Header, findings: &Findings) -> Self {
        let violation = explained_violation(findings);
        let cycle = violation.iter().flat_map(|v| v.cycle.iter().flatten()).map(|edge| edge.from);
        let shown = violation.map(|violation| violation.t);
        Self {
            header: header.clone(),
            wanted: violation.and_then(|v| v.txn).into_iter().chain(cycle).collect(),
            seeks_example: violation.is_none(),
            violation_ahead: shown,
            shown: shown.unwrap_or(Micros::MAX),
            fault_moments: 0,
            keep_next: FIRST_EVENTS,
            seen: 0,
            kept: Vec::new(),
            recent: VecDeque::new(),
            long_running: BTreeMap::new(),
            unended: BTreeSet::new(),
            has_operations: false,
            has_dropped: false,
            follower: Follower::default(),
            wanted_since: None,
            settlings: [None, None],
        }
    }

    pub fn observe(&mut self, entry: Entry) {
        let event = &entry.event;
        self.seen += 1;
        if self.violation_ahead.take_if(|violation_ahead| event.t >= *violation_ahead).is_some() {
            self.keep_surroundings();
        }
        let is_wanted = txn_of(&event.what).is_some_and(|txn| self.wanted.contains(&txn));
        let is_followed = self.follow(&entry, is_wanted);
        if matches!(event.what, What::Invoke { .. })
            && !mem::replace(&mut self.has_operations, true)
        {
            self.keep_surroundings();
            self.keep_next = FIRST_EVENTS;
        }
        let room = match &event.what {
            What::Settled(_) | What::Survey { .. } => return self.settling(event),
            What::Message(_) | What::Sync { .. } if is_wanted || is_followed => MAX_WITH_MESSAGES,
            what if Outcome::of(what).is_some_and(|(_, it)| self.unended.contains(&it.txn)) => {
                MAX_KEPT
            }
            What::Invoke { .. } if is_wanted => {
                self.fault_moments = MAX_FAULT_MOMENTS;
                MAX_KEPT
            }
            _ if is_wanted => MAX_KEPT,
            What::Fault { .. } => {
                self.fault(&entry);
                MAX_WITH_MESSAGES
            }
            What::Heal { .. }
            | What::Phase { .. }
            | What::Start { .. }
            | What::Ready { .. }
            | What::Exit { .. }
            | What::StartFailed { .. } => MAX_WITH_MESSAGES,
            _ => 0,
        };
        if is_wanted {
            self.keep_surroundings();
        }
        if self.keep_next > 0 || self.kept.len() < room {
            self.keep_next = self.keep_next.saturating_sub(1);
            return self.keep((self.seen, entry));
        }
        self.recent.push_back((self.seen, entry));
        for old in self.recent.drain(..self.recent.len().saturating_sub(AROUND)) {
            self.has_dropped = true;
            if let What::Invoke { txn, .. } = old.1.event.what {
                self.long_running.insert(txn, old);
            } else if let Some((_, reply)) = Outcome::of(&old.1.event.what) {
                self.long_running.remove(&reply.txn);
            }
        }
    }

    /// Whose a message is depends on the operations in flight, so both ends of each are kept.
    fn keep(&mut self, (place, entry): (u64, Entry)) {
        if let What::Invoke { txn, .. } = entry.event.what {
            self.unended.insert(txn);
        } else if let Some((_, reply)) = Outcome::of(&entry.event.what) {
            self.unended.remove(&reply.txn);
        }
        self.kept.push((place, entry));
    }

    /// Whether the entry may carry an id that first appeared while a wanted operation ran.
    fn follow(&mut self, entry: &Entry, is_wanted: bool) -> bool {
        let Event { t, what } = &entry.event;
        if is_wanted && matches!(what, What::Invoke { .. }) {
            self.wanted_since = Some((self.seen, *t));
        }
        // An operation's ids come early, and it may then wait for long.
        let has_ended = is_wanted && Outcome::of(what).is_some();
        let is_due =
            |(place, _): &mut (u64, Micros)| has_ended || self.seen > *place + AROUND as u64;
        if let Some((_, since)) = self.wanted_since.take_if(is_due) {
            self.follower.follow_since(since);
        }
        !self.wanted.is_empty() && self.follower.observe(entry)
    }

    fn fault(&mut self, fault: &Entry) {
        if self.seeks_example {
            let before = self.kept.iter().rev().take(AROUND).rev().chain(&self.recent);
            let before = before.filter(|(place, _)| place + AROUND as u64 >= self.seen);
            if let Some(txn) = hit_by(fault, before.map(|(_, it)| &it.event), &self.header) {
                (self.wanted, self.seeks_example) = (vec![txn], false);
                self.fault_moments = MAX_FAULT_MOMENTS;
            }
        }
        if self.fault_moments > 0 {
            self.fault_moments -= 1;
            self.keep_surroundings();
        }
    }

    /// Keeps what led up to this moment, and what follows it.
    fn keep_surroundings(&mut self) {
        if self.kept.len() < MAX_SURROUNDINGS {
            let earlier = mem::take(&mut self.long_running).into_values();
            earlier.chain(mem::take(&mut self.recent)).for_each(|it| self.keep(it));
            self.keep_next = self.keep_next.max(AROUND);
        }
    }

    fn settling(&mut self, event: &Event) {
        // A survey sees only some nodes, so it counts only as the evidence of a violation.
        if matches!(event.what, What::Survey { .. }) && event.t != self.shown {
            return;
        }
        if event.t < self.shown {
            self.settlings[0] = Some(event.clone());
        } else if self.settlings[1].is_none() {
            self.settlings[1] = Some(event.clone());
        }
    }

    pub fn episode(&self, findings: &Findings) -> Option<Episode> {
        let kept = self.kept.iter().sorted_by_key(|(place, entry)| (entry.event.t, *place));
        let entries: Vec<_> = kept.map(|(_, entry)| entry).collect();
        let example = self.wanted.first().copied();
        let (violation, ties) = (explained_violation(findings), Ties::new(&self.header, &entries));
        let mut scope = Scope::new(&self.header, violation, example, &entries, &ties)?;
        scope.settlings = self.settlings.iter().flatten().collect();
        scope.is_whole =
            self.recent.is_empty() && !self.has_dropped && self.seen < KEPT_FIRST as u64;
        assemble::episode(scope, findings)
    }
}

/// The write that `fault` was aimed at, or else one that was under way on a node that it hit,
/// given the events just before it.
fn hit_by<'a>(
    fault: &Entry,
    before: impl Iterator<Item = &'a Event>,
    header: &Header,
) -> Option<Txn> {
    let What::Fault { nodes, .. } = &fault.event.what else { return None };
    let calls = calls(before);
    if let Some(Point::Message { txn: Some(txn), .. }) = fault.impact()?.point
        && calls.get(&txn).is_some_and(Call::writes)
    {
        return Some(txn);
    }
    // A node that is no participant, such as a coordinator, serves every transaction.
    let hits_all =
        header.nodes.iter().any(|n| n.role != Role::Participant && nodes.contains(&n.name));
    let is_hit = |call: &&Call| operation::nodes(call.op, header).any(|node| nodes.contains(node));
    let mut open = calls.values().filter(|call| call.writes() && call.reply.is_none());
    open.find(|call| hits_all || is_hit(call)).map(|call| call.txn)
}

#[cfg(test)]
mod tests {
    use indoubt_checkers::Checker;

    use super::*;

    #[test]
    fn what_is_kept_stops_growing_however_much_the_wanted_transaction_does() {
        let header = Header::default();
        let mut collector = Collector::new(&header, &Checker::new(&header).finish());
        collector.wanted.push(7);
        for t in 0..4 * MAX_KEPT as u64 {
            let what = What::State { node: "p1".into(), txn: 7 + t % 2, value: "waiting".into() };
            collector.observe(Event { t, what }.into());
        }
        assert_eq!(collector.kept.len(), MAX_KEPT);
        assert!(collector.recent.len() <= AROUND);
    }
}
