//! Finds the clients' operations among events, and the transaction that an event or a fault is about.
//! Which of them an episode shows is for [`super::scope`] to choose.

use std::collections::BTreeMap;

use indoubt_checkers::{Entry, Event, Header, Micros, Op, Point, Reply, Role, Txn, What};

use crate::bank::operation;
use crate::outcome::Outcome;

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
    pub op: &'a Op,
    pub began: Micros,
    /// `Micros::MAX` if no end was seen.
    pub ended: Micros,
    pub reply: Option<(Outcome, &'a Reply)>,
}

impl Call<'_> {
    pub fn writes(&self) -> bool {
        operation::writes(self.op)
    }

    pub fn client_name(&self) -> String {
        format!("client{}", self.client)
    }
}

pub(super) fn calls<'a>(events: impl Iterator<Item = &'a Event>) -> BTreeMap<Txn, Call<'a>> {
    let mut calls = BTreeMap::new();
    for Event { t, what } in events {
        if let &What::Invoke { client, txn, ref op } = what {
            calls.insert(txn, Call { txn, client, op, began: *t, ended: Micros::MAX, reply: None });
        } else if let Some((outcome, reply)) = Outcome::of(what)
            && let Some(call) = calls.get_mut(&reply.txn)
        {
            (call.ended, call.reply) = (*t, Some((outcome, reply)));
        }
    }
    calls
}

/// The write that `fault` was aimed at, or else one that was under way on a node that it hit,
/// given the events just before it.
pub(super) fn hit_by<'a>(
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
