//! Turns the aims that each selected fault offers into faults at one message or sync of a trace.

use indoubt_checkers::Name;
use indoubt_nemesis::{Aim, AimPoint, Effect, Fault, FaultKind, Length, Span, Trigger, Victims};

use super::plan::Knowledge;
use crate::hunt::trace::Step;

/// What it adds to aim at a message to or from a client that does not coordinate. All that such a
/// client can get wrong is how it reports a broken connection.
const PLAIN_CLIENT: f64 = 2.0;

/// Each fault that can be aimed at the step, with its aim, whose cost is that of this step.
pub fn aims(knowledge: &Knowledge, step: &Step) -> Vec<(Fault, Aim)> {
    let is_between_nodes = step.ends().all(|end| knowledge.is_node(end));
    let is_plain_client = !is_between_nodes && !knowledge.system.coordinates;
    // Either end may be the server, whose framing the connection has.
    let mut ends =
        knowledge.system.nodes.iter().filter(|it| step.ends().any(|end| *end == it.name));
    let is_separable = is_between_nodes && ends.any(|node| node.has_separable_messages());
    let aimed = |&(kind, mut aim): &(FaultKind, Aim)| {
        let victims = victims(knowledge, step, aim.victims);
        let can_hit = !victims.is_empty() && victims.iter().all(|end| knowledge.can_hit(end));
        if (kind.hits_nodes() && !can_hit) || (kind.needs_framing() && !is_separable) {
            return None;
        }
        let mut fault = Fault::new(kind, trigger(step, aim.point)?);
        fault.nodes = victims;
        fault.length = match aim.length {
            Length::None => None,
            Length::Zero => Some(Span::ZERO),
            _ => Some(knowledge.outage()),
        };
        (aim.adjust)(&mut fault);
        if is_plain_client && kind.effect() != Effect::Loss {
            aim.cost += PLAIN_CLIENT;
        }
        Some((fault, aim))
    };
    knowledge.aims.iter().filter_map(aimed).collect()
}

/// `None` if the step has no such point.
fn trigger(step: &Step, point: AimPoint) -> Option<Trigger> {
    use AimPoint::*;
    let (before, after) = (Some(&step.before), step.after.as_ref());
    let (before_sending, after_sending) = match &step.turn {
        Some((before, after)) => (Some(before), after.as_ref()),
        None => (before, after),
    };
    let is_sync = step.receiver.is_none();
    let (trigger, cuts) = match (point, is_sync) {
        (BeforeMessage, false) | (BeforeSync, true) => (before, false),
        (AfterMessage, false) | (AfterSync, true) => (after, false),
        (AfterOnlyCopy, false) => (after, true),
        (BeforeSending, false) => (before_sending, true),
        (AfterSending, false) => (after_sending, true),
        (BeforeWrite, true) => (step.before.since.as_deref(), false),
        _ => return None,
    };
    let mut trigger = trigger?.clone();
    trigger.cut = cuts && step.can_cut;
    Some(trigger)
}

fn victims(knowledge: &Knowledge, step: &Step, victims: Victims) -> Vec<Name> {
    let all = || knowledge.targets(step.ends()).into_iter();
    match victims {
        Victims::Actor => vec![step.actor.clone()],
        Victims::Receiver => step.receiver.iter().cloned().collect(),
        Victims::AllButReceiver => {
            all().filter(|end| Some(end) != step.receiver.as_ref()).collect()
        }
        Victims::All => all().collect(),
        _ => Vec::new(),
    }
}
