//! Builds the readable form of a binary message, within a limit on its length.

use std::fmt::{self, Display, Write};

/// The most bytes in the text of one message.
pub const LONGEST_TEXT: usize = 600;
/// The most bytes shown of one string, so that a long one leaves room for the fields after it.
const LONGEST_VALUE: usize = 160;
/// What is nested deeper than this is left out.
pub const MAX_DEPTH: usize = 8;

/// Takes text until it is full, and then ends with `…`.
pub struct Text {
    text: String,
    limit: usize,
    is_full: bool,
}

impl Text {
    pub fn new(limit: usize) -> Self {
        Self { text: String::new(), limit, is_full: false }
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn push(&mut self, piece: impl Display) {
        // It fails only when it is full, which `finish` shows.
        _ = write!(self, "{piece}");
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
        if self.is_full { self.text + "…" } else { self.text }
    }
}

impl Write for Text {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let room = if self.is_full { 0 } else { self.limit - self.text.len() };
        let end = (0..=room.min(piece.len())).rfind(|&end| piece.is_char_boundary(end));
        self.text += &piece[..end.unwrap_or(0)];
        self.is_full |= piece.len() > room;
        if self.is_full { Err(fmt::Error) } else { Ok(()) }
    }
}
