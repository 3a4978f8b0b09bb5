//! How much each step deserves a place in the story. A message is judged by where it stands,
//! such as just before a decision or a fault, and never by its name.

use std::cmp::Reverse;

use indoubt_checkers::Micros;
use itertools::Itertools;

use super::LONG_WAIT;
use crate::call::Outcome;
use crate::episode::{Action, Episode, Step};

/// A rank and, among equals, how many steps away the nearest fault or violating step is.
pub(super) type Weight = (u8, Reverse<usize>);

/// Always told.
pub(super) const VITAL: u8 = 6;
/// Votes, decisions and outcomes.
pub(super) const MAJOR: u8 = 5;
/// What led straight to a decision, or came just before a fault.
const CAUSE: u8 = 4;
/// What led to a cause.
pub(super) const INDIRECT_CAUSE: u8 = 3;
const MINOR: u8 = 2;
/// Never told.
pub(super) const IGNORED: u8 = 1;

/// Events this close together count as simultaneous.
pub(super) const SAME_MOMENT: Micros = 10_000;

/// A state or a message this close to a vote or a decision only repeats it.
const REDUNDANT_WITHIN: Micros = 1_000;

pub(super) fn of(episode: &Episode) -> Vec<Weight> {
    let steps = &episode.steps;
    let mut ranks: Vec<_> = steps.iter().map(|step| rank(step, episode)).collect();
    let mut raise = |index: Option<usize>, rank: u8| {
        if let Some(index) = index.filter(|&index| !is_noise(&steps[index], episode)) {
            ranks[index] = ranks[index].max(rank);
        }
    };
    let first_fault = steps.iter().find(|step| step.is_fault()).map_or(0, |step| step.t);
    for (index, step) in steps.iter().enumerate() {
        let last = |test: &dyn Fn(&Step) -> bool| steps[..index].iter().rposition(test);
        match &step.action {
            Action::Decide(_)
                if step.t > first_fault && step.in_violation && step.other_txn.is_none() =>
            {
                // A node that synced before a held message arrived had probably decided by then, so
                // the last message that it received is not the cause.
                let sync = last(&|other| {
                    other.lane == step.lane && matches!(other.action, Action::Sync { .. })
                });
                let is_early = sync.is_some_and(|sync| precedes_held_message(&steps[sync], steps));
                let cause = last_received(steps, step).filter(|_| !is_early);
                // The first node to reach a decision matters more than those that follow it.
                let follows = last(&|it| it.t > first_fault && it.action == step.action);
                raise(cause, if follows.is_some() { INDIRECT_CAUSE } else { CAUSE });
                let indirect = cause.and_then(|cause| last_received(steps, &steps[cause]));
                // A message sent right after a decision is its consequence, not its cause.
                let follows_one = |indirect: &Step| {
                    steps.iter().any(|other| {
                        other.lane == indirect.lane
                            && indirect.t.checked_sub(other.t).is_some_and(|gap| gap < SAME_MOMENT)
                            && matches!(other.action, Action::Decide(_))
                    })
                };
                let is_reason = |&indirect: &usize| {
                    steps[indirect].t > first_fault && !follows_one(&steps[indirect])
                };
                raise(indirect.filter(is_reason), INDIRECT_CAUSE);
            }
            // What the receiver did with a message that came late from another transaction.
            &Action::Message { to, ended, held: true, lost: false, .. }
                if step.other_txn.is_some() =>
            {
                let is_reaction = |it: &Step| {
                    it.lane == to
                        && it.other_txn.is_none()
                        && (ended..ended + LONG_WAIT).contains(&it.t)
                };
                steps.iter().positions(is_reaction).for_each(|it| raise(Some(it), CAUSE));
            }
            Action::Message { held: true, lost: false, .. } => {
                raise(steps.iter().position(|reply| reply.answers(step)), MAJOR);
            }
            Action::Fault { lanes, .. } => {
                raise(last(&|sent| sent.is_point_of(step, &episode.lanes)), MAJOR);
                // A node's last message before a crash shows what it should have remembered.
                let is_told = |sent: &Step| {
                    matches!(sent.action, Action::Message { lost: false, .. })
                        && !is_noise(sent, episode)
                };
                for &lane in lanes.iter().filter(|&&lane| is_crash(steps, index, lane)) {
                    raise(last(&|sent| is_told(sent) && sent.lane == lane), INDIRECT_CAUSE);
                }
            }
            _ => {}
        }
    }
    let key_steps: Vec<_> = (0..steps.len()).filter(|&i| steps[i].is_key()).collect();
    let away = |index: usize| key_steps.iter().map(|key| key.abs_diff(index)).min().unwrap_or(0);
    ranks.into_iter().enumerate().map(|(index, rank)| (rank, Reverse(away(index)))).collect()
}

/// The weight of telling that the message at `index` was held or lost, given that of its sending.
pub(super) fn of_delay_or_loss(episode: &Episode, index: usize, sending: Weight) -> Weight {
    let is_hit = |step: &Step| {
        matches!(step.action, Action::Message { held, lost, .. } if held || lost)
            && !is_noise(step, episode)
    };
    let steps = &episode.steps;
    let first = steps.iter().find(|step| is_hit(step));
    // One message sent to several nodes at once counts as first for each.
    let is_first = first.is_some_and(|first| {
        is_hit(&steps[index])
            && first.lane == steps[index].lane
            && steps[index].t < first.t + SAME_MOMENT
    });
    let rank = match steps[index].action {
        _ if is_first => CAUSE,
        Action::Message { lost: false, .. } if sending.0 == CAUSE => CAUSE,
        _ => IGNORED,
    };
    (rank, sending.1)
}

