//! A message of the history, as an episode sees it.

use indoubt_checkers::{Message, Micros, Name, Tie, Txn};

/// A message, with what is known of its transactions.
#[derive(Clone, Copy)]
pub(super) struct Tied<'a> {
    /// Its place among the events.
    pub entry: usize,
    pub message: &'a Message,
    /// When it was delivered or lost.
    pub ended: Micros,
    pub is_error: bool,
    /// It is binary, and no framing put it into words.
    pub is_opaque: bool,
    pub tie: &'a Tie,
}

impl<'a> Tied<'a> {
    /// Of a batch, the part that is about `txn`. Otherwise all of it.
    pub fn text_about(&self, txn: Txn) -> &'a str {
        let part = self.tie.parts.iter().find(|(of, _)| *of == txn);
        part.and_then(|(_, range)| self.message.text.get(range.clone()))
            .unwrap_or(&self.message.text)
    }

    pub fn ends(&self) -> [&'a Name; 2] {
        [&self.message.from, &self.message.to]
    }

    /// Whether it is background work that names `txn`. What another operation reads is not.
    pub fn mentions(&self, txn: Txn) -> bool {
        self.tie.mentions.contains(&txn) && self.tie.txns.is_empty() && self.tie.unsure.is_empty()
    }
}
