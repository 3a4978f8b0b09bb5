//! Names a message as both the story and the diagram do.

use indoubt_checkers::Name;
use itertools::Itertools;

/// The most words quoted from a message, and the longest one.
const MAX_WORDS: usize = 2;
const MAX_WORD_CHARS: usize = 20;

/// The kind of a message and, from a JSON text, the words that it carries: "answer (abort)".
pub(crate) fn message_label(kind: &str, text: &str, lanes: &[Name]) -> String {
    let values = text.split("\":\"").skip(1).filter_map(|rest| Some(rest.split_once('"')?.0));
    let is_informative = |value: &&str| {
        (1..=MAX_WORD_CHARS).contains(&value.len())
            && value.chars().all(|c| c.is_alphabetic() || "-_".contains(c))
            && *value != kind
            && lanes.iter().all(|lane| lane != value)
    };
    let words = values.filter(is_informative).take(MAX_WORDS).dedup().join(", ");
    if words.is_empty() { kind.into() } else { format!("{kind} ({words})") }
}
