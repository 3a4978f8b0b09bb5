//! Names a message as both the story and the diagram do.

use indoubt_checkers::Name;
use itertools::Itertools;

use super::{Action, Step};
use crate::words::clipped;

/// The most words quoted from a message, and the longest one.
const MAX_WORDS: usize = 2;
const MAX_WORD_CHARS: usize = 20;

impl Step {
    /// For a message. An error is quoted, and what may be another transaction's is marked with "?".
    pub fn label(&self, lanes: &[Name]) -> String {
        let Action::Message { kind, .. } = &self.action else { return String::new() };
        let label = match error_text(kind, &self.detail).filter(|_| self.facts.is_error) {
            Some(error) => format!("{kind} ({})", clipped(error)),
            None => message_label(kind, &self.detail, lanes),
        };
        if self.facts.is_unsure { label + "?" } else { label }
    }
}

/// The strings that a JSON text has as values.
fn strings(text: &str) -> impl Iterator<Item = &str> {
    let rests = text.split("\":").skip(1).filter_map(|rest| rest.trim_start().strip_prefix('"'));
    rests.filter_map(|rest| Some(rest.split_once('"')?.0))
}

/// In JSON, the string with the most letters that is no id. Otherwise all of the text.
fn error_text<'a>(kind: &str, text: &'a str) -> Option<&'a str> {
    let is_prose = |it: &&str| it.contains(' ') || !it.contains(|c: char| c.is_ascii_digit());
    match strings(text).next() {
        Some(_) => {
            strings(text).filter(|it| *it != kind).filter(is_prose).max_by_key(|it| it.len())
        }
        None => Some(text).filter(|text| !text.is_empty()),
    }
}

/// The kind of a message and, from a JSON text, the words that it carries: "answer (abort)".
pub(super) fn message_label(kind: &str, text: &str, lanes: &[Name]) -> String {
    let is_informative = |value: &&str| {
        (1..=MAX_WORD_CHARS).contains(&value.len())
            && value.chars().all(|c| c.is_alphabetic() || "-_".contains(c))
            && !kind.split(' ').any(|word| word == *value)
            && lanes.iter().all(|lane| lane != value)
    };
    let words = strings(text).filter(is_informative).take(MAX_WORDS).dedup().join(", ");
    if words.is_empty() { kind.into() } else { format!("{kind} ({words})") }
}
