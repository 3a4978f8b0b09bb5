//! Durability: every `ok` update is in the final state.
//! One that a node still holds in doubt is not lost, and is left to termination.

use super::{Check, NO_COMMIT, Snapshot, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, Outcome};
use crate::findings::Property;
use crate::wording::join;

pub(super) struct Durability;

impl Check for Durability {
    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        let acknowledged = facts.updates.iter().filter(|update| update.outcome == Outcome::Ok);
        evidence.add_first(acknowledged.filter_map(|update| {
            snapshot.absent(update).next()?;
            let nodes = facts.nodes_of(snapshot.absent(update));
            let message = format!(
                "{} was acknowledged, but is missing on {}",
                facts.describe(update),
                join(&nodes)
            );
            Some(Draft::for_txn(update.txn, nodes, message))
        }));
        evidence.add_first(snapshot.implied_violation(Property::Durability, facts));
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(facts.any_update_ended(Outcome::Ok), NO_COMMIT)?;
        facts.accounted_state().map(drop)
    }
}
