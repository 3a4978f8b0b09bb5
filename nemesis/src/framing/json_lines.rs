//! One JSON value to a line.

use std::rc::Rc;

use super::{Cut, Decoder, Wire, json};

pub struct JsonLines {
    wire: Rc<Wire>,
    /// For each side, how much is known to hold no newline.
    searched: [usize; 2],
}

impl JsonLines {
    pub fn new(wire: Rc<Wire>) -> Self {
        Self { wire, searched: [0; 2] }
    }
}

impl Decoder for JsonLines {
    fn cut(&mut self, side: usize, bytes: &[u8]) -> Cut {
        let searched = std::mem::take(&mut self.searched[side]);
        let Some(newline) = memchr::memchr(b'\n', &bytes[searched..]) else {
            if !matches!(bytes.trim_ascii_start().first(), None | Some(b'{' | b'[' | b'"')) {
                return Cut::Junk(bytes.len());
            }
            self.searched[side] = bytes.len();
            return Cut::Incomplete;
        };
        let line = &bytes[..=searched + newline];
        match json::label(&self.wire, side, line) {
            Some(label) => Cut::Message(line.len(), label),
            None if line.trim_ascii().is_empty() => Cut::Filler(line.len()),
            None => Cut::Junk(line.len()),
        }
    }
}