/// Whether the fault at `index` took down the node on `lane`, as its restart shows.
fn is_crash(steps: &[Step], index: usize, lane: usize) -> bool {
    steps[index..].iter().any(|step| step.lane == lane && step.action == Action::Restarted)
}

fn rank(step: &Step, episode: &Episode) -> u8 {
    let steps = &episode.steps;
    let own = || steps.iter().filter(|other| other.lane == step.lane);
    let is_printed = |other: &Step| matches!(other.action, Action::Vote(_) | Action::Decide(_));
    let is_redundant =
        || own().any(|other| is_printed(other) && other.t.abs_diff(step.t) < REDUNDANT_WITHIN);
    let decides_later =
        || own().any(|other| other.t > step.t && other.in_violation && is_printed(other));
    match &step.action {
        _ if step.in_violation => VITAL,
        Action::Fault { .. } | Action::Invoke { .. } => VITAL,
        Action::Vote(_) | Action::Decide(_) | Action::Stopped => MAJOR,
        Action::Reply { outcome: Outcome::Info, .. } => MINOR,
        Action::Reply { .. } if step.other_txn.is_some() => INDIRECT_CAUSE,
        Action::Reply { .. } => MAJOR,
        Action::Restarted
            if own().any(|other| other.t > step.t && (other.in_violation || other.deviates())) =>
        {
            MAJOR
        }
        Action::Restarted => INDIRECT_CAUSE,
        Action::State(_) if !is_redundant() => CAUSE,
        // The sync shows that the node decided before a held message came, though it printed later.
        Action::Sync { .. } if decides_later() && precedes_held_message(step, steps) => CAUSE,
        Action::Message { .. } if is_noise(step, episode) => IGNORED,
        // Its arrival is told, if it was held.
        Action::Message { .. } if is_chatter(step, episode) => IGNORED,
        // Where nodes print no decisions, what went otherwise than usual is all the evidence.
        _ if step.deviates() && !steps.iter().any(is_printed) => MAJOR,
        Action::Missing { .. } | Action::Unsynced { .. } | Action::Sync { .. }
            if step.deviates() =>
        {
            INDIRECT_CAUSE
        }
        Action::Message { .. } if step.facts.is_error => CAUSE,
        // A coordinator's sync is its decision.
        Action::Sync { .. } if !steps.iter().any(is_printed) && step.facts.is_of_coordinator => {
            MINOR
        }
        Action::Message { .. } if !steps.iter().any(is_printed) => MINOR,
        Action::Message { lost, .. } => {
            let is_before =
                steps.iter().find(|other| other.is_fault()).is_none_or(|fault| step.t < fault.t);
            // What follows the last conflicting vote or decision explains nothing.
            let conflict = steps.iter().rfind(|other| other.in_violation && is_printed(other));
            let is_after = conflict.is_some_and(|conflict| step.t > conflict.t);
            // Retries explain a wait that never ends, but not a conflict.
            let is_retry = conflict.is_some() && step.repeats.is_some();
            let has_decided =
                own().any(|other| other.t <= step.t && matches!(other.action, Action::Decide(_)));
            if is_before || is_after || is_retry || !lost && (has_decided || is_redundant()) {
                IGNORED
            } else {
                MINOR
            }
        }
        _ => IGNORED,
    }
}

fn is_noise(step: &Step, episode: &Episode) -> bool {
    let is_hit = matches!(step.action, Action::Message { held, lost, .. } if held || lost);
    !is_hit && is_chatter(step, episode) || only_repeats_call(step, episode)
}

/// Binary messages between nodes say little beside a client's readable ones.
fn is_chatter(step: &Step, episode: &Episode) -> bool {
    let is_readable = |step: &Step| step.facts.is_direct && !step.facts.is_opaque;
    step.facts.is_opaque && !step.facts.is_direct && episode.steps.iter().any(is_readable)
}

/// A client's messages only repeat its call and outcome, unless it talks to the participants
/// itself, no other messages exist, or a fault hit it.
fn only_repeats_call(step: &Step, episode: &Episode) -> bool {
    let clients = episode.steps.iter().filter(|step| matches!(step.action, Action::Invoke { .. }));
    let has_client = |step: &Step| match step.action {
        Action::Message { to, .. } => {
            Some(clients.clone().any(|c| c.lane == to || c.lane == step.lane))
        }
        _ => None,
    };
    let hits_client = |fault: &Step| match &fault.action {
        Action::Fault { lanes, .. } => clients.clone().any(|client| lanes.contains(&client.lane)),
        _ => false,
    };
    has_client(step) == Some(true)
        && !step.facts.is_direct
        && !episode.steps.iter().any(hits_client)
        && episode.steps.iter().any(|other| has_client(other) == Some(false))
}

/// The message that a node last received, shortly before `step`.
fn last_received(steps: &[Step], step: &Step) -> Option<usize> {
    let arrivals = steps.iter().enumerate().filter_map(|(index, sent)| match sent.action {
        Action::Message { to, ended, lost: false, .. } if to == step.lane => Some((ended, index)),
        _ => None,
    });
    arrivals
        .filter(|(ended, _)| *ended <= step.t && step.t - ended < LONG_WAIT)
        .max()
        .map(|(_, index)| index)
}

/// Whether a held message reached the node only just after `sync`.
fn precedes_held_message(sync: &Step, steps: &[Step]) -> bool {
    steps.iter().any(|step| match step.action {
        Action::Message { to, ended, held: true, lost: false, .. } => {
            to == sync.lane && ended.checked_sub(sync.t).is_some_and(|gap| gap < LONG_WAIT)
        }
        _ => false,
    })
}
