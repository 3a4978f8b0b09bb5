//! Finds the clients' operations among events: when each began, and how it ended.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Micros, Op, Reply, Txn, What};
use serde::Serialize;

use crate::bank::operation;

/// How an operation ended, as its client saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Outcome {
    Ok,
    Fail,
    Info,
}

impl Outcome {
    pub fn of(what: &What) -> Option<(Self, &Reply)> {
        match what {
            What::Ok(reply) => Some((Self::Ok, reply)),
            What::Fail(reply) => Some((Self::Fail, reply)),
            What::Info(reply) => Some((Self::Info, reply)),
            _ => None,
        }
    }
}

/// A client's operation, from its invocation to its end.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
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
}

pub(crate) fn calls<'a>(events: impl Iterator<Item = &'a Event>) -> BTreeMap<Txn, Call<'a>> {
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

pub(crate) fn txn_of(what: &What) -> Option<Txn> {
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
