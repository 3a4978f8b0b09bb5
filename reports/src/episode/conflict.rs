//! Marks the steps that contradict each other, and so make up the violation.

use indoubt_checkers::{Cause, Decision, Name, Property, Violation, Vote};

use super::scope::Scope;
use super::{Action, Episode, FinalState, Step};
use crate::bank::operation::holds_data;

pub(super) fn mark(scope: &Scope, episode: &mut Episode) {
    let Some(property) = scope.property() else { return };
    let Episode { lanes, steps, .. } = episode;
    let decided =
        |value| steps.iter().any(|it| it.other_txn.is_none() && it.action == Action::Decide(value));
    let is_split =
        decided(Decision::Abort) && (decided(Decision::Commit) || steps.iter().any(is_committed));
    let cause = scope.violation.and_then(Violation::cause);
    let is_exclusive = |state: &Name| {
        let Some(Cause::ExclusiveStates { first, second }) = &cause else { return false };
        first == state || second == state
    };
    let mut marked = Vec::new();
    for step in steps {
        let blamed = scope.blames(&lanes[step.lane]);
        step.in_violation = match (property, &step.action) {
            (Property::Recovery, action) => blamed && *action == Action::Stopped,
            (Property::Compatibility, Action::State(state)) => blamed && is_exclusive(state),
            (Property::Compatibility, _) => false,
            (Property::Validity, Action::Vote(vote)) => blamed && *vote == Vote::No,
            (Property::Validity, Action::Decide(decision)) => *decision == Decision::Commit,
            (Property::Validity, Action::Final(_)) => is_committed(step),
            (Property::Agreement | Property::Irrevocability, Action::Decide(value)) => {
                // A node that repeats its decision adds no conflict.
                let is_new = !marked.contains(&(step.lane, *value));
                marked.push((step.lane, *value));
                is_split && is_new && (blamed || !holds_data(&lanes[step.lane], scope.header))
            }
            (Property::CleanAbort, Action::Decide(decision)) => {
                blamed && *decision == Decision::Commit
            }
            (Property::Isolation | Property::Ledger, Action::Decide(_)) => blamed,
            (Property::Conservation, Action::Reply { .. }) => step.other_txn.is_none(),
            (
                Property::Durability
                | Property::CleanAbort
                | Property::NonTriviality
                | Property::Isolation,
                Action::Reply { .. },
            ) => true,
            (Property::Isolation | Property::NonTriviality, _) => false,
            (_, Action::Final(_)) => blamed,
            _ => false,
        };
    }
}

/// A node that crashed may have committed and never printed so.
fn is_committed(step: &Step) -> bool {
    matches!(&step.action, Action::Final(found) if found.state == FinalState::Applied(1))
}
