//! The operations in the order invoked, and the version of each account that each read saw.
//! An operation's place in that order is its vertex in the graph of dependencies.

use std::collections::HashMap;
use std::ops::Range;

use crate::evidence::KEPT;
use crate::facts::Facts;
use crate::graph::Vertex;
use crate::history::{Reply, Txn};

#[derive(Default)]
pub(super) struct Timeline {
    pub operations: Vec<Operation>,
    /// How the first `ok` read that did not name every account's writer fell short.
    pub partial: Option<String>,
    /// The first few reads that named the same writer as an earlier one, and saw another balance.
    pub dissenters: Vec<(usize, Sighting)>,
    /// One for each of the bank's postings.
    writes: Vec<Write>,
    sightings: Vec<Sighting>,
    /// For each read that gave `last`, one for each account.
    versions: Vec<Version>,
    open_reads: HashMap<Txn, Vertex>,
}

pub(super) struct Operation {
    pub txn: Txn,
    /// The first operation invoked after this one's `ok`. There is none after any other reply,
    /// since the operation may take effect later.
    pub follower: Option<Vertex>,
    pub body: Body,
}

pub(super) enum Body {
    /// An index into [`Facts::updates`].
    Transfer(u32),
    /// Its row of [`Timeline::versions`].
    Read(Option<u32>),
}

struct Write {
    writer: Vertex,
    /// The first read that named this write as its account's latest, as a place in `sightings`.
    sighting: Option<u32>,
}

/// What one read saw in one account.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub read: Txn,
    pub balance: i64,
}

/// A state of an account: the index of the leg that wrote it, or one of the constants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Version(u32);

impl Version {
    pub const OPENING: Self = Self(u32::MAX);
    const UNKNOWN: Self = Self(u32::MAX - 1);

    pub fn leg(self) -> Option<usize> {
        (self.0 < Self::UNKNOWN.0).then_some(self.0 as usize)
    }
}

impl Timeline {
    pub fn invoke(&mut self, txn: Txn, facts: &Facts) {
        let vertex = self.len();
        let body = if facts.bank.postings.len() > self.writes.len() {
            let write = || Write { writer: vertex, sighting: None };
            self.writes.resize_with(facts.bank.postings.len(), write);
            Body::Transfer(facts.updates.len() as u32 - 1)
        } else {
            self.open_reads.insert(txn, vertex);
            Body::Read(None)
        };
        self.operations.push(Operation { txn, follower: None, body });
    }

    fn lack(&mut self, reason: impl FnOnce() -> String) {
        self.partial.get_or_insert_with(reason);
    }

    /// Records an `ok`. Returns the operation if it is a read.
    pub fn succeed(&mut self, reply: &Reply, facts: &Facts) -> Option<Vertex> {
        let follower = Some(self.len());
        let Some(read) = self.open_reads.remove(&reply.txn) else {
            let writer = self.writer(facts.update(reply.txn)?.writes.start);
            self.operations[writer as usize].follower = follower;
            return None;
        };
        self.operations[read as usize].follower = follower;
        if reply.last.is_none() || facts.bank.accounts.is_empty() {
            self.lack(|| {
                format!(
                    "read {} did not name each account's latest writer; have `read` give `last`",
                    reply.txn
                )
            });
            return Some(read);
        }
        let row = self.versions.len() / facts.bank.accounts.len();
        self.operations[read as usize].body = Body::Read(Some(row as u32));
        for account in 0..facts.bank.accounts.len() {
            let version = version_seen(reply, account, facts).unwrap_or(Version::UNKNOWN);
            if version == Version::UNKNOWN {
                let (txn, id) = (reply.txn, facts.bank.accounts[account].id);
                self.lack(|| format!("read {txn} named no transfer that wrote account {id}; have `read` give `last` as each account's latest writer"));
            }
            let balance =
                reply.value.as_ref().and_then(|it| it.get(&facts.bank.accounts[account].id));
            if let Some((leg, &balance)) = version.leg().zip(balance) {
                self.sight(leg, Sighting { read: reply.txn, balance });
            }
            self.versions.push(version);
        }
        Some(read)
    }

    fn sight(&mut self, leg: usize, sighting: Sighting) {
        match self.first_sighting(leg) {
            None => {
                self.writes[leg].sighting = Some(self.sightings.len() as u32);
                self.sightings.push(sighting);
            }
            Some(first) if first.balance != sighting.balance && self.dissenters.len() < KEPT => {
                self.dissenters.push((leg, sighting));
            }
            Some(_) => {}
        }
    }

    /// Records a `fail` or an `info`.
    pub fn abandon(&mut self, txn: Txn) {
        self.open_reads.remove(&txn);
    }

    pub fn len(&self) -> Vertex {
        self.operations.len() as Vertex
    }

    pub fn operation(&self, vertex: Vertex) -> &Operation {
        &self.operations[vertex as usize]
    }

    pub fn is_read(&self, vertex: Vertex) -> bool {
        matches!(self.operation(vertex).body, Body::Read(_))
    }

    /// Whether `from` was acknowledged before `to` was invoked.
    pub fn precedes(&self, from: Vertex, to: Vertex) -> bool {
        self.operation(from).follower.is_some_and(|follower| follower <= to)
    }

    pub fn writer(&self, leg: usize) -> Vertex {
        self.writes[leg].writer
    }

    pub fn first_sighting(&self, leg: usize) -> Option<Sighting> {
        Some(self.sightings[self.writes[leg].sighting? as usize])
    }

    /// What an operation wrote; nothing, for a read.
    pub fn legs(&self, vertex: Vertex, facts: &Facts) -> Range<usize> {
        match self.operation(vertex).body {
            Body::Transfer(index) => facts.updates[index as usize].writes.clone(),
            Body::Read(_) => 0..0,
        }
    }

    /// What an operation saw of each account; nothing, unless it is a read that gave `last`.
    pub fn seen(&self, vertex: Vertex, facts: &Facts) -> &[Version] {
        let width = facts.bank.accounts.len();
        match self.operation(vertex).body {
            Body::Read(Some(row)) => &self.versions[row as usize * width..][..width],
            _ => &[],
        }
    }
}

/// A `last` that cannot be true is no evidence: a driver may use 0 for the set-up, or `null` for
/// a writer that it has forgotten.
fn version_seen(reply: &Reply, index: usize, facts: &Facts) -> Option<Version> {
    let account = &facts.bank.accounts[index];
    let Some(writer) = reply.last.as_ref()?.get(&account.id)? else {
        let balance = reply.value.as_ref()?.get(&account.id)?;
        return (*balance == account.balance).then_some(Version::OPENING);
    };
    let mut legs = facts.update(*writer)?.writes.clone();
    let leg = legs.find(|&leg| facts.bank.postings[leg].account == index)?;
    u32::try_from(leg).ok().map(Version)
}
