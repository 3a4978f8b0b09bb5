//! The table of operations, thinned as the history streams past. Those that a violation names,
//! bad reads, unknown outcomes and the slowest are kept apart from an even sample of them all.

use std::collections::{BTreeMap, HashSet};

use indoubt_checkers::{Event, Findings, Micros, Op, Txn, What};
use minijinja::{Value, context};
use serde::Serialize;

use super::template::clipped;
use crate::bank::operation;
use crate::call::Outcome;

const MAX_SAMPLED: usize = 1000;
const MAX_UNKNOWN: usize = 1000;
const MAX_SLOWEST: usize = 100;
const MAX_BAD_READS: usize = 100;
const MAX_ERROR_CHARS: usize = 200;

#[derive(Clone, Debug, Default)]
pub(super) struct Operations {
    /// The transactions that the violations name.
    in_violations: HashSet<Txn>,
    in_flight: BTreeMap<Txn, Operation>,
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

#[derive(Clone, Debug, Serialize)]
struct Operation {
    txn: Txn,
    client: u32,
    #[serde(skip)]
    op: Op,
    began: Micros,
    took: Option<Micros>,
    outcome: Outcome,
    /// What a read saw, in brief.
    result: Option<String>,
    error: Option<String>,
    bad_read: bool,
}

impl Operations {
    pub fn new(findings: &Findings) -> Self {
        Self { in_violations: in_violations(findings), ..Self::default() }
    }

    pub fn observe(&mut self, event: &Event, bad_read: bool) {
        if let What::Invoke { client, txn, ref op } = event.what {
            let begun = Operation {
                txn,
                client,
                op: op.clone(),
                began: event.t,
                took: None,
                outcome: Outcome::Info,
                result: None,
                error: None,
                bad_read: false,
            };
            self.in_flight.insert(txn, begun);
        } else if let Some((outcome, reply)) = Outcome::of(&event.what)
            && let Some(begun) = self.in_flight.remove(&reply.txn)
        {
            self.keep(Operation {
                outcome,
                took: Some(event.t.saturating_sub(begun.began)),
                result: operation::result(reply),
                error: reply.error.as_deref().map(|error| clipped(error, MAX_ERROR_CHARS)),
                bad_read,
                ..begun
            });
        }
    }

    fn keep(&mut self, operation: Operation) {
        if self.in_violations.contains(&operation.txn) {
            self.violating.insert(operation.txn, operation.clone());
        }
        if operation.bad_read && self.bad_reads.len() < MAX_BAD_READS {
            self.bad_reads.push(operation.clone());
        }
        if operation.outcome == Outcome::Info {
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

    pub fn table(&self, findings: &Findings) -> Value {
        let mut all = self.clone();
        self.in_flight.values().for_each(|unended| all.keep(unended.clone()));

        let kept = all.violating.values().chain(all.slowest.values());
        let kept = kept.chain(&all.bad_reads).chain(&all.unknown).chain(&all.sample);
        let kept: BTreeMap<_, _> = kept.map(|kept| ((kept.began, kept.txn), kept)).collect();
        let unknown_shown = kept.values().filter(|kept| kept.outcome == Outcome::Info).count();
        let in_violations = in_violations(findings);
        let rows = kept.values().map(|kept| {
            context! {
                what => operation::row(&kept.op, kept.result.as_deref()),
                in_violation => kept.bad_read || in_violations.contains(&kept.txn),
                ..Value::from_serialize(kept)
            }
        });
        let (rows, unknown_left_out) = (Value::from_iter(rows), all.unknown_ended - unknown_shown);
        context! { rows, all => all.ended, unknown_left_out }
    }
}

fn in_violations(findings: &Findings) -> HashSet<Txn> {
    let named = findings.violations.iter().flat_map(|violation| {
        violation.cycle.iter().flatten().map(|edge| edge.from).chain(violation.txn)
    });
    named.collect()
}
