//! What each participant was left with, and which steps contradict each other.

use std::collections::BTreeMap;

use indoubt_checkers::{Decision, Event, Findings, Inspection, Leg, Name, Property, Vote, What};

use super::call::holder;
use super::scope::Scope;
use super::{Action, Episode, Step, in_words};

const COMMITTED: &str = "committed";
const NOT_APPLIED: &str = "not applied";
pub(crate) const IN_DOUBT: &str = "still in doubt";
/// Stands in a final label before a balance that belies it.
pub(crate) const BUT: &str = ", but ";
/// The most accounts named on one lane.
const MAX_ACCOUNTS: usize = 3;

pub(super) fn add(scope: &Scope, settlings: &[&Event], findings: &Findings, episode: &mut Episode) {
    let Some((last, earlier)) = settlings.split_last() else { return };
    let is_read = scope.call.is_some_and(|call| call.legs.is_empty());
    if is_read && scope.property() != Some(Property::Termination)
        || scope.property() == Some(Property::Recovery)
    {
        return;
    }
    let mut found = finals(scope, last);
    // What a settling found before the closing crash matters if the crash changed it.
    let before = earlier.iter().filter(|event| event.t > scope.span.0 && scope.call.is_some());
    let before = before.map(|event| (event.t, finals(scope, event)));
    let changed: Vec<_> = before.filter(|(_, before)| labels(before) != labels(&found)).collect();
    if let Some((node, loss)) = lost_update(scope, last)
        && let Some((label, _)) = found.get_mut(node)
    {
        *label = format!("{label}{BUT}{loss}");
    }
    for (t, finals) in changed.into_iter().chain([(last.t, found)]) {
        for (node, (label, detail)) in finals {
            let lane = episode.lane(node);
            episode.steps.push(Step::new(t, lane, Action::Final { label }, detail));
        }
    }
    let is_off =
        findings.violations.iter().any(|v| v.property == Property::Conservation && v.txn.is_none());
    if let (What::Settled(settled), true) = (&last.what, is_off) {
        let balances = || settled.nodes.values().flat_map(|node| node.balances.values());
        let totals = (scope.opening_total(), balances().copied().map(i128::from).sum());
        let is_whole = settled.stable && balances().count() == scope.header.accounts.len();
        episode.totals = (is_whole && totals.0 != totals.1).then_some(totals);
        let mut legs = scope.call.iter().flat_map(|call| call.legs);
        episode.is_alone =
            legs.any(|leg| totals.0.abs_diff(totals.1) == leg.delta.unsigned_abs().into());
    }
}

/// The node and its wrong balance. An update is called lost only if the balance lacks exactly
/// that leg, so adding the leg gives what was expected.
fn lost_update<'a>(scope: &Scope<'a>, event: &Event) -> Option<(&'a Name, String)> {
    let violation = scope.violation.filter(|it| it.message.starts_with("lost update"))?;
    let nodes = match &event.what {
        What::Settled(settled) => &settled.nodes,
        What::Survey { nodes, .. } => nodes,
        _ => return None,
    };
    let is_named =
        |leg: &&Leg| violation.message.contains(&format!("but account {} ", leg.account));
    let leg = scope.call?.legs.iter().find(is_named)?;
    let node = holder(scope.header, leg)?;
    let actual = *nodes.get(node)?.balances.get(&leg.account)?;
    let expected = i128::from(actual) + i128::from(leg.delta);
    Some((node, format!("account {} holds {actual}, not {expected}", leg.account)))
}

/// Balances are left out, as later transfers change them.
fn labels<'a>(finals: &'a BTreeMap<&Name, (String, String)>) -> Vec<&'a String> {
    finals.values().map(|(label, _)| label).filter(|label| !is_balances(label)).collect()
}

/// Whether a final label gives balances, for want of a list of transactions.
pub(crate) fn is_balances(label: &str) -> bool {
    label.contains(" in account ")
}

