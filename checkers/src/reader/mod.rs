//! Reads a history of JSON lines in one pass, and refuses one that no run could have written.
//! Only a last line cut short is forgiven, since that is what a killed harness leaves.

mod lines;
mod row;
mod shortcut;

use std::collections::HashSet;
use std::io::{self, BufRead};

use serde::Deserialize;

use self::lines::Lines;
use self::row::Row;
use crate::bank::AccountIndex;
use crate::entry::Entry;
use crate::history::{Event, FORMAT, Header, What};
use crate::operations::Operations;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    #[error("cannot read the history: {0}")]
    Io(#[from] io::Error),
    #[error("the history is empty")]
    Empty,
    #[error(
        "the history has format {found}, and this indoubt reads up to format {FORMAT}: upgrade indoubt"
    )]
    NewerFormat { found: u64 },
    /// A Jepsen history; `found` reads like "it has `txn` operations".
    #[error(
        "this is another workload's history: {found} and no transfer, and only Jepsen's bank workload is checked"
    )]
    OtherWorkload { found: String },
    /// Lines and columns count from 1, columns in bytes.
    #[error("line {line}, column {column}: {cause}")]
    Damaged { line: u64, column: usize, cause: String },
}

/// The events of a history. It yields nothing more after an error.
pub struct Reader<R> {
    lines: Lines<R>,
    header: Header,
    accounts: AccountIndex,
    operations: Operations,
    cut_line: Option<u64>,
    done: bool,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header.
    pub fn new(input: R) -> Result<Self, ReadError> {
        let mut lines = Lines::new(input);
        if !lines.advance()? {
            return Err(ReadError::Empty);
        }
        let header = parse_header(&lines)?;
        let (accounts, operations) = (AccountIndex::new(&header.accounts), Operations::default());
        Ok(Self { lines, header, accounts, operations, cut_line: None, done: false })
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The remaining events, each with the facts beside it. Iterating the reader drops those.
    pub fn entries(&mut self) -> impl Iterator<Item = Result<Entry, ReadError>> {
        std::iter::from_fn(|| self.next_entry())
    }

    /// Says if a last line that was cut short was left out. Ask after the last event.
    pub fn warning(&self) -> Option<String> {
        let line = self.cut_line?;
        Some(format!("the last line of the history (line {line}) is cut short, and was left out"))
    }

    fn next_entry(&mut self) -> Option<Result<Entry, ReadError>> {
        if self.done {
            return None;
        }
        let item = self.read_entry().transpose();
        self.done = !matches!(item, Some(Ok(_)));
        item
    }

    fn read_entry(&mut self) -> Result<Option<Entry>, ReadError> {
        if !self.lines.advance()? {
            return Ok(None);
        }
        let entry = match shortcut::entry(&self.lines.text) {
            Some(entry) => Some(entry),
            None => self.parse_entry()?,
        };
        if let Some(entry) = &entry {
            self.admit(&entry.event.what).map_err(|cause| self.lines.damaged(cause))?;
        }
        Ok(entry)
    }

    /// Gives nothing for a last line that is cut short.
    fn parse_entry(&mut self) -> Result<Option<Entry>, ReadError> {
        self.lines.check_depth()?;
        let row: Row = match serde_json::from_slice(&self.lines.text) {
            Ok(row) => row,
            Err(error) => {
                let (line, damage) = (self.lines.number, self.lines.bad_json(&error));
                if !self.lines.is_cut_short(&error) || self.lines.advance()? {
                    return Err(damage);
                }
                self.cut_line = Some(line);
                return Ok(None);
            }
        };
        row.into_entry().map(Some).map_err(|cause| self.lines.damaged(cause))
    }

    /// Fails with the cause if no run could have produced the event here.
    fn admit(&mut self, what: &What) -> Result<(), String> {
        match what {
            What::Invoke { txn, op, .. } => {
                self.operations.check_unused(*txn)?;
                self.accounts.check(*txn, op)?;
                self.operations.invoke(*txn, None);
                Ok(())
            }
            What::Ok(reply) | What::Fail(reply) | What::Info(reply) => {
                self.operations.end(reply.txn)
            }
            _ => Ok(()),
        }
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<Event, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_entry()?.map(|entry| entry.event))
    }
}

fn parse_header<R>(lines: &Lines<R>) -> Result<Header, ReadError> {
    // The format is read alone, because the rest of a newer header may have any shape.
    #[derive(Deserialize)]
    #[serde(expecting = "the header of an indoubt history: an object with `format`")]
    struct Version {
        #[serde(default)]
        format: u64,
    }

    if lines.text.starts_with(b"\xff\xfe") || lines.text.starts_with(b"\xfe\xff") {
        return Err(lines.damaged("the history is in UTF-16: save it as UTF-8"));
    }
    lines.check_depth()?;
    let version: Version =
        serde_json::from_slice(&lines.text).map_err(|error| lines.bad_json(&error))?;
    match version.format {
        0 => {
            return Err(lines.damaged(
                "expected the header of an indoubt history, which has a `format` number",
            ));
        }
        found if found > FORMAT.into() => return Err(ReadError::NewerFormat { found }),
        _ => {}
    }
    let header: Header =
        serde_json::from_slice(&lines.text).map_err(|error| lines.bad_json(&error))?;
    let mut seen = HashSet::new();
    match header.accounts.iter().find(|account| !seen.insert(account.id)) {
        Some(account) => Err(lines.damaged(format!("account {} is declared twice", account.id))),
        None => Ok(header),
    }
}
