//! Words a list for a message.

use std::fmt::Display;

/// How many items a message spells out before it counts the rest.
const LISTED: usize = 6;

/// Reads like "p1, p2 and p3".
pub(crate) fn join(items: &[impl Display]) -> String {
    let mut words: Vec<String> = items.iter().take(LISTED).map(ToString::to_string).collect();
    if items.len() > LISTED {
        words.push(format!("{} more", items.len() - LISTED));
    }
    match words.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => words.concat(),
    }
}
