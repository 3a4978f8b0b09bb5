//! Adds the last steps of an episode: the state in which a settling found each participant.

use std::collections::BTreeMap;
use std::fmt;

use indoubt_checkers::{Event, Findings, Inspection, Name, Property, Txn, What};

use super::scope::Scope;
use super::{Action, Episode, Step};
use crate::bank::{final_state, operation};
use crate::words::in_words;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum FinalState {
    InDoubt,
    /// How many times the node lists the transaction as committed.
    Applied(usize),
    /// What no operation can use any more: "account 0".
    Locked(String),
    /// What the node holds, where it lists no transactions: "45 in account 0".
    Contents(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Found {
    pub state: FinalState,
    /// What contradicts the state: "account 0 holds 45, not 40".
    pub contradiction: Option<String>,
}

impl fmt::Display for Found {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.state {
            FinalState::InDoubt => write!(out, "still in doubt"),
            FinalState::Applied(0) => write!(out, "not applied"),
            FinalState::Applied(1) => write!(out, "committed"),
            FinalState::Applied(2) => write!(out, "listed twice as committed"),
            FinalState::Applied(times) => write!(out, "listed {times} times as committed"),
            FinalState::Locked(what) => write!(out, "{what} locked"),
            FinalState::Contents(what) => write!(out, "{what}"),
        }?;
        self.contradiction.iter().try_for_each(|what| write!(out, ", but {what}"))
    }
}

/// For each participant that has a part: its state, and all that the settling saw on it.
type States<'a> = BTreeMap<&'a Name, (FinalState, &'a Inspection)>;

pub(super) fn add(scope: &Scope, findings: &Findings, episode: &mut Episode) {
    let Some((last, earlier)) = scope.settlings.split_last() else { return };
    let is_read = scope.call.is_some_and(|call| !call.writes());
    if is_read && scope.property() != Some(Property::Termination)
        || scope.property() == Some(Property::Recovery)
    {
        return;
    }
    let (op, found) = (scope.call.map(|call| call.op), states(scope, last));
    // What a settling found before the closing crash matters if the crash changed it.
    let before = earlier.iter().filter(|event| event.t > scope.span.0 && scope.call.is_some());
    let before = before.map(|event| (event.t, states(scope, event)));
    let changed: Vec<_> =
        before.filter(|(_, before)| without_contents(before) != without_contents(&found)).collect();
    for (t, states) in changed.into_iter().chain([(last.t, found)]) {
        for (node, (state, seen)) in states {
            let contradiction = op
                .zip(scope.violation)
                .filter(|_| t == last.t)
                .and_then(|it| final_state::lost_update((node, seen), it.0, it.1, scope.header));
            let action = Action::Final(Found { state, contradiction });
            let detail = in_words(final_state::contents((node, seen), scope.write(), scope.header));
            let lane = episode.lane(node);
            episode.steps.push(Step::new(t, lane, action, detail));
        }
    }
    // A violation of conservation gives the totals in its own message.
    if let What::Settled(settled) = &last.what
        && scope.property() != Some(Property::Conservation)
    {
        episode.damage = final_state::damage(settled, op, findings, scope.header);
    }
}

/// Contents are not compared between settlings, since later operations rightly change them.
fn without_contents<'a>(states: &'a States) -> Vec<&'a FinalState> {
    let states = states.values().map(|(state, _)| state);
    states.filter(|state| !matches!(state, FinalState::Contents(_))).collect()
}

fn states<'a>(scope: &Scope, event: &'a Event) -> States<'a> {
    let (nodes, locked) = match &event.what {
        What::Settled(settled) => (&settled.nodes, &settled.locked[..]),
        What::Survey { nodes, .. } => (nodes, &[][..]),
        _ => return BTreeMap::new(),
    };
    let (txn, write) = (scope.call.map(|call| call.txn), scope.write());
    let count = |list: &Option<Vec<Txn>>| {
        Some(list.as_ref()?.iter().filter(|&&listed| Some(listed) == txn).count())
    };
    let found = |(node, seen): (&'a Name, &'a Inspection)| {
        let is_written =
            write.is_some_and(|op| operation::nodes(op, scope.header).any(|it| it == node));
        let locked = final_state::locked(seen, locked).filter(|_| write.is_none());
        let contents = final_state::contents((node, seen), write, scope.header);
        let state = match (count(&seen.in_doubt), locked, count(&seen.committed)) {
            (Some(1..), ..) => FinalState::InDoubt,
            _ if !is_written && !scope.blames(node) => return None,
            (_, Some(locked), _) => FinalState::Locked(locked),
            (.., Some(times)) if is_written || times > 0 => FinalState::Applied(times),
            _ if contents.is_empty() => return None,
            _ => FinalState::Contents(contents.join(", ")),
        };
        Some((node, (state, seen)))
    };
    nodes.iter().filter_map(found).collect()
}
