//! A command that awaits its answer, and what that answer has said so far.

use std::cell::RefCell;
use std::rc::Rc;

use super::fields::{Fields, Type};
use super::prepared::Prepared;
use super::reply::Next;
use crate::framing::Label;
use crate::framing::sql::{Outcome, Text, Value, Xid};

/// The most columns that a table may have.
const MAX_COLUMNS: usize = 4096;

pub struct Request {
    pub label: Label,
    pub next: Next,
    pub wants_cursor: bool,
    /// The statement that it prepares, executes or fetches from.
    pub prepared: Option<Rc<RefCell<Prepared>>>,
    /// How many statements come before the one that names it, if a later failure leaves that be.
    pub lasting_step: Option<usize>,
    /// A routine's result sets are not statements of the query, so none are counted after a call.
    pub follows_call: bool,
    completed: usize,
    /// How many definitions of parameters come before those of the columns.
    parameters_left: usize,
    has_rows: bool,
    text: Text,
}

impl Request {
    pub fn new(label: Label, next: Next) -> Self {
        Self {
            label,
            next,
            wants_cursor: false,
            prepared: None,
            lasting_step: None,
            follows_call: false,
            completed: 0,
            parameters_left: 0,
            has_rows: false,
            text: Text::default(),
        }
    }

    /// Notes what the server's next packet says. Call it before `next` moves on.
    pub fn read(&mut self, body: &[u8], is_full_packet: bool) {
        match (self.next, body) {
            // MariaDB reports progress as error 65535.
            (_, [0xff, 0xff, 0xff, ..]) => {}
            (_, [0xff, ..]) => add_error(&mut self.text, body),
            (Next::Result, [0, rest @ ..]) => {
                self.completed += 1;
                self.text.separate("; ");
                self.text.push(format_args!("{} affected", Fields(rest).count().unwrap_or(0)));
            }
            (Next::Result, _) => {
                self.has_rows = false;
                self.text.separate(";");
                let mut fields = Fields(body);
                // A zero after the count says that the columns are as they were.
                if let (Some(prepared), Some(_), [] | [1]) =
                    (&self.prepared, fields.count(), fields.0)
                {
                    prepared.borrow_mut().column_types.clear();
                }
            }
            (Next::Prepared, _) => {
                self.parameters_left = Fields(body).skip(7).integer(2).unwrap_or(0);
                if let Some(prepared) = &self.prepared {
                    prepared.borrow_mut().parameters = self.parameters_left;
                }
            }
            (Next::Rows, [0xfe, ..]) if !is_full_packet => {
                self.completed += usize::from(!self.follows_call);
                if !self.has_rows {
                    self.text.separate(" ");
                    self.text.push("no rows");
                }
            }
            (Next::Rows, _) if !self.text.is_full() => self.add_row(body),
            (Next::Definitions(_), [0xfe, ..]) => {}
            (Next::Definitions(_), _) if self.parameters_left > 0 => self.parameters_left -= 1,
            (Next::Definitions(_) | Next::Columns(_), _) => self.add_column(body),
            _ => {}
        }
    }

    pub fn outcome(&self, has_failed: bool) -> Outcome {
        match has_failed {
            false => Outcome::Ok,
            true if self.lasting_step.is_some_and(|step| step < self.completed) => {
                Outcome::FailedLater
            }
            true => Outcome::Failed,
        }
    }

    pub fn reply(self, outcome: Outcome) -> Label {
        outcome.label(Some(self.label), self.text)
    }

    fn add_column(&mut self, definition: &[u8]) {
        if let Some(prepared) = &self.prepared {
            let types = &mut prepared.borrow_mut().column_types;
            types.extend(Type::of_column(definition).filter(|_| types.len() < MAX_COLUMNS));
        }
    }

    fn add_row(&mut self, body: &[u8]) {
        self.has_rows = true;
        let values: Vec<Value> = match &self.prepared {
            Some(prepared) => Fields(body).binary_row(&prepared.borrow().column_types),
            None => Fields(body).text_row().take(MAX_COLUMNS).collect(),
        };
        match (self.label.kind == "XA RECOVER").then(|| Xid::recovered(&values)).flatten() {
            Some(xid) => {
                self.text.separate(" ");
                self.text.push(format_args!("({xid})"));
            }
            None => self.text.row(values),
        }
    }
}

/// Names a packet that answers no request.
pub fn unasked(body: &[u8]) -> Label {
    let mut text = Text::default();
    if body.first() != Some(&0xff) {
        return Outcome::Ok.label(None, text);
    }
    add_error(&mut text, body);
    Outcome::Failed.label(None, text)
}

fn add_error(text: &mut Text, body: &[u8]) {
    let mut fields = Fields(body).skip(1);
    let code = fields.integer(2).unwrap_or(0);
    let state = if fields.0.starts_with(b"#") { "#HY000".len() } else { 0 };
    text.error(code, fields.skip(state).0);
}
