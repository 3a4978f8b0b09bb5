//! Writes a history as JSON lines. Each line goes out in one write, so that a killed harness
//! can damage only the last. Buffering is left to the caller.

use std::io::{self, Write};

use serde::Serialize;

use crate::entry::Entry;
use crate::history::{Event, FORMAT, Header};

#[derive(Debug)]
pub struct Writer<W> {
    output: W,
    line: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Writes the header, stamped with this version's [`FORMAT`], and flushes it.
    pub fn new(output: W, header: &Header) -> io::Result<Self> {
        let mut writer = Self { output, line: Vec::new() };
        writer.write_line(&Header { format: FORMAT, ..header.clone() })?;
        writer.flush()?;
        Ok(writer)
    }

    pub fn append(&mut self, event: &Event) -> io::Result<()> {
        self.write_line(event)
    }

    pub fn append_entry(&mut self, entry: &Entry) -> io::Result<()> {
        self.write_line(entry)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    fn write_line(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, value)?;
        self.line.push(b'\n');
        self.output.write_all(&self.line)
    }
}
