//! Pairs a client's requests with the server's answers. An answer does not say what it answers,
//! so this must know which requests the server skips or ignores.

use std::collections::VecDeque;

use super::batch::{Batch, Finished};
use super::{contents, integer, strings};
use crate::framing::sql::{Outcome, Statement, Text};
use crate::framing::{Label, MAX_PIPELINED};

#[derive(Default)]
pub struct Exchange {
    batch: Batch,
    unanswered: VecDeque<Request>,
    reply: Reply,
    copy: Option<Copy>,
    /// A step has failed, so the server discards all up to the next Sync.
    is_skipping: bool,
}

struct Request {
    label: Label,
    /// How many packets of the extended protocol it has, each with an answer of its own.
    steps: usize,
    lasting_step: Option<usize>,
    end: End,
    /// The client ended a COPY after it, without waiting to hear that one had begun.
    precedes_end_of_copy: bool,
}

/// What ended a request. ReadyForQuery answers all but a Flush.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Startup,
    Query,
    Sync,
    Flush,
}

/// The answer that is under way.
#[derive(Default)]
struct Reply {
    has_begun: bool,
    steps: usize,
    has_failed: bool,
    /// How many statements have run to their end.
    completed: usize,
    /// The lasting step among them was answered with ROLLBACK.
    has_rolled_back: bool,
    text: Text,
}

/// A COPY for which the server awaits data.
#[derive(Clone, Copy, PartialEq)]
enum Copy {
    Simple,
    Extended,
    /// Replication: both sides stream for good.
    Both,
}

impl Exchange {
    pub fn start(&mut self) -> Label {
        self.push_request("startup", End::Startup)
    }

    pub fn has_too_many_requests(&self) -> bool {
        self.unanswered.len() > MAX_PIPELINED
    }

    /// Takes a packet, and names the message if it ends one.
    pub fn take(&mut self, side: usize, tag: u8, body: &[u8]) -> Option<Label> {
        match (self.copy, tag, side) {
            (Some(Copy::Both), b'd', _) => Some(Label::named("COPY data")),
            (Some(Copy::Both), b'c', _) => Some(Label::named("COPY done")),
            (_, _, 0) => self.request(tag, body),
            _ => self.answer(tag, body),
        }
    }

    fn request(&mut self, tag: u8, body: &[u8]) -> Option<Label> {
        match tag {
            b'Q' => {
                self.batch.add_query(strings(body).next()?);
                Some(self.push_request("statement", End::Query))
            }
            b'F' => Some(self.push_request("function call", End::Query)),
            // The server ignores a Sync while it awaits data.
            b'S' if matches!(self.copy, Some(Copy::Simple | Copy::Extended)) => {
                Some(Label::named("sync"))
            }
            b'S' => Some(self.push_request("sync", End::Sync)),
            b'H' => Some(self.push_request("flush", End::Flush)),
            b'p' => Some(Label::named("password")),
            b'X' => Some(Label::named("terminate")),
            b'd' => None,
            b'c' | b'f' => self.end_copy(tag),
            _ => {
                self.batch.add(tag, body);
                None
            }
        }
    }

    /// Ends the request under way, which is called `otherwise` if it has no statement.
    fn push_request(&mut self, otherwise: &'static str, end: End) -> Label {
        let Finished { label, steps, lasting_step } = self.batch.finish(otherwise);
        if end != End::Flush || steps > 0 {
            let (label, precedes_end_of_copy) = (label.clone(), false);
            let request = Request { label, steps, lasting_step, end, precedes_end_of_copy };
            self.unanswered.push_back(request);
        }
        label
    }

    /// In the extended protocol the end of the data is a step, and a Sync or Flush is to follow.
    fn end_copy(&mut self, tag: u8) -> Option<Label> {
        let copy = self.copy.take();
        if copy == Some(Copy::Extended) || self.is_skipping {
            self.batch.add(tag, &[]);
            return None;
        }
        if let (None, Some(last)) = (copy, self.unanswered.back_mut()) {
            last.precedes_end_of_copy = true;
        }
        Some(Label::named("COPY data"))
    }

