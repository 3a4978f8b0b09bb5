//! Checks a read by its balances alone: some set of whole transfers must make them.
//! That is a subset sum, so only the start of a history is tried. It can refute, never confirm.

use super::dependencies::Dependencies;
use super::timeline::{Body, Timeline};
use crate::bank::Posting;
use crate::bank::subset::{self, Answer};
use crate::evidence::Draft;
use crate::facts::{Facts, Outcome};
use crate::graph::Vertex;
use crate::history::{Isolation, Reply, Txn};

/// Reads that end within this many operations are tried.
const SHORT_HISTORY: Vertex = 200;
/// The bound on one search, in legs visited.
const SEARCH_BUDGET: u64 = 5_000;

#[derive(Default)]
pub(super) struct Values {
    /// Each read, and how far it saw each account from its opening balance.
    reads: Vec<(Vertex, Vec<i128>)>,
}

/// What a search lets a read have done.
#[derive(Clone, Copy)]
struct Allowance {
    miss_acknowledged: bool,
    see_failed: bool,
    /// It may lack a transfer that its own `last` names.
    miss_named: bool,
}

impl Values {
    /// A read that lacks an account or has the wrong total is left to conservation.
    pub fn keep(&mut self, read: Vertex, reply: &Reply, timeline: &Timeline, facts: &Facts) {
        let Some(balances) = reply.value.as_ref().filter(|_| timeline.len() <= SHORT_HISTORY)
        else {
            return;
        };
        let moved = facts.bank.accounts.iter().map(|account| {
            let balance = balances.get(&account.id).filter(|&&balance| balance >= 0)?;
            Some(i128::from(*balance) - i128::from(account.balance))
        });
        let moved: Option<Vec<i128>> = moved.collect();
        let whole = moved.filter(|moved| moved.iter().sum::<i128>() == 0);
        self.reads.extend(whole.map(|moved| (read, moved)));
    }

    pub fn violations(
        &self,
        dependencies: &Dependencies,
        facts: &Facts,
    ) -> impl Iterator<Item = Draft> {
        let strict = facts.promises.isolation == Isolation::StrictSerializable;
        let promised =
            Allowance { miss_acknowledged: !strict, see_failed: false, miss_named: false };
        self.reads.iter().filter_map(move |(read, moved)| {
            let answer = |allowance| explain(*read, moved, allowance, dependencies, facts);
            if answer(promised) != Answer::Impossible {
                return None;
            }
            let txn = dependencies.timeline.operation(*read).txn;
            let explains = |allowance| answer(allowance) == Answer::Exists;
            let stale = explains(Allowance { miss_acknowledged: true, ..promised });
            let aborted = explains(Allowance { see_failed: true, ..promised });
            let message = match explains(Allowance { miss_named: true, ..promised }) {
                true => format!(
                    "wrong read: the balances of read {txn} do not add up with the transfers that it names as their latest writers"
                ),
                false => describe(txn, stale, aborted),
            };
            let nodes = facts.bank.accounts.iter().map(|account| account.node.clone()).collect();
            Some(Draft::for_txn(txn, nodes, message))
        })
    }
}

/// The wording is cautious because only the error is proved, not its cause: a transfer applied
/// twice looks the same as a failed one of the same amount.
fn describe(read: Txn, stale: bool, aborted: bool) -> String {
    const FAILED: &str = "with one or more that were reported as failed";
    let unmade = format!("read {read} saw balances that no allowed set of whole transfers makes");
    let missed = format!(
        "stale read or lost update: the balances of read {read} do not add up with every transfer that was acknowledged before it began, and would without some"
    );
    match (stale, aborted) {
        (true, true) => format!("{missed}, or {FAILED}"),
        (true, false) => missed,
        (false, true) => format!("possible aborted read (G1a): {unmade}; they add up {FAILED}"),
        (false, false) => unmade,
    }
}

fn explain(
    read: Vertex,
    moved: &[i128],
    allowance: Allowance,
    dependencies: &Dependencies,
    facts: &Facts,
) -> Answer {
    let timeline = dependencies.timeline;
    let mut target = moved.to_vec();
    let named = timeline.seen(read, facts).iter().filter_map(|version| version.leg());
    let named: Vec<Vertex> = named.map(|leg| timeline.writer(leg)).collect();
    let mut optional: Vec<&[Posting]> = Vec::new();
    for vertex in (0..timeline.len()).take_while(|&vertex| !timeline.precedes(read, vertex)) {
        let Body::Transfer(index) = timeline.operation(vertex).body else {
            continue;
        };
        let transfer = &facts.updates[index as usize];
        let legs = facts.bank.legs(transfer);
        if (!allowance.miss_acknowledged && timeline.precedes(vertex, read))
            || (!allowance.miss_named && named.contains(&vertex))
        {
            legs.iter().for_each(|leg| target[leg.account] -= i128::from(leg.delta));
        } else if transfer.outcome != Outcome::Fail
            || allowance.see_failed
            || dependencies.is_listed(vertex)
        {
            optional.push(legs);
        }
    }
    subset::search(&optional, &target, &mut { SEARCH_BUDGET })
}
