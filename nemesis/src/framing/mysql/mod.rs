//! The protocol of MySQL and MariaDB, from 4.1 on. A message is a command, the whole answer to
//! one, or a turn in logging in.

mod fields;
mod prepared;
mod reply;
mod request;

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use super::packet::{MAX_STATEMENTS, Packet, Protocol, front};
use super::sql::{Dialect, Outcome, Run, Statement};
use super::{Cut, Label, MAX_PIPELINED, Unframed};
use fields::Fields;
use prepared::Prepared;
use reply::{Next, Options, Step};
use request::Request;

/// A payload of this length goes on in the next packet.
const FULL_PACKET: usize = 0xff_ffff;
/// In MariaDB this id means the statement that was prepared last.
const LAST_STATEMENT: usize = 0xffff_ffff;
/// The flags with which an execution asks for a cursor.
const CURSOR_TYPES: u8 = 0b111;

// Capabilities.
const COMPRESS: usize = 1 << 5;
const PROTOCOL_41: usize = 1 << 9;
const SSL: usize = 1 << 11;
const DEPRECATE_EOF: usize = 1 << 24;
const ZSTD_COMPRESSION: usize = 1 << 26;
const QUERY_ATTRIBUTES: usize = 1 << 27;

#[derive(Default)]
pub struct Mysql {
    /// For each side whose last packet was full, the message that ends with its continuation.
    continued: [Option<Option<Label>>; 2],
    phase: Phase,
    /// Those that the server offers, and after the login those that both sides have.
    capabilities: usize,
    unanswered: VecDeque<Request>,
    statements: HashMap<usize, Rc<RefCell<Prepared>>>,
    /// The transaction of the XA branch that the connection works in.
    branch: Option<u64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Greeting,
    Login,
    Commands,
    /// The client sends a file for LOAD DATA LOCAL.
    File,
    Compressed,
}

impl Protocol for Mysql {
    fn packet(&mut self, side: usize, bytes: &[u8]) -> Result<Packet, Cut> {
        match (self.phase, side) {
            (Phase::Compressed, _) => return Err(Cut::Lost(Unframed::Compressed)),
            (Phase::Greeting, 0) => return Err(Cut::LOST),
            _ if self.unanswered.len() > MAX_PIPELINED => return Err(Cut::LOST),
            _ => {}
        }
        let mut header = Fields(bytes);
        let (length, sequence) = header.integer(3).zip(header.integer(1)).ok_or(Cut::Incomplete)?;
        if self.phase == Phase::Greeting && sequence != 0 {
            return Err(Cut::LOST);
        }
        let mut ends = match self.continued[side].take() {
            Some(ends) => ends,
            None => {
                let body = front(header.0, length).ok_or(Cut::Incomplete)?;
                match (self.phase, side) {
                    (Phase::Greeting, _) => Some(self.greeting(body).ok_or(Cut::LOST)?),
                    (Phase::Login, 0) => Some(self.login(body)?),
                    // Before the login, the server can send only an error, such as a timeout.
                    (Phase::Login, _) if body.first() != Some(&0xff) => return Err(Cut::LOST),
                    (Phase::File, 0) if length > 0 => None,
                    (Phase::File, 0) => {
                        self.phase = Phase::Commands;
                        Some(Label::named("LOAD data"))
                    }
                    (_, 0) if sequence > 0 => Some(Label::named("password")),
                    (_, 0) => Some(self.command(body).ok_or(Cut::LOST)?),
                    _ => self.answer(body, length == FULL_PACKET)?,
                }
            }
        };
        if length == FULL_PACKET {
            self.continued[side] = Some(ends.take());
        }
        Ok(Packet { left: 4 + length, ends })
    }
}

impl Mysql {
    fn greeting(&mut self, body: &[u8]) -> Option<Label> {
        match body.first()? {
            10 => {}
            0xff => return Some(request::unasked(body)),
            _ => return None,
        }
        // After the version come the connection's id, a part of the challenge, and a filler.
        let mut fields = Fields(body).skip(memchr::memchr(0, body)? + 1 + 4 + 8 + 1);
        let low = fields.integer(2)?;
        self.capabilities = low | fields.skip(3).integer(2).unwrap_or(0) << 16;
        self.phase = Phase::Login;
        Some(Label::named("greeting"))
    }

    fn login(&mut self, body: &[u8]) -> Result<Label, Cut> {
        self.capabilities &= Fields(body).integer(4).ok_or(Cut::LOST)?;
        if self.has(SSL) {
            return Err(Cut::Lost(Unframed::Encrypted));
        } else if !self.has(PROTOCOL_41) {
            return Err(Cut::LOST);
        }
        self.phase = Phase::Commands;
        Ok(self.push_request(Label::named("login"), Next::Authentication).label.clone())
    }

