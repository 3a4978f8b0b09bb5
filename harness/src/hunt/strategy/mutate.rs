//! Random changes to a plan that showed something new, for the bugs that no aim foresaw.

use std::time::Duration;

use indoubt_nemesis::{Fault, Loss, Span, Trigger};
use rand::Rng;
use rand::seq::{IndexedMutRandom, IndexedRandom};

use super::plan::{Knowledge, MOST_FAULTS, Plan, began, recovered};

const MOST_OPERATIONS: usize = 5;

/// `donor` is another plan, from which a fault may be borrowed.
pub fn mutate(knowledge: &Knowledge, plan: &Plan, donor: &Plan, rng: &mut impl Rng) -> Plan {
    let mut plan = plan.clone();
    plan.closing_crash = rng.random();
    for _ in 0..rng.random_range(1..=3) {
        match rng.random_range(0..6) {
            0 | 1 => alter(knowledge, &mut plan, rng),
            2 | 3 if plan.operations.len() + 2 <= MOST_OPERATIONS => {
                let client = plan.free_client();
                let rivals = match rng.random() {
                    true => knowledge.workload.rivals(client),
                    false => vec![knowledge.workload.read_all(client)],
                };
                plan = plan.joined_by(rivals, &some_trigger(knowledge, &plan, rng));
            }
            _ if plan.faults.len() <= MOST_FAULTS => {
                let fault = copy_fault(knowledge, &plan, donor, rng);
                plan.faults.extend(fault);
            }
            _ => alter(knowledge, &mut plan, rng),
        }
    }
    plan
}

fn alter(knowledge: &Knowledge, plan: &mut Plan, rng: &mut impl Rng) {
    let Some(fault) = plan.faults.choose_mut(rng) else { return };
    match rng.random_range(0..5) {
        0 if fault.kind.hits_nodes() => {
            let mut targets = knowledge.targets(&fault.nodes);
            targets.retain(|end| knowledge.can_hit(end));
            fault.nodes.extend(targets.choose(rng).cloned());
            fault.nodes.sort();
            fault.nodes.dedup();
        }
        1 if fault.kind.loses_writes() => {
            fault.lose = [Loss::All, Loss::Tail, Loss::Torn][rng.random_range(0..3)];
        }
        2 if fault.when.occasion().is_some() => fault.when.nth = Some(rng.random_range(1..=3)),
        _ if fault.length.is_some() => {
            (fault.length, fault.until) = (Some(some_length(knowledge, rng)), None)
        }
        _ => {}
    }
}

/// One of the donor's faults, at its own point or at some moment of this plan.
fn copy_fault(
    knowledge: &Knowledge,
    plan: &Plan,
    donor: &Plan,
    rng: &mut impl Rng,
) -> Option<Fault> {
    let mut fault = donor.faults.choose(rng)?.clone();
    let anchor = some_trigger(knowledge, plan, rng);
    fault.until = None;
    fault.length = fault.length.map(|length| length.min(knowledge.outage()));
    if fault.hits_one_message() || rng.random() {
        let when = &mut fault.when;
        (when.began, when.ended, when.since, when.txn, when.nth) =
            (anchor.began, anchor.ended, None, None, None);
    } else {
        fault.when = anchor;
    }
    Some(fault)
}

fn some_trigger(knowledge: &Knowledge, plan: &Plan, rng: &mut impl Rng) -> Trigger {
    let later =
        if rng.random() { Span::ZERO } else { some_length(knowledge, rng).min(knowledge.outage()) };
    match plan.faults.len() {
        0 => Trigger::default(),
        count if rng.random() => began(rng.random_range(1..=count), later),
        count => recovered(rng.random_range(1..=count), later),
    }
}

/// Mostly around the timeouts seen, and now and then anything up to the longest outage.
fn some_length(knowledge: &Knowledge, rng: &mut impl Rng) -> Span {
    let low = Duration::from_millis(2);
    let high =
        if rng.random_bool(0.1) { knowledge.longest_outage().0 } else { knowledge.outage().0 * 2 };
    Span::millis(
        low.mul_f64(high.div_duration_f64(low).powf(rng.random::<f64>().sqrt())).as_millis() as u64,
    )
}
