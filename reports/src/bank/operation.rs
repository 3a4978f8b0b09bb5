//! What the rest of a report asks about a transfer or a read: its words, its nodes and its rivals.

use indoubt_checkers::{
    AccountId, Cause, Dependency, Header, Leg, Name, Op, Property, Reply, Txn, Violation,
};
use itertools::Itertools;

use super::accounts::{holder, opening_total, total};
use crate::call::Call;

/// The most legs in a row of the table of operations.
const MAX_LEGS: usize = 8;
/// The most balances told of one read.
const MAX_BALANCES: usize = 3;

pub(super) fn legs(op: &Op) -> &[Leg] {
    if let Op::Transfer { legs } = op { legs } else { &[] }
}

/// Whether it changes anything, and so has an outcome on each of its nodes.
pub(crate) fn writes(op: &Op) -> bool {
    !legs(op).is_empty()
}

/// The nodes that it writes to.
pub(crate) fn nodes<'a>(op: &Op, header: &'a Header) -> impl Iterator<Item = &'a Name> {
    legs(op).iter().filter_map(|leg| holder(header, leg.account))
}

pub(crate) fn holds_data(node: &Name, header: &Header) -> bool {
    header.accounts.iter().any(|account| account.node == *node)
}

/// "transfer 41"
pub(crate) fn name(op: &Op, txn: Txn) -> String {
    format!("{} {txn}", if writes(op) { "transfer" } else { "read" })
}

/// "transfer 41 (5 from account 0 on p1, 5 to account 4 on p2)"
pub(crate) fn describe(Call { op, txn, .. }: Call, header: &Header) -> String {
    // A history that lists no nodes, as Jepsen's, does not really know where an account is.
    let header = Some(header).filter(|header| !header.nodes.is_empty());
    let legs = legs(op).iter().map(|leg| movement(leg, header)).join(", ");
    if writes(op) { format!("{} ({legs})", name(op, txn)) } else { name(op, txn) }
}

/// For the table of operations, given the [`result`] of its reply: "read: a total of 95".
pub(crate) fn row(op: &Op, result: Option<&str>) -> String {
    let Op::Transfer { legs } = op else {
        return result.map_or("read".into(), |result| format!("read: {result}"));
    };
    let shown = legs.iter().take(MAX_LEGS).map(|leg| movement(leg, None)).join(", ");
    format!("transfer: {shown}{}", if legs.len() > MAX_LEGS { ", …" } else { "" })
}

/// What a read saw, in brief: "a total of 95".
pub(crate) fn result(reply: &Reply) -> Option<String> {
    Some(format!("a total of {}", total(reply.value.as_ref()?.values())))
}

/// The same with what it saw of the accounts that `others` write, if those are few: "45 in account 0
/// on p1, 50 in account 1 on p2, and a total of 95".
pub(crate) fn result_beside<'a>(
    reply: &Reply,
    others: impl Iterator<Item = &'a Op>,
    header: &Header,
) -> Option<String> {
    let (seen, result) = (reply.value.as_ref()?, result(reply)?);
    let header = Some(header).filter(|header| !header.nodes.is_empty());
    let written = others.flat_map(legs).map(|leg| leg.account).unique();
    let each =
        written.filter_map(|id| Some(format!("{} in {}", seen.get(&id)?, account(id, header))));
    let each = each.collect_vec();
    Some(match each.len() {
        1..=MAX_BALANCES => format!("{}, and {result}", each.join(", ")),
        _ => result,
    })
}

/// What a read saw: "a total of 95 (0: 45, 1: 50)".
pub(crate) fn full_result(reply: &Reply) -> Option<String> {
    let mut each = reply.value.as_ref()?.iter().map(|(id, balance)| format!("{id}: {balance}"));
    Some(format!("{} ({})", result(reply)?, each.join(", ")))
}

/// For the picture of a cycle: a transfer's legs, or what a read saw in the accounts of its edges.
pub(crate) fn effects(call: &Call, edges: [&Dependency; 2], header: &Header) -> String {
    let account = |id| account(id, Some(header));
    let written = legs(call.op).iter().map(|leg| match leg.delta {
        ..0 => format!("takes {} from {}", leg.delta.unsigned_abs(), account(leg.account)),
        delta => format!("adds {delta} to {}", account(leg.account)),
    });
    let seen = call.reply.iter().flat_map(|(_, reply)| reply.value.iter().flatten());
    let seen = seen.filter(|(id, _)| edges.iter().any(|edge| edge.account == Some(**id)));
    let seen = seen.map(|(id, balance)| format!("saw {balance} in {}", account(*id)));
    written.chain(seen).join(", ")
}

/// "account 0 on p1", or "account 0" without a header that names its node.
pub(crate) fn account(id: AccountId, header: Option<&Header>) -> String {
    match header.and_then(|header| holder(header, id)).filter(|node| !node.is_empty()) {
        Some(node) => format!("account {id} on {node}"),
        None => format!("account {id}"),
    }
}

fn movement(leg: &Leg, header: Option<&Header>) -> String {
    let way = if leg.delta < 0 { "from" } else { "to" };
    format!("{} {way} {}", leg.delta.unsigned_abs(), account(leg.account, header))
}

/// How well `other` explains a violation by the concurrent operation `call`: 0 is best, and `None`
/// is not at all.
pub(crate) fn rank_as_rival(
    other: &Op,
    call: &Call,
    violation: &Violation,
    header: &Header,
) -> Option<u8> {
    if let Some(Cause::LostUpdate { account }) = violation.cause() {
        return legs(other).iter().any(|leg| leg.account == account).then_some(0);
    }
    // A transfer of the very amount that a read is off by is the likeliest to have been half seen.
    let seen = call.reply.and_then(|(_, reply)| reply.value.as_ref());
    let off = seen.map(|seen| total(seen.values()).abs_diff(opening_total(header)));
    let fits = legs(other).iter().any(|leg| off == Some(leg.delta.unsigned_abs().into()));
    (violation.property == Property::Conservation && writes(other)).then_some(u8::from(!fits))
}
