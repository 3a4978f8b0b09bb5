//! Termination: within `settle` of healing, nothing is in doubt and nothing is locked.
//! The harness does the waiting; a settling records what was left when it stopped.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Check, NO_COMMIT, Witness, need};
use crate::evidence::{Draft, Evidence, Subject};
use crate::facts::{Facts, Outcome};
use crate::history::{Name, Settled, Txn};
use crate::wording::join;

pub(super) struct Termination;

impl Check for Termination {
    fn check_settling(&self, settled: &Settled, facts: &Facts, evidence: &mut Evidence) {
        let settle = Duration::from_micros(facts.promises.settle);
        // Where the state still changes, what is in doubt may be an update in flight.
        if settled.stable {
            evidence.add_first(in_doubt(settled).into_iter().map(|(txn, nodes)| {
                let subject = facts
                    .update(txn)
                    .map_or_else(|| format!("transaction {txn}"), |update| facts.describe(update));
                let message = format!(
                    "{subject} is still in doubt on {}, {settle:?} after the faults ended",
                    join(&nodes)
                );
                Draft::for_txn(txn, nodes, message).preferred()
            }));
        }
        if let Some((nodes, locks)) = facts.describe_locks(settled) {
            let message = format!("{locks} within {settle:?} after the faults ended");
            evidence.add(Draft::new(Subject::Locks, nodes, message));
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        let snapshot = facts.final_state()?;
        need(facts.ever_committed, NO_COMMIT)?;
        let mut probes = facts.updates[facts.before_settling..].iter();
        need(
            snapshot.tells_doubt || probes.any(|probe| probe.outcome == Outcome::Ok),
            "no probe committed once the faults were over, and `inspect` gives no `in_doubt`; have it do so",
        )
    }
}

fn in_doubt(settled: &Settled) -> BTreeMap<Txn, Vec<Name>> {
    let mut holders: BTreeMap<Txn, Vec<Name>> = BTreeMap::new();
    for (node, inspection) in &settled.nodes {
        for &txn in inspection.in_doubt.iter().flatten() {
            holders.entry(txn).or_default().push(node.clone());
        }
    }
    holders.values_mut().for_each(Vec::dedup);
    holders
}
