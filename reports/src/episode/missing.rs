//! Adds the step that did not happen: the first usual request that a blamed participant never
//! carried out, although it was tried, or another participant got it.

use indoubt_checkers::Name;
use itertools::Itertools;

use super::scope::Scope;
use super::usual::Usual;
use super::{Action, Episode, Step};
use crate::bank::operation;

pub(super) fn add(scope: &Scope, usual: &Usual, episode: &mut Episode) {
    let Some(op) = scope.write() else { return };
    let is_shown = |step: &&Step| scope.violation.is_some_and(|violation| step.t < violation.t);
    let last = episode.steps.iter().rfind(is_shown).map_or(0, |step| step.t);
    let nodes = operation::nodes(op, scope.header).unique().collect_vec();
    for node in nodes.iter().filter(|node| scope.blames(node)) {
        let to = episode.lane(node);
        let undone = usual.requests.iter().find(|(kind, is_answered)| {
            !requests(episode, kind).any(|it| is_to(it, to) && is_done(it, *is_answered, episode))
        });
        let Some((kind, _)) = undone else { continue };
        let tried = requests(episode, kind).filter(|step| is_to(step, to)).last();
        let is_to_another = |step: &&Step| matches!(step.action, Action::Message { to, .. } if nodes.contains(&&episode.lanes[to]));
        let sender = tried.or(requests(episode, kind).find(is_to_another)).map(|like| like.lane);
        if let Some(sender) = sender {
            let action = Action::Missing { to, kind: kind.clone(), was_tried: tried.is_some() };
            episode.steps.push(Step::new(last + 1, sender, action, ""));
        }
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

fn is_done(request: &Step, needs_answer: bool, episode: &Episode) -> bool {
    let is_granted = |reply: &Step| reply.answers(request) && !reply.facts.is_error;
    matches!(request.action, Action::Message { lost: false, .. })
        && (!needs_answer || episode.steps.iter().any(is_granted))
}
