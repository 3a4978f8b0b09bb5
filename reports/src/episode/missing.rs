//! Adds the step that did not happen: the first usual request that a blamed participant never
//! carried out, although it was tried, or another participant got it.

use indoubt_checkers::{Micros, Name};
use itertools::Itertools;

use super::scope::Scope;
use super::usual::Usual;
use super::{Action, Episode, Step};
use crate::bank::operation;

/// If the run ended sooner than this after a try, the next may have been about to come.
const TIME_TO_RETRY: Micros = 1_000_000;

pub(super) fn add(scope: &Scope, usual: &Usual, episode: &mut Episode) {
    let (Some(op), Some(violation)) = (scope.write(), scope.violation) else { return };
    // What nodes say that they decided explains more than what they were not told.
    if episode.steps.iter().any(|step| matches!(step.action, Action::Decide(_))) {
        return;
    }
    let last = episode.steps.iter().rfind(|step| step.t < violation.t).map_or(0, |step| step.t);
    let nodes = operation::nodes(op, scope.header).unique().collect_vec();
    for node in nodes.iter().filter(|node| scope.blames(node)) {
        let to = episode.lane(node);
        let is_to_another = |step: &&Step| matches!(step.action, Action::Message { to, .. } if nodes.contains(&&episode.lanes[to]));
        let missing = usual.requests.iter().find_map(|(kind, is_answered)| {
            let tries = requests(episode, kind).filter(|step| is_to(step, to)).collect_vec();
            if tries.iter().any(|request| is_done(request, *is_answered, episode)) {
                return None;
            }
            let like = tries.last().copied().or(requests(episode, kind).find(is_to_another))?;
            if tries.last().is_some_and(|tried| violation.t < tried.t + TIME_TO_RETRY) {
                return None;
            }
            let action = Action::Missing { to, kind: kind.clone(), was_tried: !tries.is_empty() };
            Some(Step::new(last + 1, like.lane, action, ""))
        });
        episode.steps.extend(missing);
    }
}

fn requests<'a>(episode: &'a Episode, wanted: &'a Name) -> impl Iterator<Item = &'a Step> {
    episode.steps.iter().filter(move |step| {
        step.other_txn.is_none()
            && matches!(&step.action, Action::Message { kind, .. } if kind == wanted)
    })
}

fn is_to(request: &Step, lane: usize) -> bool {
    matches!(request.action, Action::Message { to, .. } if to == lane)
}

/// A request that arrived is taken as done, unless it was refused, or its receiver crashed over it.
fn is_done(request: &Step, needs_answer: bool, episode: &Episode) -> bool {
    let Action::Message { to, lost: false, .. } = request.action else { return false };
    let crashes = |it: &Step| it.action == Action::Restarted && it.lane == to && it.t > request.t;
    match episode.steps.iter().find(|reply| reply.answers(request)) {
        Some(reply) => !reply.facts.is_error,
        None => !needs_answer || !episode.steps.iter().any(crashes),
    }
}
