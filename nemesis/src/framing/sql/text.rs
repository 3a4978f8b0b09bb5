//! Puts statements, rows and errors into words for the history. A value reads the same wherever it
//! stands and however it was sent, so that an id can be followed from message to message.

use std::fmt::{self, Display, Write};

pub use crate::framing::LONGEST_TEXT;

/// One parameter, or one column of a row.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Null,
    Integer(i128),
    Float(f64),
    /// A string, binary data, or a number in digits.
    Bytes(&'a [u8]),
}

/// A text that stops growing at [`LONGEST_TEXT`], and then ends in `…`.
#[derive(Clone, Default)]
pub struct Text {
    written: String,
    is_full: bool,
}

impl Text {
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn as_str(&self) -> &str {
        self.written.trim_end()
    }

    pub fn finish(mut self) -> Option<String> {
        self.written.truncate(self.as_str().len());
        Some(self.written).filter(|text| !text.is_empty())
    }

    pub fn push(&mut self, text: &str) {
        if !self.is_full {
            self.written += text;
            self.shorten_to(LONGEST_TEXT);
        }
    }

    pub fn show(&mut self, what: impl Display) {
        let _ = write!(self, "{what}");
    }

    /// Adds the separator, unless there is nothing before it.
    pub fn separate(&mut self, separator: &str) {
        if !self.written.is_empty() {
            self.written.truncate(self.as_str().len());
            self.push(separator);
        }
    }

    /// Adds what matters more than the text so far, which is cut short to make room.
    pub fn insist(&mut self, separator: &str, more: &str) {
        let room = '…'.len_utf8() + separator.len() + more.len();
        self.shorten_to(LONGEST_TEXT.saturating_sub(room).max(LONGEST_TEXT / 4));
        self.is_full = false;
        self.separate(separator);
        self.push(more);
    }

    /// Adds words, with one space for each run of white space.
    pub fn words(&mut self, bytes: &[u8]) {
        for (index, word) in bytes.split(u8::is_ascii_whitespace).enumerate() {
            if self.is_full {
                break;
            } else if index > 0 && !self.written.is_empty() && !self.written.ends_with(' ') {
                self.push(" ");
            }
            self.push(&String::from_utf8_lossy(&word[..word.len().min(LONGEST_TEXT + 1)]));
        }
    }

    /// Adds `'text'`, or `0x00ff` if the bytes are not text.
    pub fn string(&mut self, bytes: &[u8]) {
        if self.is_full {
            return;
        }
        let front = &bytes[..bytes.len().min(LONGEST_TEXT)];
        let text = front.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        // The front of a long string may end in the middle of a character.
        let is_valid = text.len() == bytes.len() || text.len() + 4 > LONGEST_TEXT;
        if is_valid && !text.contains(|c: char| c.is_control() && !matches!(c, '\t' | '\n')) {
            self.show(format_args!("'{}'", text.replace('\'', "''")));
        } else {
            self.push("0x");
            front.iter().for_each(|byte| self.show(format_args!("{byte:02x}")));
        }
    }

    /// Adds `(1, 'a', NULL)`.
    pub fn row<'a>(&mut self, values: impl IntoIterator<Item = Value<'a>>) {
        self.separate(" ");
        self.push("(");
        for (index, value) in values.into_iter().enumerate() {
            self.push(if index > 0 { ", " } else { "" });
            match value {
                _ if self.is_full => break,
                Value::Null => self.push("NULL"),
                Value::Integer(number) => self.show(number),
                Value::Float(number) => self.show(number),
                Value::Bytes(digits) if is_number(digits) => self.words(digits),
                Value::Bytes(bytes) => self.string(bytes),
            }
        }
        self.push(")");
    }

    /// Adds the reason for a failure, however many rows came before it.
    pub fn error(&mut self, code: impl Display, message: &[u8]) {
        let mut error = Self::default();
        error.show(format_args!("error {code}: "));
        error.words(message);
        self.insist("; ", error.as_str());
    }

    fn shorten_to(&mut self, length: usize) {
        if self.written.len() > length {
            let end = (0..=length).rfind(|&end| self.written.is_char_boundary(end));
            self.written.truncate(end.unwrap_or(0));
            self.written.push('…');
            self.is_full = true;
        }
    }
}

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}

fn is_number(bytes: &[u8]) -> bool {
    let mut parts = bytes.strip_prefix(b"-").unwrap_or(bytes).splitn(2, |&byte| byte == b'.');
    parts.all(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
}
