//! The queue of one direction of one connection. It knows nothing of sockets.
//!
//! A frame first waits, while triggers may fire on it. Then it is *in flight*, and at last it is
//! delivered. If its sender dies, only the frames in flight still arrive.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rand::Rng;

use super::Lag;
use crate::Occasion;
use crate::framing::Label;

/// Past this many queued bytes the proxy stops reading, and TCP pushes back on the sender.
const MAX_QUEUED_BYTES: usize = 256 * 1024;

#[derive(Clone)]
pub enum Body {
    Connect,
    Bytes(Vec<u8>),
    Close,
    /// The sender's socket failed, and the receiver's must too.
    Reset,
}

#[derive(Clone)]
pub struct Frame {
    pub body: Body,
    /// Absent from bytes that are no message of their own, such as the rest of a burst.
    pub label: Option<Label>,
    /// It is exactly one framed message, so the stream still parses without it.
    pub whole: bool,
    pub stream: Option<StreamPart>,
    pub sent: Instant,
    /// The triggers have seen it.
    pub offered: bool,
    /// The time before which a slow link keeps it.
    pub due: Option<Instant>,
    /// The rule that holds it back.
    pub held_by: Option<u64>,
}

/// A frame's place in a message that is passed on as it comes, since it may never end.
#[derive(Clone, Copy, PartialEq)]
pub enum StreamPart {
    Start,
    Rest,
}

impl Frame {
    pub fn new(body: Body, label: Option<Label>) -> Self {
        Self {
            body,
            label,
            whole: false,
            stream: None,
            sent: Instant::now(),
            offered: false,
            due: None,
            held_by: None,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Bytes(bytes) => bytes,
            _ => &[],
        }
    }

    /// The occasion and kind that triggers match it by, if they can match it.
    pub fn occasion(&self) -> Option<(Occasion, &str)> {
        match self.body {
            Body::Connect => Some((Occasion::Connect, "connect")),
            Body::Bytes(_) => Some((Occasion::Message, &self.label.as_ref()?.kind)),
            Body::Close | Body::Reset => Some((Occasion::Close, "close")),
        }
    }
}

#[derive(Default)]
pub struct Flow {
    pub frames: VecDeque<Frame>,
    /// How many frames, from the front, are in flight.
    pub in_flight: usize,
    /// How much of the first frame has been delivered.
    pub written: usize,
    /// The sender has closed or reset its socket.
    pub ended: bool,
    pub receiver_gone: bool,
    queued_bytes: usize,
    /// A message that the next one overtakes, with the rule that keeps it aside until then.
    aside: Option<(Frame, u64)>,
    /// The start of a stream was dropped, and more of it may come.
    is_dropping_stream: bool,
    /// When a slow link has finished with the last frame.
    busy_until: Option<Instant>,
}

impl Flow {
    pub fn wants_bytes(&self) -> bool {
        !self.ended && self.queued_bytes < MAX_QUEUED_BYTES
    }

    pub fn is_finished(&self) -> bool {
        self.receiver_gone || (self.ended && self.frames.is_empty())
    }

    pub fn push(&mut self, frame: Frame) {
        self.ended |= matches!(frame.body, Body::Close | Body::Reset);
        self.is_dropping_stream &= frame.stream == Some(StreamPart::Rest);
        if !self.receiver_gone && !self.is_dropping_stream {
            self.queued_bytes += frame.bytes().len();
            self.frames.push_back(frame);
        }
    }

    /// The first frame that is not yet in flight.
    pub fn waiting(&mut self) -> Option<&mut Frame> {
        self.frames.get_mut(self.in_flight)
    }

    /// Puts the waiting frame in flight.
    pub fn put_in_flight(&mut self, lag: Option<Lag>, rng: &mut impl Rng) {
        let waiting = &self.frames[self.in_flight];
        if self.aside.is_some() {
            // The message set aside goes behind a whole message, and ahead of anything else.
            self.put_back(self.in_flight + usize::from(waiting.whole));
        }
        let frame = &mut self.frames[self.in_flight];
        self.in_flight += 1;
        let Some(lag) = lag else { return };
        let mut left = Instant::now();
        if let Some(speed) = lag.bytes_per_second {
            let seconds = frame.bytes().len() as f64 / f64::from(speed.max(1));
            left = left.max(self.busy_until.unwrap_or(left)) + Duration::from_secs_f64(seconds);
            self.busy_until = Some(left);
        }
        frame.due = Some(left + lag.latency + lag.jitter.mul_f64(rng.random()));
    }

    /// Puts the waiting frame in flight, to stay there while `rule` lasts.
    pub fn hold(&mut self, rule: u64) -> bool {
        let Some(frame) = self.waiting() else { return false };
        frame.held_by = Some(rule);
        self.in_flight += 1;
        true
    }

    /// Removes the waiting message. If it is a stream, the rest of that is lost with it.
    pub fn drop_message(&mut self) -> Option<Frame> {
        if self.waiting()?.stream != Some(StreamPart::Start) {
            return self.take_message();
        }
        let start = self.take_waiting();
        while self.waiting().is_some_and(|frame| frame.stream == Some(StreamPart::Rest)) {
            self.take_waiting();
        }
        self.is_dropping_stream |= self.waiting().is_none();
        start
    }

    /// Removes the waiting frame, if it is a whole message.
    fn take_message(&mut self) -> Option<Frame> {
        self.waiting().filter(|frame| frame.whole)?;
        self.take_waiting()
    }

    fn take_waiting(&mut self) -> Option<Frame> {
        let frame = self.frames.remove(self.in_flight)?;
        self.queued_bytes -= frame.bytes().len();
        Some(frame)
    }

    pub fn duplicate_message(&mut self) -> Option<()> {
        let copy = self.waiting().filter(|frame| frame.whole)?.clone();
        self.insert(self.in_flight, copy);
        Some(())
    }

    /// Lets the next message overtake the waiting one, while `rule` lasts.
    pub fn set_aside(&mut self, rule: u64) -> Option<()> {
        self.aside.is_none().then_some(())?;
        self.aside = Some((self.take_message()?, rule));
        Some(())
    }

    /// Puts back the message that `rule` set aside, if nothing has overtaken it.
    pub fn end_rule(&mut self, rule: u64) {
        if self.aside.as_ref().is_some_and(|(_, owner)| *owner == rule) {
            self.put_back(self.in_flight);
        }
    }

    fn put_back(&mut self, at: usize) {
        if let Some((frame, _)) = self.aside.take() {
            self.insert(at, frame);
        }
    }

    fn insert(&mut self, at: usize, frame: Frame) {
        self.queued_bytes += frame.bytes().len();
        self.frames.insert(at, frame);
    }

    pub fn pop(&mut self) -> Option<Frame> {
        let frame = self.frames.pop_front()?;
        self.queued_bytes -= frame.bytes().len();
        self.in_flight -= 1;
        self.written = 0;
        Some(frame)
    }

    /// Removes and returns all frames but the first `kept`.
    pub fn truncate(&mut self, kept: usize) -> VecDeque<Frame> {
        self.put_back(self.frames.len());
        let lost = self.frames.split_off(kept);
        self.queued_bytes -= lost.iter().map(|frame| frame.bytes().len()).sum::<usize>();
        self.in_flight = self.in_flight.min(kept);
        lost
    }
}
