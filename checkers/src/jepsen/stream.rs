//! Finds the operations of a history, bare or in one vector, through a buffer that holds at least
//! one whole event. An event that meets the buffer's end is scanned again after a refill.

use std::io::Read;

use super::cut;
use super::edn::{self, Edn};
use super::form::{Refusal, shorten};
use super::json::{self, Json};
use super::operation::{Fields, Operation};
use super::syntax::{Cause, MAX_EVENT_BYTES, Step, Stop, byte};
use super::window::Window;
use crate::history::Micros;
use crate::reader::ReadError;

/// How much of the text at a syntax error is quoted.
const QUOTED_BYTES: usize = 24;

/// Shows `each` operation in turn. Gives a warning if the history's end is missing.
pub(super) fn read(
    input: &mut dyn Read,
    mut each: impl FnMut(&Operation) -> Result<(), Refusal>,
) -> Result<Option<String>, ReadError> {
    let mut window = Window::new(input);
    let mut cursor = Cursor::default();
    let mut fields = Fields::default();
    let (mut place, mut t): (u64, Micros) = (0, 0);
    loop {
        window.refill(cursor.at)?;
        cursor.at = 0;
        let text = window.text();
        let stop = loop {
            if let Err(stop) = cursor.next(text, &mut fields) {
                break stop;
            }
            let shown = fields.operation(text, place, t).and_then(|operation| {
                (place, t, cursor.last_index) = (place + 1, operation.t, Some(operation.index));
                each(&operation)
            });
            shown.map_err(|Refusal { at, cause }| window.damaged(at, cause))?;
        };
        let is_too_long = cursor.at == 0 && window.filled >= MAX_EVENT_BYTES;
        if stop.cause != Cause::More || is_too_long {
            let overrun = cursor.overrun(&window, stop);
            return Err(overrun.unwrap_or_else(|| cursor.error(&window, stop)));
        }
        if window.is_last {
            return cursor.end(&window, stop, place);
        }
    }
}

/// Where the reader stands among the operations.
#[derive(Default)]
struct Cursor {
    /// The start of what is not yet read whole.
    at: usize,
    nest: Nest,
    /// Known from the first operation on.
    json: Option<bool>,
    /// Since the last operation.
    has_comma: bool,
    last_index: Option<u64>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Nest {
    #[default]
    Unknown,
    Bare,
    /// In a vector or list that this bracket closes.
    Until(u8),
    Closed,
}

impl Cursor {
    /// Scans the next operation into `fields`.
    #[inline]
    fn next(&mut self, text: &[u8], fields: &mut Fields) -> Step<()> {
        loop {
            let at = self.at;
            let in_array = self.json == Some(true) && self.nest != Nest::Bare;
            self.at = match byte(text, at)? {
                b' ' | b'\t'..=b'\r' => at + 1,
                b',' if in_array && self.has_comma => return Cause::Operation.at(at),
                b',' => {
                    self.has_comma = true;
                    at + 1
                }
                b';' => edn::comment(text, at)?,
                b'#' if byte(text, at + 1)? == b'_' => edn::operand(text, at + 2, 0)?,
                _ if self.nest == Nest::Closed => return Cause::Trailing.at(at),
                b'{' if in_array && !self.has_comma => return Cause::Comma.at(at),
                b'{' | b'#' | b'^' => return self.operation(text, fields),
                bracket => {
                    self.nest = match (self.nest, bracket) {
                        (Nest::Unknown, b'[') => Nest::Until(b']'),
                        (Nest::Unknown, b'(') => Nest::Until(b')'),
                        (Nest::Until(close), _) if close == bracket => Nest::Closed,
                        _ => return Cause::Operation.at(at),
                    };
                    at + 1
                }
            };
        }
    }

    #[inline]
    fn operation(&mut self, text: &[u8], fields: &mut Fields) -> Step<()> {
        let mut open = self.at;
        if text[open] != b'{' {
            open = edn::untag(text, open)?;
            // A second tag means that a record was cut short in its name.
            let is_cut = matches!(&text[self.at..open], [b'#', name @ ..] if name.contains(&b'#'));
            if is_cut || text[open] != b'{' || self.json == Some(true) {
                return Cause::Operation.at(self.at);
            }
        }
        let is_json = self.json.map_or_else(|| json::is_object(text, open), Ok)?;
        self.at = if is_json {
            fields.scan::<Json>(text, open)?
        } else {
            fields.scan::<Edn>(text, open)?
        };
        (self.json, self.has_comma) = (Some(is_json), false);
        if self.nest == Nest::Unknown {
            self.nest = Nest::Bare;
        }
        Ok(())
    }

    /// The error, if the event that failed at `stop` was cut short and ran on into the next.
    fn overrun(&self, window: &Window, stop: Stop) -> Option<ReadError> {
        let event = &window.text()[self.at..];
        if !matches!(event, [b'{' | b'#' | b'^', ..]) || self.nest == Nest::Closed {
            return None;
        }
        let (_, column) = window.position(self.at);
        let reach = (stop.at as usize).checked_sub(self.at).filter(|&reach| reach > 0)?;
        let next = cut::successor(event, reach, column - 1, self.last_index)?;
        let (line, column) = window.position(self.at + next);
        let cause = format!(
            "this event is cut short, and is not the last: another begins at line {line}, column {column}"
        );
        Some(window.damaged(self.at, cause))
    }

    fn error(&self, window: &Window, Stop { at, cause }: Stop) -> ReadError {
        if matches!(cause, Cause::More | Cause::Deep) {
            let at = if cause == Cause::More { self.at } else { at as usize };
            return window.damaged(at, cause.to_string());
        }
        let rest = &window.text()[at as usize..];
        let line = rest.split(|&byte| byte == b'\n').next().unwrap_or(rest);
        let place = match shorten(&line[..line.len().min(QUOTED_BYTES)]) {
            _ if rest.starts_with(b"\0") => ", at a zero byte".into(),
            quoted if quoted.is_empty() => quoted,
            quoted => format!(", at `{quoted}`"),
        };
        window.damaged(at as usize, format!("{cause}{place}"))
    }

    fn end(&self, window: &Window, stop: Stop, events: u64) -> Result<Option<String>, ReadError> {
        if !matches!(window.text()[self.at..], [] | [b';', ..]) {
            if self.nest == Nest::Closed {
                return Err(window.damaged(self.at, Cause::Trailing.to_string()));
            }
            let (line, _) = window.position(self.at);
            let warning = format!(
                "the last event of the history (line {line}) is cut short, and was left out"
            );
            return self.overrun(window, stop).map_or(Ok(Some(warning)), Err);
        }
        match self.nest {
            Nest::Unknown if events == 0 => Err(ReadError::Empty),
            Nest::Until(close) => Ok(Some(format!(
                "the history is cut short: its closing `{}` is missing",
                char::from(close)
            ))),
            _ => Ok(None),
        }
    }
}
