//! The clients' operations, and which of them met no fault.

use std::collections::HashMap;
use std::ops::Range;

use crate::entry::Entry;
use crate::history::{Micros, Name, Op, Txn, What};

pub(super) struct Call {
    pub txn: Txn,
    /// The name that messages give to its client's process.
    pub process: Name,
    /// It ends at `Micros::MAX` if no end was seen.
    pub time: Range<Micros>,
    pub writes: bool,
    /// The numbers that it was asked with, which its messages are likely to hold: two for each leg.
    pub arguments: Vec<[u64; 2]>,
    pub is_ok: bool,
    /// It ended `ok`, with no fault in force and no node down meanwhile.
    pub is_undisturbed: bool,
}

/// In order of their beginning.
pub(super) fn of(entries: &[&Entry]) -> Vec<Call> {
    let mut calls: Vec<Call> = Vec::new();
    // For each client, its open call and whether that has been disturbed.
    let mut open: HashMap<u32, (usize, bool)> = HashMap::new();
    let (mut faults, mut down) = (Vec::new(), Vec::new());
    for entry in entries {
        let t = entry.event.t;
        match &entry.event.what {
            What::Invoke { client, txn, op } => {
                if let Some((earlier, _)) = open.insert(*client, (calls.len(), false)) {
                    calls[earlier].time.end = t;
                }
                let process = entry.process().unwrap_or_default();
                let (writes, arguments) = (*op != Op::Read, arguments(op));
                let (txn, time) = (*txn, t..Micros::MAX);
                calls.push(Call {
                    txn,
                    process,
                    time,
                    writes,
                    arguments,
                    is_ok: false,
                    is_undisturbed: false,
                });
            }
            what @ (What::Ok(reply) | What::Fail(reply) | What::Info(reply)) => {
                if let Some((call, is_disturbed)) = open.remove(&reply.client) {
                    calls[call].time.end = t;
                    calls[call].is_ok = matches!(what, What::Ok(_));
                    calls[call].is_undisturbed = calls[call].is_ok && !is_disturbed;
                }
            }
            What::Fault { id, .. } => faults.push(id),
            What::Heal { id } => faults.retain(|other| *other != id),
            What::Exit { node, .. } => down.push(node),
            What::Ready { node } => down.retain(|other| *other != node),
            _ => continue,
        }
        if !faults.is_empty() || !down.is_empty() {
            open.values_mut().for_each(|(_, is_disturbed)| *is_disturbed = true);
        }
    }
    calls
}

fn arguments(op: &Op) -> Vec<[u64; 2]> {
    match op {
        Op::Transfer { legs } => {
            legs.iter().map(|leg| [leg.account.into(), leg.delta.unsigned_abs()]).collect()
        }
        Op::Read => Vec::new(),
    }
}
