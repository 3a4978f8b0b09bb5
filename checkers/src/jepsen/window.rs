//! A buffer that slides over the input, and knows the line and column of each of its bytes.
//! It grows only for an event that does not fit.

use std::io::{ErrorKind, Read};

use memchr::{memchr_iter, memrchr};

use crate::reader::ReadError;

/// Small enough to stay in the processor's cache.
const BUFFER_BYTES: usize = 128 << 10;

/// The part of the input that is in memory.
pub(super) struct Window<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    pub filled: usize,
    pub is_last: bool,
    /// The line and column of the buffer's first byte.
    origin: (u64, usize),
}

impl<'a> Window<'a> {
    pub fn new(input: &'a mut dyn Read) -> Self {
        Self { input, buffer: vec![0; BUFFER_BYTES], filled: 0, is_last: false, origin: (1, 1) }
    }

    /// Trailing blanks are left off, or a line break would make a token that was cut look whole.
    pub fn text(&self) -> &[u8] {
        let text = &self.buffer[..self.filled];
        match text.trim_ascii_end() {
            [] => text,
            trimmed => trimmed,
        }
    }

    /// Drops the bytes that are `done`. The buffer is then filled to its end, and doubled if none
    /// was dropped, so that a long event is scanned only a few times.
    pub fn refill(&mut self, done: usize) -> Result<(), ReadError> {
        self.origin = self.position(done);
        self.buffer.copy_within(done..self.filled, 0);
        self.filled -= done;
        if self.filled == self.buffer.len() {
            self.buffer.resize(2 * self.filled, 0);
        }
        while self.filled < self.buffer.len() && !self.is_last {
            match self.input.read(&mut self.buffer[self.filled..]) {
                Ok(0) => self.is_last = true,
                Ok(length) => self.filled += length,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    pub fn position(&self, at: usize) -> (u64, usize) {
        let (before, (line, column)) = (&self.buffer[..at], self.origin);
        let lines = memchr_iter(b'\n', before).count() as u64;
        (line + lines, memrchr(b'\n', before).map_or(column + at, |end| at - end))
    }

    pub fn damaged(&self, at: usize, cause: String) -> ReadError {
        let (line, column) = self.position(at);
        ReadError::Damaged { line, column, cause }
    }
}
