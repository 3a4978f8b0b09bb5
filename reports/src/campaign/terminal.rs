//! The summary that ends a campaign: its verdict, a line for each test, and each distinct failure.
//! As in a run's summary, users' text cannot move the cursor or forge a line.

use std::path::Path;

use indoubt_checkers::Verdict;

use super::{Campaign, Failure, Test};
use crate::terminal::{printable, row};
use crate::time::rounded_duration;
use crate::words::{case_size, counted, in_capitals, promise_caveat};

/// A longer name pushes only its own line out of the columns.
const MAX_NAME_COLUMN: usize = 32;

pub(super) fn summary(campaign: &Campaign, dir: &Path) -> String {
    let mut lines = vec![headline(campaign), String::new()];
    let widths = campaign.tests.iter().map(|test| test.name.chars().count());
    let width = widths.filter(|width| *width <= MAX_NAME_COLUMN).max().unwrap_or(0);
    for test in campaign.tests_by_verdict() {
        lines.extend(test_lines(test, width));
    }
    for (number, failure) in (1..).zip(&campaign.failures) {
        lines.extend(failure_lines(number, failure, dir));
    }
    lines.push(String::new());
    let time =
        format!("{} of {}", rounded_duration(campaign.spent_s), rounded_duration(campaign.time_s));
    lines.push(row("time", &time));
    lines.extend(campaign.shards_present().map(|shards| row("shards", &shards)));
    lines.iter().map(|line| printable(line) + "\n").collect()
}

fn word(verdict: Option<Verdict>) -> String {
    in_capitals(verdict.unwrap_or(Verdict::Inconclusive))
}

fn headline(campaign: &Campaign) -> String {
    let distinct = campaign.failures.len() as u64;
    let failures = (distinct > 0).then(|| counted(distinct, "distinct failure"));
    let why: Vec<_> = failures.into_iter().chain(campaign.reason.clone()).collect();
    let line = format!("{}  {}", word(campaign.verdict), campaign.name);
    if why.is_empty() { line } else { format!("{line}: {}", why.join("; ")) }
}

/// Shows only the first line of a reason. The page has all of it.
fn test_lines(test: &Test, width: usize) -> impl Iterator<Item = String> {
    let counts = format!(
        "{:width$}  {}, {} committed, {} in {}",
        test.name,
        counted(test.trials, "trial"),
        test.stats.committed,
        counted(test.stats.faults, "fault"),
        rounded_duration(test.seconds)
    );
    let reason = test.reason.as_ref().and_then(|reason| reason.lines().next()).map(String::from);
    let remark = reason.or(test.extent()).map(|text| row("", &format!("  {text}")));
    std::iter::once(row(&word(test.verdict), &counts)).chain(remark)
}

fn failure_lines(number: usize, failure: &Failure, dir: &Path) -> [String; 4] {
    let Failure { test, property, message, replays, reproduced, .. } = failure;
    let caveat = promise_caveat(failure.outside_promise);
    let mut facts = format!(
        "seen {}; the smallest case has {}",
        counted(failure.count, "time"),
        case_size(failure.faults, failure.transfers, failure.closing_crash_alone)
    );
    if *replays > 0 {
        facts += &format!(", and failed in {reproduced} of {}", counted(*replays, "replay"));
    }
    [
        String::new(),
        format!("{number:>3}. {test}, {property}: {message}{caveat}"),
        format!("     {facts}"),
        format!("     {}", failure.replay(dir)),
    ]
}
