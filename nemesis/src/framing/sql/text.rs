//! Puts statements, rows and errors into words for the history. A value reads the same wherever it
//! stands and however it was sent, so that an id can be followed from message to message.

use std::fmt::Display;

pub use crate::framing::text::{LONGEST_TEXT, Text};

/// One parameter, or one column of a row.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Null,
    Integer(i128),
    Float(f64),
    /// A string, binary data, or a number in digits.
    Bytes(&'a [u8]),
}

impl Text {
    /// `None` if there is nothing to show.
    pub fn into_words(self) -> Option<String> {
        Some(self.as_str().trim_end().to_owned()).filter(|text| !text.is_empty())
    }

    /// Adds words, with one space for each run of white space.
    pub fn words(&mut self, bytes: &[u8]) {
        for (index, word) in bytes.split(u8::is_ascii_whitespace).enumerate() {
            if self.is_full() {
                break;
            } else if index > 0 && !self.as_str().is_empty() && !self.as_str().ends_with(' ') {
                self.push(" ");
            }
            self.push(String::from_utf8_lossy(&word[..word.len().min(LONGEST_TEXT + 1)]));
        }
    }

    /// Adds `'text'`, or `0x00ff` if the bytes are not text.
    pub fn string(&mut self, bytes: &[u8]) {
        if self.is_full() {
            return;
        }
        let front = &bytes[..bytes.len().min(LONGEST_TEXT)];
        let text = front.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        // The front of a long string may end in the middle of a character.
        let is_valid = text.len() == bytes.len() || text.len() + 4 > LONGEST_TEXT;
        if is_valid && !text.contains(|c: char| c.is_control() && !matches!(c, '\t' | '\n')) {
            self.push(format_args!("'{}'", text.replace('\'', "''")));
        } else {
            self.push("0x");
            front.iter().for_each(|byte| self.push(format_args!("{byte:02x}")));
        }
    }

    /// Adds `(1, 'a', NULL)`.
    pub fn row<'a>(&mut self, values: impl IntoIterator<Item = Value<'a>>) {
        self.separate(" ");
        self.push("(");
        for (index, value) in values.into_iter().enumerate() {
            self.push(if index > 0 { ", " } else { "" });
            match value {
                _ if self.is_full() => break,
                Value::Null => self.push("NULL"),
                Value::Integer(number) => self.push(number),
                Value::Float(number) => self.push(number),
                Value::Bytes(digits) if is_number(digits) => self.words(digits),
                Value::Bytes(bytes) => self.string(bytes),
            }
        }
        self.push(")");
    }

    /// Adds the reason for a failure, however many rows came before it.
    pub fn error(&mut self, code: impl Display, message: &[u8]) {
        let mut error = Self::default();
        error.push(format_args!("error {code}: "));
        error.words(message);
        self.insist("; ", error.as_str().trim_end());
    }
}

fn is_number(bytes: &[u8]) -> bool {
    let mut parts = bytes.strip_prefix(b"-").unwrap_or(bytes).splitn(2, |&byte| byte == b'.');
    parts.all(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
}