    fn command(&mut self, body: &[u8]) -> Option<Label> {
        let (&code, rest) = body.split_first()?;
        let mut fields = Fields(rest);
        let id = fields.integer(4);
        let prepared = id.and_then(|id| self.statements.get(&id)).cloned();
        let has_attributes = self.has(QUERY_ATTRIBUTES);
        let (kind, next) = match code {
            0x03 => {
                let text =
                    if has_attributes { Fields(rest).after_attributes() } else { Some(rest) };
                let run = Run::read(text.unwrap_or_default(), Dialect::Mysql);
                let (lasting_step, follows_call) = (run.lasting_step(), run.follows_call());
                let request = self.run(run.merged());
                (request.lasting_step, request.follows_call) = (lasting_step, follows_call);
                return Some(request.label.clone());
            }
            0x16 => {
                let prepared = Prepared::new(rest);
                let label = prepared.statement.clone().parse_label();
                let prepared = Rc::new(RefCell::new(prepared));
                self.statements.insert(LAST_STATEMENT, Rc::clone(&prepared));
                self.push_request(label.clone(), Next::Prepared).prepared = Some(prepared);
                return Some(label);
            }
            // The second is MariaDB's way to execute with many sets of values.
            0x17 | 0xfa => {
                let (flags, prepared) = (*rest.get(4)?, prepared.unwrap_or_default());
                let request = self.run(match code {
                    0x17 => prepared.borrow_mut().execute(fields, has_attributes),
                    _ => prepared.borrow_mut().execute_in_bulk(fields),
                });
                request.wants_cursor = code == 0x17 && flags & CURSOR_TYPES != 0;
                request.prepared = Some(prepared);
                return Some(request.label.clone());
            }
            0x1c => {
                let request = self.push_request(Label::named("FETCH"), Next::Rows);
                request.prepared = Some(prepared.unwrap_or_default());
                return Some(request.label.clone());
            }
            // These have no answer. The first is from a semi-synchronous replica.
            0xef => return Some(Label::named("binlog ack")),
            0x01 => return Some(Label::named("quit")),
            0x18 => {
                prepared.unwrap_or_default().borrow_mut().add_long_data(fields);
                return Some(Label::named("long data"));
            }
            0x19 => {
                self.statements.remove(&id?);
                return Some(Label::named("close statement"));
            }
            0x02 => ("USE", Next::Single),
            0x04 => ("field list", Next::Rows),
            0x0a => ("process list", Next::Result),
            0x0e => ("ping", Next::Single),
            0x11 => ("login", Next::Authentication),
            0x12 | 0x1e => ("binlog dump", Next::Events),
            0x1a => ("reset statement", Next::Single),
            0x1f => ("reset", Next::Single),
            _ => ("command", Next::Single),
        };
        // A change of user, like a reset, clears the session.
        if matches!(code, 0x11 | 0x1f) {
            self.branch = None;
            self.statements.clear();
        }
        Some(self.push_request(Label::named(kind), next).label.clone())
    }

    /// What runs between XA START and XA END belongs to that transaction.
    fn run(&mut self, mut statement: Statement) -> &mut Request {
        match statement.kind {
            "XA START" | "XA BEGIN" => self.branch = statement.txn,
            "XA END" | "XA PREPARE" | "XA COMMIT" | "XA ROLLBACK" => self.branch = None,
            _ => statement.txn = self.branch,
        }
        self.push_request(statement.label(), Next::Result)
    }

    fn push_request(&mut self, label: Label, next: Next) -> &mut Request {
        let last = self.unanswered.len();
        self.unanswered.push_back(Request::new(label, next));
        &mut self.unanswered[last]
    }

    /// Takes a packet of the server's, and names the message if it ends one.
    fn answer(&mut self, body: &[u8], is_full_packet: bool) -> Result<Option<Label>, Cut> {
        let has_eof = !self.has(DEPRECATE_EOF);
        let is_compressed = self.has(COMPRESS | ZSTD_COMPRESSION);
        let Some(request) = self.unanswered.front_mut() else {
            return Ok(Some(request::unasked(body)));
        };
        if let (Next::Prepared, Some(prepared), [0, rest @ ..]) =
            (request.next, &request.prepared, body)
            && self.statements.len() < MAX_STATEMENTS
        {
            self.statements.extend(Fields(rest).integer(4).map(|id| (id, Rc::clone(prepared))));
        }
        request.read(body, is_full_packet);
        let options = Options { has_eof, wants_cursor: request.wants_cursor };
        let has_failed = match request.next.step(body, is_full_packet, options).ok_or(Cut::LOST)? {
            Step::Then(next) => {
                request.next = next;
                return Ok(None);
            }
            Step::Interim(kind) => return Ok(Some(Label::named(kind))),
            Step::WantsFile => {
                self.phase = Phase::File;
                return Ok(Some(request.label.answer("ready")));
            }
            Step::Done => false,
            Step::Failed => true,
        };
        if is_compressed && !has_failed {
            // Compression starts once the login has succeeded.
            self.phase = Phase::Compressed;
        }
        let outcome = request.outcome(has_failed);
        if outcome == Outcome::Failed && matches!(&*request.label.kind, "XA START" | "XA BEGIN") {
            self.branch = None;
        }
        Ok(self.unanswered.pop_front().map(|request| request.reply(outcome)))
    }

    fn has(&self, capability: usize) -> bool {
        self.capabilities & capability != 0
    }
}
