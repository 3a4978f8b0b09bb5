//! Names a message as both the story and the diagram do.

use indoubt_checkers::Name;
use itertools::Itertools;

use super::{Action, Likeness, Step};
use crate::words::clipped;

/// The most words quoted from a message, and the longest one.
const MAX_WORDS: usize = 2;
const MAX_WORD_CHARS: usize = 20;
/// So many capitals in a row are an id.
const SHORTEST_CODE: usize = 12;

impl Step {
    /// For a message. An error is quoted, and what may be another transaction's is marked with "?".
    pub fn label(&self, lanes: &[Name]) -> String {
        let Action::Message { kind, .. } = &self.action else { return String::new() };
        let text = self.facts.own_part.as_ref().unwrap_or(&self.detail);
        let is_unusual = self.facts.likeness == Likeness::Unusual;
        let mut label = match error_text(kind, text).filter(|_| self.facts.is_error) {
            Some(error) => format!("{kind} ({})", clipped(error.trim_start_matches("error "))),
            None => message_label(kind, text, lanes, is_unusual),
        };
        if let Some((txn, part)) = &self.facts.batched_with {
            label +=
                &format!(" in one batch with {txn}'s {}", message_label(kind, part, lanes, true));
        }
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
/// `with_false` adds its first field that is false, since that may be all that tells it apart.
pub(super) fn message_label(kind: &str, text: &str, lanes: &[Name], with_false: bool) -> String {
    let is_informative = |value: &&str| {
        let is_code = value.len() >= SHORTEST_CODE
            && !value.contains(['_', '-'])
            && value.to_uppercase() == *value;
        (1..=MAX_WORD_CHARS).contains(&value.len())
            && value.chars().all(|c| c.is_alphabetic() || "-_".contains(c))
            && !is_code
            && !kind.split(' ').any(|word| word == *value)
            && lanes.iter().all(|lane| lane != value)
    };
    let words = strings(text).filter(is_informative).take(MAX_WORDS).dedup().map(str::to_owned);
    let mut fields = text.split("\":").tuple_windows();
    let denied = fields.find(|(_, value)| with_false && value.trim_start().starts_with("false"));
    let denied = denied.and_then(|(before, _)| before.rsplit('"').next()).filter(is_informative);
    let words = words.chain(denied.map(|name| format!("{name}: false"))).join(", ");
    if words.is_empty() { kind.into() } else { format!("{kind} ({words})") }
}
