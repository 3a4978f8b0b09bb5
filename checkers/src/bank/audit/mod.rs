//! Reconciles a snapshot's balances with the transfers, and when they do not add up, looks for
//! single transfers that would explain the difference. Accounts with a leg in doubt are left out.

mod reconciliation;

use self::reconciliation::Reconciliation;
use crate::bank::Snapshot;
use crate::bank::subset::Answer;
use crate::evidence::{Draft, Subject};
use crate::facts::{Facts, Outcome};
use crate::findings::Property;
use crate::wording::join;

#[derive(Default)]
pub(super) struct Audit {
    /// Whether some set of the transfers of unknown outcome makes every balance right.
    pub answer: Answer,
    /// For each account, its balance less what the transfers of known outcome make it.
    pub surplus: Vec<i128>,
    /// How many transfers have an unknown outcome.
    pub unknown: usize,
    /// The likeliest first.
    explanations: Vec<Explanation>,
    /// Whether no other single transfer could explain the balances.
    exhaustive: bool,
}

/// Something that went wrong with one transfer, and would explain every balance.
struct Explanation {
    transfer: usize,
    legs: Vec<usize>,
    deviation: Deviation,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Deviation {
    /// The legs should be in the balances, and are not.
    Lost,
    /// The legs are in the balances, and should not be, or not without the others.
    Applied,
    Doubled,
}

impl Audit {
    pub fn new(snapshot: &Snapshot, facts: &Facts) -> Self {
        let sums = Reconciliation::new(snapshot, facts);
        let answer = sums.reconcile();
        let (explanations, exhaustive) = match answer {
            Answer::Impossible => sums.explanations(),
            Answer::Exists | Answer::GaveUp => (Vec::new(), false),
        };
        let Reconciliation { surplus, unknown, .. } = sums;
        Self { answer, unknown: unknown.len(), surplus, explanations, exhaustive }
    }

    /// Names the likeliest explanation, provided that every explanation would break `property`.
    pub fn violation(&self, property: Property, facts: &Facts) -> Option<Draft> {
        let best = self.explanations.first()?;
        let certain =
            self.exhaustive && self.explanations.iter().all(|it| it.breaks(property, facts));
        if property != Property::Ledger && !certain {
            return None;
        }
        let transfer = &facts.updates[best.transfer];
        let nodes = facts.nodes_of(best.legs.iter().copied());
        let others = facts.nodes_of(transfer.writes.clone().filter(|leg| !best.legs.contains(leg)));
        let told = match transfer.outcome {
            Outcome::Ok => "was acknowledged",
            Outcome::Fail => "was reported as failed",
            Outcome::Info => "had an unknown outcome",
        };
        let deviation = match best.deviation {
            Deviation::Lost => format!("is missing on {}", join(&nodes)),
            Deviation::Doubled => format!("was applied twice on {}", join(&nodes)),
            Deviation::Applied if others.is_empty() => format!("was applied on {}", join(&nodes)),
            Deviation::Applied => {
                format!("was applied on {} but not on {}", join(&nodes), join(&others))
            }
        };
        let mut candidates: Vec<usize> = self.explanations.iter().map(|it| it.transfer).collect();
        candidates.dedup();
        let caveat = match (candidates.len(), self.exhaustive) {
            (1, true) => String::new(),
            (count, true) => format!("; it is one of {count} candidates"),
            (_, false) => "; it may be one of several candidates".into(),
        };
        let message = format!(
            "the final balances are wrong as if {}, which {told}, {deviation}{caveat}",
            facts.describe(transfer)
        );
        let nodes = facts.nodes_of(transfer.writes.clone());
        Some(Draft::new(Subject::FinalState, nodes, message).with_txn(transfer.txn))
    }
}

impl Explanation {
    fn breaks(&self, property: Property, facts: &Facts) -> bool {
        let transfer = &facts.updates[self.transfer];
        match property {
            Property::Agreement => {
                self.deviation != Deviation::Doubled && self.legs.len() < transfer.writes.len()
            }
            Property::Durability => {
                self.deviation == Deviation::Lost && transfer.outcome == Outcome::Ok
            }
            Property::CleanAbort => {
                self.deviation == Deviation::Applied && transfer.outcome == Outcome::Fail
            }
            _ => false,
        }
    }
}