/// The label and the detail of each participant that has a part.
fn finals<'a>(scope: &Scope, event: &'a Event) -> BTreeMap<&'a Name, (String, String)> {
    let (nodes, locked) = match &event.what {
        What::Settled(settled) => (&settled.nodes, &settled.locked[..]),
        What::Survey { nodes, .. } => (nodes, &[][..]),
        _ => return BTreeMap::new(),
    };
    let legs = scope.call.map_or(&[][..], |call| call.legs);
    let found = |(node, inspection): (&'a Name, &Inspection)| {
        let own: Vec<_> =
            legs.iter().filter(|leg| holder(scope.header, leg) == Some(node)).collect();
        let balances = inspection.balances.iter();
        let balances =
            balances.filter(|(id, _)| legs.is_empty() || own.iter().any(|leg| leg.account == **id));
        let balances: Vec<_> = balances
            .take(MAX_ACCOUNTS)
            .map(|(id, held)| format!("{held} in account {id}"))
            .collect();
        let stuck = inspection.balances.keys().filter(|id| locked.contains(id));
        let stuck: Vec<_> = stuck.take(MAX_ACCOUNTS).map(|id| format!("account {id}")).collect();
        let count = |list: &Option<Vec<_>>| {
            Some(
                list.as_ref()?
                    .iter()
                    .filter(|txn| scope.call.is_some_and(|call| call.txn == **txn))
                    .count(),
            )
        };
        let label = match (count(&inspection.in_doubt), count(&inspection.committed)) {
            (Some(1..), _) => IN_DOUBT.into(),
            _ if own.is_empty() && !scope.blames(node) => return None,
            _ if legs.is_empty() && !stuck.is_empty() => format!("{} locked", in_words(&stuck)),
            (_, Some(0)) if !own.is_empty() => NOT_APPLIED.into(),
            (_, Some(1)) => COMMITTED.into(),
            (_, Some(2)) => "applied twice".into(),
            (_, Some(times @ 3..)) => format!("applied {times} times"),
            _ if balances.is_empty() => return None,
            _ => balances.join(", "),
        };
        Some((node, (label, in_words(&balances))))
    };
    nodes.iter().filter_map(found).collect()
}

pub(super) fn mark(scope: &Scope, episode: &mut Episode) {
    let Some(property) = scope.property() else { return };
    let Episode { lanes, steps, .. } = episode;
    let decided = |value| {
        steps
            .iter()
            .any(|b| b.other_txn.is_none() && matches!(b.action, Action::Decide(d) if d == value))
    };
    // A node that crashed may have committed and never printed so.
    let is_kept =
        |step: &Step| matches!(&step.action, Action::Final { label } if label == COMMITTED);
    let is_split =
        decided(Decision::Abort) && (decided(Decision::Commit) || steps.iter().any(is_kept));
    let is_exclusive = |state: &Name| {
        scope.header.promises.exclusive.iter().any(|(one, other)| one == state || other == state)
            && scope.violation.is_some_and(|v| v.message.contains(&format!(" was {state}")))
    };
    let mut marked = Vec::new();
    for step in steps {
        let blamed = scope.blames(&lanes[step.lane]);
        step.in_violation = match (property, &step.action) {
            (Property::Recovery, action) => blamed && matches!(action, Action::Stopped),
            (Property::Compatibility, Action::State(state)) => blamed && is_exclusive(state),
            (Property::Compatibility, _) => false,
            (Property::Validity, Action::Vote(vote)) => blamed && *vote == Vote::No,
            (Property::Validity, Action::Decide(decision)) => *decision == Decision::Commit,
            (Property::Validity, Action::Final { label }) => label == COMMITTED,
            (Property::Agreement | Property::Irrevocability, Action::Decide(value)) => {
                // A node that repeats its decision adds no conflict.
                let is_new = !marked.contains(&(step.lane, *value));
                marked.push((step.lane, *value));
                is_split
                    && is_new
                    && (blamed || !scope.header.accounts.iter().any(|a| a.node == lanes[step.lane]))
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
            (_, Action::Final { .. }) => blamed,
            _ => false,
        };
    }
}
