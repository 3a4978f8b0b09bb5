//! Adds the step that did not happen at a blamed participant: the first usual message that it never
//! got or sent, although that was tried or another did, or else any request after the last fault.

use indoubt_checkers::{Follower, Micros, Name, Property};
use itertools::Itertools;

use super::messages::MAX_MESSAGES;
use super::scope::Scope;
use super::tied::Tied;
use super::usual::Usual;
use super::{Action, Episode, Step};
use crate::bank::operation;

/// If the run ended sooner than this after a try, the next may have been about to come.
const TIME_TO_RETRY: Micros = 1_000_000;

pub(super) fn add(scope: &Scope, usual: &Usual, episode: &mut Episode) {
    let (Some(op), Some(violation)) = (scope.write(), scope.violation) else { return };
    // What nodes say that they decided explains more than what they were not told.
    let may_be_its =
        |it: Tied| it.tie.is_by_id && it.tie.unsure.iter().any(|&txn| Some(txn) == episode.txn);
    if episode.has_decisions()
        || episode.is_crowded
        || scope.messages().any(may_be_its)
        || !has_all_messages(scope, episode)
    {
        return;
    }
    let last = episode.steps.iter().rfind(|step| step.t < violation.t).map_or(0, |step| step.t);
    let nodes = operation::nodes(op, scope.header).unique().collect_vec();
    let lanes = nodes.iter().map(|node| episode.lane(node)).collect_vec();
    for (_, &to) in nodes.iter().zip(&lanes).filter(|(node, _)| scope.blames(node)) {
        let missing = usual.course.iter().find_map(|duty| {
            let side = usize::from(duty.is_received);
            let alike = || requests(episode, &duty.kind).filter_map(|it| Some((it, ends(it)?)));
            let tries = alike().filter(|(_, ends)| ends[side] == to).collect_vec();
            let is_settled = |tried: &Step| {
                !duty.is_received
                    || violation.t < tried.t + TIME_TO_RETRY
                    || is_done(tried, duty.is_answered, episode)
            };
            if tries.iter().any(|(tried, _)| is_settled(tried)) {
                return None;
            }
            let of_another = alike().find(|(_, ends)| lanes.contains(&ends[side]));
            let (_, mut ends) = tries.last().copied().or(of_another)?;
            ends[side] = to;
            let (kind, was_tried) = (duty.kind.clone(), !tries.is_empty());
            Some(Step::new(last + 1, ends[0], Action::Missing { to: ends[1], kind, was_tried }, ""))
        });
        let is_stuck = violation.property == Property::Termination && is_neglected(episode, to);
        let neglected = is_stuck.then(|| Step::new(last + 1, to, Action::Neglected, ""));
        episode.steps.extend(missing.or(neglected));
    }
}

/// Of a long run, only so many messages are kept for each id, and only if the id is in text.
fn has_all_messages(scope: &Scope, episode: &Episode) -> bool {
    let messages = || episode.steps.iter().filter(|step| step.facts.entry.is_some());
    let is_by_id = |step: &Step| {
        step.facts.entry.and_then(|it| scope.ties.of(it)).is_some_and(|it| it.is_by_id)
    };
    scope.is_whole && messages().count() < MAX_MESSAGES
        || messages().count() < Follower::MOST_PICKED
            && messages().any(is_by_id)
            && messages().all(|step| !step.facts.is_opaque && !step.facts.is_unsure)
}

/// Whether the node on lane `to` got messages before the last fault, and no request since.
fn is_neglected(episode: &Episode, to: usize) -> bool {
    let Some(fault) = episode.steps.iter().rfind(|step| step.is_fault()) else { return false };
    let sent = episode
        .steps
        .iter()
        .filter(|step| ends(step).is_some_and(|[_, end]| end == to) && !step.facts.only_mentions);
    sent.map(|step| step.t).max().is_some_and(|last| last < fault.t)
}

fn requests<'a>(episode: &'a Episode, wanted: &'a Name) -> impl Iterator<Item = &'a Step> {
    episode.steps.iter().filter(move |step| {
        step.other_txn.is_none()
            && matches!(&step.action, Action::Message { kind, .. } if kind == wanted)
    })
}

/// A message's sender and receiver.
fn ends(step: &Step) -> Option<[usize; 2]> {
    if let Action::Message { to, .. } = step.action { Some([step.lane, to]) } else { None }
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
