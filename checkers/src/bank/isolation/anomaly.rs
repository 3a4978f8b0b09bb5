//! Puts a cycle into words, under the name that Adya's thesis or common use gives it.

use crate::bank::describe_account;
use crate::evidence::Draft;
use crate::facts::Facts;
use crate::findings::Dependency;
use crate::findings::DependencyKind::{ReadWrite, RealTime, WriteRead, WriteWrite};
use crate::history::Txn;
use crate::wording::join;

pub(super) fn violation(mut cycle: Vec<Dependency>, facts: &Facts) -> Draft {
    // The read that missed a write is the one to blame, so it comes first.
    let first = cycle.iter().position(|edge| edge.kind == ReadWrite).unwrap_or(0);
    cycle.rotate_left(first);
    let steps: Vec<String> = cycle.iter().map(|edge| describe(edge, facts)).collect();
    let steps = match &steps[..] {
        [first, second] => format!("{first}, but {second}"),
        _ => join(&steps),
    };
    let message = format!("{}: {steps}", name(&cycle));
    let accounts = cycle.iter().filter_map(|edge| facts.bank.account(edge.account?));
    let nodes = accounts.map(|account| account.node.clone()).collect();
    Draft::for_txn(cycle[0].from, nodes, message).with_cycle(cycle).preferred()
}

fn name(cycle: &[Dependency]) -> &'static str {
    let count = |kind| cycle.iter().filter(|edge| edge.kind == kind).count();
    match (count(ReadWrite), count(RealTime) > 0) {
        (0, false) => "write cycle (G0)",
        (0, true) if count(WriteRead) == 0 => "write cycle (G0-realtime)",
        (0, true) => "circular information flow (G1c-realtime)",
        (1, false) if cycle.len() == 2 => "fractured read (G-single)",
        (1, false) => "read skew (G-single)",
        (1, true) => "stale read (G-single-realtime)",
        (_, false) => "long fork (G2)",
        (_, true) => "anti-dependency cycle (G2-realtime)",
    }
}

fn describe(edge: &Dependency, facts: &Facts) -> String {
    let title = |txn: Txn| match facts.update(txn) {
        Some(_) => format!("transfer {txn}"),
        None => format!("read {txn}"),
    };
    let (from, to) = (title(edge.from), title(edge.to));
    let account = edge.account.and_then(|id| facts.bank.account(id));
    let place = account.map(describe_account).unwrap_or_default();
    match edge.kind {
        WriteWrite => format!("{from} wrote {place} before {to}"),
        WriteRead => format!("{to} saw {from} in {place}"),
        ReadWrite => format!("{from} missed {to} in {place}"),
        RealTime => format!("{from} was acknowledged before {to} began"),
    }
}
