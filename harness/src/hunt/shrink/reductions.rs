//! The schedules that are one step simpler than a failing one, the largest step first.

use std::ops::Range;

use indoubt_checkers::Txn;
use indoubt_nemesis::{Fault, Loss, Span, Trigger};

use crate::hunt::TrialResult;
use crate::schedule::{FIRST_SCRIPTED_TXN, Schedule};

/// A busy run is not cut shorter than this.
const SHORTEST_RUN: Span = Span::millis(200);

pub fn reductions(trial: &TrialResult) -> Vec<Schedule> {
    let schedule = &trial.schedule;
    let count = schedule.faults.len();
    let mut smaller = Vec::new();
    let mut width = count;
    while width > 0 {
        smaller.extend(
            (0..count)
                .step_by(width)
                .map(|start| without_faults(schedule, start..count.min(start + width))),
        );
        width /= 2;
    }
    if schedule.operations.len() > 1 {
        smaller.extend(
            (0..schedule.operations.len())
                .rev()
                .filter_map(|index| without_operation(schedule, index)),
        );
    }
    if schedule.operations.is_empty() {
        let time = Span::millis(schedule.time.0.as_millis() as u64 / 2);
        smaller.extend((time >= SHORTEST_RUN).then(|| Schedule { time, ..schedule.clone() }));
    }
    for (index, fault) in schedule.faults.iter().enumerate() {
        for milder in milder(fault, schedule) {
            let mut changed = schedule.clone();
            changed.faults[index] = milder;
            smaller.push(changed);
        }
    }
    smaller
}

/// Whatever waited for a fault that is gone waits for that fault's own moment instead.
fn without_faults(schedule: &Schedule, gone: Range<usize>) -> Schedule {
    let mut schedule = schedule.clone();
    for index in gone.rev() {
        let (removed, number) = (schedule.faults.remove(index), index + 1);
        let waits =
            |trigger: &Trigger| trigger.began == Some(number) || trigger.ended == Some(number);
        for fault in &mut schedule.faults {
            fault.until.take_if(|until| until.chain().any(waits));
        }
        schedule.for_each_trigger(&mut |trigger| {
            if waits(trigger) {
                (trigger.began, trigger.ended) = (None, None);
                let mut moment = removed.when.clone();
                moment.cut = false;
                trigger.since.get_or_insert(moment.into());
                trigger.since.take_if(|since| **since == Trigger::default());
            }
            for later in [&mut trigger.began, &mut trigger.ended]
                .into_iter()
                .flatten()
                .filter(|later| **later > number)
            {
                *later -= 1;
            }
        });
    }
    schedule
}

/// `None` if a trigger names the operation's transaction.
fn without_operation(schedule: &Schedule, index: usize) -> Option<Schedule> {
    let (mut schedule, gone, mut needed) =
        (schedule.clone(), FIRST_SCRIPTED_TXN + index as Txn, false);
    schedule.operations.remove(index);
    schedule.for_each_trigger(&mut |trigger| {
        needed |= trigger.txn == Some(gone);
        trigger.txn = trigger.txn.map(|txn| txn - Txn::from(txn > gone));
    });
    schedule.fit_clients();
    (!needed).then_some(schedule)
}

fn milder(fault: &Fault, schedule: &Schedule) -> Vec<Fault> {
    let changed = |change: &dyn Fn(&mut Fault)| {
        let mut fault = fault.clone();
        change(&mut fault);
        fault
    };
    let mut milder = Vec::new();
    if fault.nodes.len() > 1 {
        milder.extend(
            (0..fault.nodes.len()).map(|index| changed(&|fault| drop(fault.nodes.remove(index)))),
        );
    }
    if fault.kind.crashes() {
        milder.push(changed(&|fault| (fault.length, fault.until) = (Some(Span::ZERO), None)));
        milder.push(changed(&|fault| fault.lose = Loss::All));
        // If a kill is enough, the reader need not look for a missing sync.
        let kill = schedule.selected.iter().find(|kind| kind.crashes() && !kind.loses_writes());
        let as_kill = |&kill| changed(&|fault| (fault.kind, fault.lose) = (kill, Loss::All));
        milder.extend(kill.map(as_kill));
    }
    milder.retain(|milder| milder != fault);
    milder
}
