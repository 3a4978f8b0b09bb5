//! Phrases that the terminal, the pages and the pictures share, so that all say a thing alike.
//! Lengths of time are in [`crate::time`].

use indoubt_checkers::{Findings, Verdict};
use itertools::Itertools;

/// Such as "1 read" or "2 reads".
pub fn counted(count: impl Into<u128>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Reads like "a, b and c".
pub fn in_words(items: impl IntoIterator<Item: ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// The size of a hunt's case. The closing crash counts as no fault, so a case that needs nothing
/// else would otherwise seem to fail with no crash at all.
pub fn case_size(faults: u64, transfers: u64, closing_crash_alone: bool) -> String {
    let transfers = counted(transfers, "transfer");
    match closing_crash_alone {
        true => format!("{transfers} (the closing crash alone shows it)"),
        false => format!("{} and {transfers}", counted(faults, "fault")),
    }
}

/// To follow a system's name: ", seed 7". Jepsen's histories and written schedules have no seed.
pub(crate) fn with_seed(findings: &Findings) -> String {
    if findings.seed == 0 { String::new() } else { format!(", seed {}", findings.seed) }
}

/// To follow a violation's message.
pub(crate) fn promise_caveat(outside_promise: bool) -> &'static str {
    if outside_promise { " (outside the system's promise)" } else { "" }
}

pub(crate) fn in_capitals(verdict: Verdict) -> String {
    verdict.to_string().to_uppercase()
}

/// The first line of an error, as far as a sentence has room for it.
pub(crate) fn clipped(text: &str) -> String {
    const MAX_CHARS: usize = 90;
    // An id would take the room of the words after it.
    let words = text.lines().next().unwrap_or_default().split(' ');
    let line = words
        .map(|word| {
            if word.len() > MAX_CHARS / 3
                && text.len() > MAX_CHARS
                && word.contains(|c: char| c.is_ascii_digit())
            {
                "..."
            } else {
                word
            }
        })
        .join(" ");
    match line.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}...", &line[..end]),
        None => line,
    }
}