    fn answer(&mut self, tag: u8, body: &[u8]) -> Option<Label> {
        let is_first = !std::mem::replace(&mut self.reply.has_begun, true);
        contents::add_answer(&mut self.reply.text, tag, body);
        match tag {
            b'A' if is_first => self.interim("notification"),
            b'N' | b'S' if is_first && self.unanswered.is_empty() => self.interim("notice"),
            // Codes 0 and 12 report success. The others ask the client for credentials.
            b'R' if !matches!(integer(body), Some(0 | 12)) => self.interim("authentication"),
            b'G' | b'W' => {
                let asked = self.unanswered.front().map(|request| request.label.clone());
                // A query goes on after its COPY, with the statements that it has left.
                let goes_on = self.unanswered.front().is_some_and(|it| it.end == End::Query);
                let completed = if goes_on { self.reply.completed } else { 0 };
                self.copy = if tag == b'W' { Some(Copy::Both) } else { self.begin_copy() };
                self.reply = Reply { completed, ..Reply::default() };
                Some(asked.unwrap_or(Statement::default().label()).answer("ready"))
            }
            b'Z' => Some(self.ready()),
            b'E' => self.error(body),
            b'1' | b'2' | b'3' | b'T' | b'n' | b'C' | b'I' | b's' => self.step(tag, body),
            _ => None,
        }
    }

    /// Ends a message of the server's that is not yet the answer to the oldest request.
    fn interim(&mut self, kind: &'static str) -> Option<Label> {
        self.reply.has_begun = false;
        Some(Label::named(kind))
    }

    /// Forgets the Syncs that the server now ignores. `None` if the data has all been sent.
    fn begin_copy(&mut self) -> Option<Copy> {
        let Some(request) = self.unanswered.pop_front() else { return Some(Copy::Extended) };
        let is_bare_sync = |next: &Request| next.end == End::Sync && next.steps == 0;
        let mut has_ended = request.precedes_end_of_copy;
        while !has_ended && self.unanswered.front().is_some_and(is_bare_sync) {
            has_ended = self.unanswered.pop_front().is_some_and(|sync| sync.precedes_end_of_copy);
        }
        let copy = if request.end == End::Query { Copy::Simple } else { Copy::Extended };
        if copy == Copy::Simple {
            self.unanswered.push_front(Request { steps: 0, ..request });
        }
        (!has_ended).then_some(copy)
    }

    fn step(&mut self, tag: u8, body: &[u8]) -> Option<Label> {
        self.reply.steps += 1;
        let is_lasting = |request: &Request| request.lasting_step == Some(self.reply.completed);
        self.reply.has_rolled_back |=
            body == b"ROLLBACK\0" && self.unanswered.front().is_some_and(is_lasting);
        self.reply.completed += usize::from(matches!(tag, b'C' | b'I' | b's'));
        let request = self.unanswered.front()?;
        (request.end == End::Flush && self.reply.steps >= request.steps).then(|| self.end_reply())
    }

    fn error(&mut self, body: &[u8]) -> Option<Label> {
        let request = self.unanswered.front();
        // The server tells of an error at once, so the request may not have ended yet.
        let fails_a_step = request.is_none_or(|request| self.reply.steps < request.steps);
        // Poolers send only the field `S`, which a server may translate.
        let is_fatal = |field: &[u8]| match field {
            [b'S' | b'V', severity @ ..] => matches!(severity, b"FATAL" | b"PANIC"),
            _ => false,
        };
        let ends_reply = match request.map(|request| request.end) {
            Some(End::Startup) => true,
            Some(End::Sync) => false,
            _ => fails_a_step,
        };
        self.is_skipping |= fails_a_step;
        (self.copy, self.reply.has_failed) = (None, true);
        (ends_reply || strings(body).any(is_fatal)).then(|| self.end_reply())
    }

    fn ready(&mut self) -> Label {
        if std::mem::take(&mut self.is_skipping) {
            while self.unanswered.front().is_some_and(|request| request.end != End::Sync) {
                self.unanswered.pop_front();
            }
            self.reply.has_failed |= self.unanswered.front().is_some_and(|sync| sync.steps > 0);
        }
        self.copy = None;
        self.end_reply()
    }

    fn end_reply(&mut self) -> Label {
        let reply = std::mem::take(&mut self.reply);
        let asked = self.unanswered.pop_front();
        let kind = asked.as_ref().map(|request| &*request.label.kind);
        // When asked to commit a transaction that has already failed, the server answers ROLLBACK.
        let is_refused =
            matches!(kind, Some("COMMIT" | "END" | "PREPARE TRANSACTION")) && reply.has_rolled_back;
        let step = asked.as_ref().and_then(|request| request.lasting_step);
        let outcome = match reply.has_failed {
            _ if is_refused => Outcome::Failed,
            true if step.is_some_and(|step| step < reply.completed) => Outcome::FailedLater,
            true => Outcome::Failed,
            false => Outcome::Ok,
        };
        outcome.label(asked.map(|request| request.label), reply.text)
    }
}
