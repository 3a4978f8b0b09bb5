//! Splits a history into lines of bounded length and depth, and says where any damage is.
//! What a line means is left to the reader.

use std::io::{BufRead, Read};

use serde::de::IgnoredAny;

use super::ReadError;

/// The longest line. A settling that lists a million commits takes about 16 MiB.
const MAX_LINE_BYTES: u64 = 256 << 20;
/// The deepest nesting of lists and objects in a line. A settling has four levels.
const MAX_DEPTH: usize = 128;

/// The lines that are not blank, without a byte-order mark or line ending.
pub(super) struct Lines<R> {
    input: R,
    pub text: Vec<u8>,
    pub number: u64,
}

impl<R: BufRead> Lines<R> {
    pub fn new(input: R) -> Self {
        Self { input, text: Vec::new(), number: 0 }
    }

    /// Moves to the next line, if there is one.
    pub fn advance(&mut self) -> Result<bool, ReadError> {
        loop {
            self.text.clear();
            let length =
                (&mut self.input).take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut self.text)?;
            if length == 0 {
                return Ok(false);
            }
            self.number += 1;
            if length as u64 > MAX_LINE_BYTES {
                return Err(
                    self.damaged(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20))
                );
            }
            if self.number == 1 && self.text.starts_with(b"\xef\xbb\xbf") {
                self.text.drain(..3);
            }
            self.text.truncate(self.text.trim_ascii_end().len());
            if !self.text.is_empty() {
                return Ok(true);
            }
        }
    }
}

impl<R> Lines<R> {
    /// A numeric key cut short is reported as a wrong type, hence the second, untyped parse.
    pub fn is_cut_short(&self, error: &serde_json::Error) -> bool {
        let ends_early =
            || serde_json::from_slice::<IgnoredAny>(&self.text).is_err_and(|error| error.is_eof());
        self.text.trim_ascii_start().starts_with(b"{") && (error.is_eof() || ends_early())
    }

    /// serde_json does not limit the depth of the fields that it skips.
    pub fn check_depth(&self) -> Result<(), ReadError> {
        // Counting is far quicker than following the quotes, and clears nearly every line.
        if self.text.iter().filter(|byte| matches!(byte, b'[' | b'{')).count() <= MAX_DEPTH {
            return Ok(());
        }
        let (mut depth, mut quoted) = (0_usize, false);
        let mut bytes = self.text.iter().zip(1..);
        while let Some((byte, column)) = bytes.next() {
            match byte {
                b'"' => quoted = !quoted,
                b'\\' if quoted => drop(bytes.next()),
                _ if quoted => {}
                b'[' | b'{' if depth == MAX_DEPTH => {
                    let cause = format!("lists and objects nest more than {MAX_DEPTH} deep");
                    return Err(ReadError::Damaged { line: self.number, column, cause });
                }
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(())
    }

    pub fn damaged(&self, cause: impl Into<String>) -> ReadError {
        ReadError::Damaged { line: self.number, column: 1, cause: cause.into() }
    }

    pub fn bad_json(&self, error: &serde_json::Error) -> ReadError {
        // serde_json appends its own position, in which the line is always 1.
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        ReadError::Damaged { line: self.number, column: error.column().max(1), cause: cause.into() }
    }
}
