//! The short scripts that a hunt aims its faults at.

use super::operations::{read, transfer};
use super::overdraft;
use crate::schedule::Operation;
use crate::system::workload::WorkloadSettings;
use crate::workload::Opening;

pub fn openings(settings: WorkloadSettings) -> Vec<Opening> {
    let (most, too_much) = (share(settings, 60), overdraft(settings));
    let pay = |from, to, amount: i64| transfer(0, [(from, -amount), (to, amount)]);
    let mut scripts = vec![
        (vec![pay(0, 1, most)], 0.0),
        // Where nodes are asked in turn, it matters whether the first or the last refuses.
        (vec![pay(1, 0, too_much)], 1.5),
        (vec![pay(0, 1, too_much)], 3.5),
        (vec![read(0)], 2.5),
        ([vec![pay(0, 1, most)], rivals(settings, 1), vec![read(3)]].concat(), 6.0),
        (vec![pay(0, 1, most), pay(1, 0, most + 1), read(0)], 6.0),
    ];
    if settings.max_legs.min(settings.accounts) >= 3 && most >= 2 {
        scripts.push((vec![transfer(0, [(0, -most), (1, most - 1), (2, 1)])], 2.5));
    }
    scripts.into_iter().map(|(script, cost)| Opening { script, cost }).collect()
}

/// Two transfers that conflict with the first opening, on account 0 and on account 1. Account 0
/// cannot afford both the opening and its rival.
pub fn rivals(settings: WorkloadSettings, first_client: u32) -> Vec<Operation> {
    let (last, most, some) = (settings.accounts - 1, share(settings, 70), share(settings, 7));
    let payer = if last >= 3 { last - 1 } else { 0 };
    vec![
        transfer(first_client, [(0, -most), (last, most)]),
        transfer(first_client + 1, [(payer, -some), (1, some)]),
    ]
}

/// A percentage of the opening balance.
fn share(settings: WorkloadSettings, percent: i64) -> i64 {
    (settings.balance * percent / 100).max(1)
}
