//! Finds the spans of time in which a node was down, under a fault, or in doubt.

use indoubt_checkers::{Effect, Micros, Vote};

use crate::episode::{Action, FinalState, Step};

/// A fault that heals sooner than this is drawn as an instant.
const MIN_SPAN: Micros = 1_000;

/// In the order of drawing: a node can be in doubt while it is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Condition {
    Fault,
    Down,
    Doubt,
}

#[derive(Debug, PartialEq)]
pub(super) struct Span {
    pub condition: Condition,
    pub lane: usize,
    /// The positions of the steps that begin and end it. A fault ends with its own healing.
    pub from: usize,
    pub to: Option<usize>,
}

pub(super) fn is_crash(step: &Step) -> bool {
    step.impact().is_some_and(|impact| impact.effect == Effect::Crash)
}

/// Whether it is a fault, other than a crash, that stayed on for a while.
pub(super) fn lasts(step: &Step) -> bool {
    let Action::Fault { impact, until, .. } = &step.action else { return false };
    match until {
        Some(until) => !is_crash(step) && until.saturating_sub(step.t) >= MIN_SPAN,
        None => matches!(impact.effect, Effect::Cut | Effect::Freeze),
    }
}

pub(super) fn of(steps: &[Step]) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for (from, step) in steps.iter().enumerate() {
        let (condition, lanes) = match &step.action {
            Action::Fault { lanes, .. } if is_crash(step) => (Condition::Down, lanes.clone()),
            Action::Fault { lanes, .. } if lasts(step) => (Condition::Fault, lanes.clone()),
            Action::Stopped => (Condition::Down, vec![step.lane]),
            Action::Vote(Vote::Yes) if step.other_txn.is_none() => {
                (Condition::Doubt, vec![step.lane])
            }
            _ => continue,
        };
        for lane in lanes {
            let goes_on = |span: &Span| {
                (span.condition, span.lane) == (condition, lane)
                    && span.to.is_none_or(|to| to > from)
            };
            if condition != Condition::Fault && spans.iter().any(goes_on) {
                continue;
            }
            let to = match condition {
                Condition::Fault => None,
                Condition::Down => end_of_downtime(steps, from, lane),
                Condition::Doubt => end_of_doubt(steps, from, lane),
            };
            spans.push(Span { condition, lane, from, to });
        }
    }
    spans.sort_by_key(|span| span.condition);
    spans
}

/// Where the node came back or, if that was left out, where it was next inspected.
fn end_of_downtime(steps: &[Step], from: usize, lane: usize) -> Option<usize> {
    let later = || (from + 1..steps.len()).filter(|&at| steps[at].lane == lane);
    let restart = later().find(|&at| steps[at].action == Action::Restarted);
    restart.or_else(|| later().find(|&at| matches!(steps[at].action, Action::Final(_))))
}

/// The node's decision or, without one, the last sign that it was still in doubt.
fn end_of_doubt(steps: &[Step], from: usize, lane: usize) -> Option<usize> {
    let mut crash = None;
    let mut stuck = None;
    for (position, step) in steps.iter().enumerate().skip(from + 1) {
        let own = step.lane == lane && step.other_txn.is_none();
        match &step.action {
            Action::Decide(_) if own => return Some(position),
            Action::Final(it) if own && it.state == FinalState::InDoubt => stuck = Some(position),
            // It never said that it decided, so a crash may have made it forget its vote.
            Action::Final(_) if own => return stuck.or(crash).or(Some(position)),
            Action::Fault { lanes, .. } if is_crash(step) && lanes.contains(&lane) => {
                crash = crash.or(Some(position));
            }
            _ => {}
        }
    }
    stuck
}
