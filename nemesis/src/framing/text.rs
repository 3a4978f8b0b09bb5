//! Builds the readable form of a binary message, within a limit on its length.

use std::fmt::{self, Display, Write};

/// The most bytes in the text of one message.
pub const LONGEST_TEXT: usize = 600;
/// The most bytes shown of one string, so that a long one leaves room for the fields after it.
const LONGEST_VALUE: usize = 160;
/// What is nested deeper than this is left out.
pub const MAX_DEPTH: usize = 8;

/// Takes text until it is full, and then ends with `…`.
#[derive(Clone)]
pub struct Text {
    text: String,
    limit: usize,
    is_full: bool,
}

impl Default for Text {
    fn default() -> Self {
        Self::new(LONGEST_TEXT)
    }
}

impl Text {
    pub fn new(limit: usize) -> Self {
        Self { text: String::new(), limit, is_full: false }
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn push(&mut self, piece: impl Display) {
        // It fails only when it is full.
        _ = write!(self, "{piece}");
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Adds the separator, unless there is nothing before it.
    pub fn separate(&mut self, separator: &str) {
        if !self.text.is_empty() {
            self.text.truncate(self.text.trim_end().len());
            self.push(separator);
        }
    }

    /// Adds what matters more than the text so far, which is cut short to make room.
    pub fn insist(&mut self, separator: &str, more: &str) {
        let room = '…'.len_utf8() + separator.len() + more.len();
        self.shorten_to(self.limit.saturating_sub(room).max(self.limit / 4));
        self.is_full = false;
        self.separate(separator);
        self.push(more);
    }

    /// Adds a string in quotes, with JSON's escapes.
    pub fn push_string(&mut self, bytes: &[u8]) {
        let mut shown = String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_VALUE)]);
        if bytes.len() > LONGEST_VALUE {
            shown += "…";
        }
        self.push(serde_json::Value::from(shown));
    }

    /// Adds bytes as hex in quotes.
    pub fn push_hex(&mut self, bytes: &[u8]) {
        self.push('"');
        for byte in bytes.iter().take(LONGEST_VALUE / 2) {
            self.push(format_args!("{byte:02x}"));
        }
        self.push(if bytes.len() > LONGEST_VALUE / 2 { "…\"" } else { "\"" });
    }

    /// Adds items with commas between them, and stops taking them once it is full.
    pub fn push_list<T>(
        &mut self,
        [open, close]: [char; 2],
        items: impl IntoIterator<Item = T>,
        mut push_item: impl FnMut(&mut Self, T),
    ) {
        self.push(open);
        for (index, item) in items.into_iter().enumerate() {
            if self.is_full {
                return;
            }
            self.push(if index == 0 { "" } else { "," });
            push_item(self, item);
        }
        self.push(close);
    }

    pub fn finish(self) -> String {
        self.text
    }

    fn shorten_to(&mut self, length: usize) {
        if self.text.len() > length {
            let end = (0..=length).rfind(|&end| self.text.is_char_boundary(end));
            self.text.truncate(end.unwrap_or(0));
            self.text.push('…');
            self.is_full = true;
        }
    }
}

impl Write for Text {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        if !self.is_full {
            self.text += piece;
            self.shorten_to(self.limit);
        }
        if self.is_full { Err(fmt::Error) } else { Ok(()) }
    }
}
