//! The table of operations, thinned as the history streams past. Those that a violation names,
//! bad reads, unknown outcomes and the slowest are kept apart from an even sample of them all.

use std::collections::{BTreeMap, HashMap, HashSet};

use indoubt_checkers::{Event, Findings, Micros, Op, Reply, Txn, What};
use serde::Serialize;

use super::money::Money;
use super::template::clipped;

const MAX_SAMPLED: usize = 1000;
const MAX_UNKNOWN: usize = 1000;
const MAX_SLOWEST: usize = 100;
const MAX_BAD_READS: usize = 100;
const MAX_LEGS: usize = 8;
const MAX_ERROR_CHARS: usize = 200;

#[derive(Clone, Debug, Default)]
pub(super) struct Operations {
    /// The transactions that the violations name.
    in_violations: HashSet<Txn>,
    in_flight: HashMap<Txn, Operation>,
    ended: u64,
    unknown_ended: usize,
    violating: BTreeMap<Txn, Operation>,
    bad_reads: Vec<Operation>,
    unknown: Vec<Operation>,
    slowest: BTreeMap<(Micros, Txn), Operation>,
    /// One in every `2^sample_shift`.
    sample: Vec<Operation>,
    sample_shift: u32,
}

#[derive(Clone, Debug)]
struct Operation {
    txn: Txn,
    client: u32,
    op: Op,
    began: Micros,
    took: Option<Micros>,
    outcome: &'static str,
    total: Option<i128>,
    error: Option<String>,
    bad_read: bool,
}

#[derive(Serialize)]
pub(super) struct Table {
    rows: Vec<Row>,
    all: u64,
    unknown_left_out: usize,
}

#[derive(Serialize)]
struct Row {
    txn: Txn,
    client: u32,
    began: Micros,
    took: Option<Micros>,
    outcome: &'static str,
    what: String,
    error: Option<String>,
    in_violation: bool,
}

impl Operations {
    pub fn new(findings: &Findings) -> Self {
        Self { in_violations: in_violations(findings), ..Self::default() }
    }

    pub fn observe(&mut self, event: &Event, money: &Money) {
        let (outcome, reply) = match &event.what {
            What::Invoke { client, txn, op } => return self.begin(event.t, *client, *txn, op),
            What::Ok(reply) => ("ok", reply),
            What::Fail(reply) => ("fail", reply),
            What::Info(reply) => ("info", reply),
            _ => return,
        };
        let Reply { txn, value, error, .. } = reply;
        if let Some(begun) = self.in_flight.remove(txn) {
            self.keep(Operation {
                outcome,
                took: Some(event.t.saturating_sub(begun.began)),
                total: value.as_ref().map(|seen| seen.values().copied().map(i128::from).sum()),
                error: error.as_deref().map(|error| clipped(error, MAX_ERROR_CHARS)),
                bad_read: outcome == "ok" && begun.op == Op::Read && money.is_bad_read(reply),
                ..begun
            });
        }
    }

    fn begin(&mut self, began: Micros, client: u32, txn: Txn, op: &Op) {
        let operation = Operation {
            txn,
            client,
            op: op.clone(),
            began,
            took: None,
            outcome: "info",
            total: None,
            error: None,
            bad_read: false,
        };
        self.in_flight.insert(txn, operation);
    }

    fn keep(&mut self, operation: Operation) {
        if self.in_violations.contains(&operation.txn) {
            self.violating.insert(operation.txn, operation.clone());
        }
        if operation.bad_read && self.bad_reads.len() < MAX_BAD_READS {
            self.bad_reads.push(operation.clone());
        }
        if operation.outcome == "info" {
            self.unknown_ended += 1;
            if self.unknown.len() < MAX_UNKNOWN {
                self.unknown.push(operation.clone());
            }
        }
        let slowness = (operation.took.unwrap_or(0), operation.txn);
        if self.slowest.len() < MAX_SLOWEST || self.slowest.keys().next() < Some(&slowness) {
            self.slowest.insert(slowness, operation.clone());
            if self.slowest.len() > MAX_SLOWEST {
                self.slowest.pop_first();
            }
        }
        if self.ended.trailing_zeros() >= self.sample_shift {
            self.sample.push(operation);
            if self.sample.len() > MAX_SAMPLED {
                self.sample = self.sample.drain(..).step_by(2).collect();
                self.sample_shift += 1;
            }
        }
        self.ended += 1;
    }

    pub fn table(&self, findings: &Findings) -> Table {
        let mut all = self.clone();
        let mut unended: Vec<_> = all.in_flight.drain().map(|(_, operation)| operation).collect();
        unended.sort_by_key(|operation| operation.txn);
        unended.into_iter().for_each(|operation| all.keep(operation));

        let kept = all.violating.values().chain(all.slowest.values());
        let kept = kept.chain(&all.bad_reads).chain(&all.unknown).chain(&all.sample);
        let kept: BTreeMap<_, _> = kept.map(|kept| ((kept.began, kept.txn), kept)).collect();
        let in_violations = in_violations(findings);
        let rows: Vec<_> = kept.values().map(|kept| kept.row(&in_violations)).collect();
        let unknown_shown = rows.iter().filter(|row| row.outcome == "info").count();
        Table { rows, all: all.ended, unknown_left_out: all.unknown_ended - unknown_shown }
    }
}

impl Operation {
    fn row(&self, in_violations: &HashSet<Txn>) -> Row {
        let what = match (&self.op, self.total) {
            (Op::Read, None) => "read".into(),
            (Op::Read, Some(total)) => format!("read: a total of {total}"),
            (Op::Transfer { legs }, _) => {
                let told = legs.iter().take(MAX_LEGS).map(|leg| {
                    let way = if leg.delta < 0 { "from" } else { "to" };
                    format!("{} {way} account {}", leg.delta.unsigned_abs(), leg.account)
                });
                let more = if legs.len() > MAX_LEGS { ", …" } else { "" };
                format!("transfer: {}{more}", told.collect::<Vec<_>>().join(", "))
            }
        };
        let Self { txn, client, began, took, outcome, .. } = *self;
        let in_violation = self.bad_read || in_violations.contains(&txn);
        Row { txn, client, began, took, outcome, what, error: self.error.clone(), in_violation }
    }
}

fn in_violations(findings: &Findings) -> HashSet<Txn> {
    let named = findings.violations.iter().flat_map(|violation| {
        violation.cycle.iter().flatten().map(|edge| edge.from).chain(violation.txn)
    });
    named.collect()
}
