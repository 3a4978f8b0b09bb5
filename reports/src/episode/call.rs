//! Finds the clients' operations among events, and the transaction that an event or a fault is about.
//! Which of them an episode shows is for [`super::scope`] to choose.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Header, Leg, Micros, Name, Op, Role, Txn, What};

pub(super) fn txn_of(what: &What) -> Option<Txn> {
    match what {
        What::Invoke { txn, .. }
        | What::Vote { txn, .. }
        | What::Decide { txn, .. }
        | What::State { txn, .. } => Some(*txn),
        What::Ok(reply) | What::Fail(reply) | What::Info(reply) => Some(reply.txn),
        What::Message(message) => message.txn,
        _ => None,
    }
}

/// A client's operation, from its invocation to its end.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub txn: Txn,
    pub client: u32,
    /// Empty for a read.
    pub legs: &'a [Leg],
    pub began: Micros,
    /// `Micros::MAX` if no end was seen.
    pub ended: Micros,
    pub failed: bool,
}

pub(super) fn calls<'a>(events: impl Iterator<Item = &'a Event>) -> BTreeMap<Txn, Call<'a>> {
    let mut calls = BTreeMap::new();
    for Event { t, what } in events {
        match what {
            What::Invoke { client, txn, op } => {
                let legs = if let Op::Transfer { legs } = op { &legs[..] } else { &[] };
                let (txn, client, ended) = (*txn, *client, Micros::MAX);
                calls.insert(txn, Call { txn, client, legs, began: *t, ended, failed: false });
            }
            What::Ok(reply) | What::Fail(reply) | What::Info(reply) => {
                if let Some(call) = calls.get_mut(&reply.txn) {
                    (call.ended, call.failed) = (*t, matches!(what, What::Fail(_)));
                }
            }
            _ => {}
        }
    }
    calls
}

/// The node that holds a leg's account.
pub(super) fn holder<'a>(header: &'a Header, leg: &Leg) -> Option<&'a Name> {
    header.accounts.iter().find(|account| account.id == leg.account).map(|account| &account.node)
}

/// A transfer that was under way on a node that `fault` is_hit, given the events just before it.
pub(super) fn hit_by<'a>(
    fault: &Event,
    before: impl Iterator<Item = &'a Event>,
    header: &Header,
) -> Option<Txn> {
    let What::Fault { nodes, detail, .. } = &fault.what else { return None };
    let shared =
        header.nodes.iter().any(|n| n.role != Role::Participant && nodes.contains(&n.name));
    let is_hit = |leg| holder(header, leg).is_some_and(|node| nodes.contains(node));
    let calls = calls(before);
    let transfers = || calls.values().filter(|call| !call.legs.is_empty());
    // The detail of a fault at a point reads like "before commit 7 from c reached p1".
    let named = transfers().find(|call| detail.contains(&format!(" {} from ", call.txn)));
    let mut open = transfers().filter(|call| call.ended == Micros::MAX);
    named.or_else(|| open.find(|call| shared || call.legs.iter().any(is_hit))).map(|call| call.txn)
}
