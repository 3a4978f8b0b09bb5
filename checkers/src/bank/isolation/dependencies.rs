//! Which transaction must come before which, given one settling's `committed` lists.
//! A list orders only the writers of one account: a node may apply unrelated commits in any order.

use super::timeline::{Timeline, Version};
use crate::facts::Facts;
use crate::findings::{Dependency, DependencyKind};
use crate::graph::{Graph, Vertex};
use crate::history::Settled;

/// The dependencies that a graph has. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Writes,
    Reads,
    RealTime,
}

pub(super) struct Dependencies<'a> {
    pub timeline: &'a Timeline,
    facts: &'a Facts,
    /// For each leg, how often its node lists it.
    listings: Vec<u8>,
    /// For each account, its writers in order.
    pub writers: Vec<Vec<Vertex>>,
    /// For each leg, its place among those, from 1; or 0 if that is not known.
    places: Vec<u32>,
}

impl<'a> Dependencies<'a> {
    pub fn new(timeline: &'a Timeline, settled: &Settled, facts: &'a Facts) -> Self {
        let mut listed = Vec::new();
        let mut listings = vec![0_u8; facts.bank.postings.len()];
        for (node, inspection) in &settled.nodes {
            for leg in facts.listed(node, &inspection.committed) {
                listings[leg] = listings[leg].saturating_add(1);
                listed.push(leg);
            }
        }
        let mut writers = vec![Vec::new(); facts.bank.accounts.len()];
        let mut places = vec![0; facts.bank.postings.len()];
        // A leg listed twice has no one place, and one that moves nothing need not be a write.
        for leg in listed {
            let posting = facts.bank.postings[leg];
            if listings[leg] == 1 && posting.delta != 0 {
                let writers = &mut writers[posting.account];
                if writers.last() != Some(&timeline.writer(leg)) {
                    writers.push(timeline.writer(leg));
                }
                places[leg] = writers.len() as u32;
            }
        }
        Self { timeline, facts, listings, writers, places }
    }

    /// Whether some node lists the transfer as committed.
    pub fn is_listed(&self, transfer: Vertex) -> bool {
        self.timeline.legs(transfer, self.facts).any(|leg| self.listings[leg] > 0)
    }

    /// The graph stays linear in size. A write has an edge only to the account's next version, and
    /// real time is a chain of junctions, one before each operation, not an edge for each pair.
    pub fn graph(&self, scope: Scope) -> Graph {
        let count = self.timeline.len();
        let vertices = count as usize * if scope == Scope::RealTime { 2 } else { 1 };
        Graph::new(vertices, |edge| {
            for pair in self.writers.iter().flat_map(|writers| writers.windows(2)) {
                edge(pair[0], pair[1]);
            }
            if scope >= Scope::Reads {
                (0..count).for_each(|vertex| self.read_edges(vertex, edge));
            }
            if scope >= Scope::RealTime {
                (1..count).for_each(|vertex| edge(count + vertex - 1, count + vertex));
                for (vertex, operation) in (0..).zip(&self.timeline.operations) {
                    edge(count + vertex, vertex);
                    if let Some(follower) = operation.follower.filter(|&next| next < count) {
                        edge(vertex, count + follower);
                    }
                }
            }
        })
    }

    fn read_edges(&self, read: Vertex, edge: &mut dyn FnMut(Vertex, Vertex)) {
        for (&version, writers) in self.timeline.seen(read, self.facts).iter().zip(&self.writers) {
            if let Some(leg) = version.leg() {
                edge(self.timeline.writer(leg), read);
            }
            if let Some(&next) = self.place(version).and_then(|place| writers.get(place as usize)) {
                edge(read, next);
            }
        }
    }

    /// How many of its account's writers a version includes.
    fn place(&self, version: Version) -> Option<u32> {
        match version.leg() {
            Some(leg) => self.leg_place(leg),
            None => (version == Version::OPENING).then_some(0),
        }
    }

    fn leg_place(&self, leg: usize) -> Option<u32> {
        Some(self.places[leg]).filter(|&place| place > 0)
    }

    /// Why `from` comes before `to`, however many versions lie between them.
    pub fn between(&self, from: Vertex, to: Vertex, scope: Scope) -> Option<Dependency> {
        let Self { timeline, facts, .. } = self;
        let account = |leg: usize| facts.bank.postings[leg].account;
        let seen = |read, leg| timeline.seen(read, facts).get(account(leg)).copied();
        let overwritten = |&leg: &usize| {
            let mut later = timeline.legs(to, facts).filter(|&its| account(its) == account(leg));
            self.leg_place(leg).is_some_and(|place| later.any(|its| self.places[its] > place))
        };
        let includes = |read, leg| {
            let version = seen(read, leg)?;
            if version.leg() == Some(leg) {
                return Some(true);
            }
            Some(self.place(version)? >= self.leg_place(leg)?)
        };
        let (kind, leg) = if timeline.is_read(from) {
            let missed = |&leg: &usize| includes(from, leg) == Some(false);
            (DependencyKind::ReadWrite, timeline.legs(to, facts).find(missed))
        } else if timeline.is_read(to) {
            let read = |&leg: &usize| includes(to, leg) == Some(true);
            (DependencyKind::WriteRead, timeline.legs(from, facts).find(read))
        } else {
            (DependencyKind::WriteWrite, timeline.legs(from, facts).find(overwritten))
        };
        let by_time = || scope == Scope::RealTime && timeline.precedes(from, to);
        let kind = leg.map(|_| kind).or_else(|| by_time().then_some(DependencyKind::RealTime))?;
        Some(Dependency {
            from: timeline.operation(from).txn,
            to: timeline.operation(to).txn,
            kind,
            account: leg.map(|leg| facts.bank.accounts[account(leg)].id),
        })
    }
}
