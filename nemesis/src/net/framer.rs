//! Turns the bytes that a connection reads into frames. Even under the wrong framing, every byte is
//! passed on in order: if the rest of a message is late (a *stall*), what has come is sent. Bytes
//! without a framing are grouped by their timing into *bursts*.

mod grouper;

use std::rc::Rc;
use std::time::{Duration, Instant};

use super::flow::{Body, Flow, Frame, StreamPart};
use crate::framing::{Bursts, Cut, Decoder, LONGEST_MESSAGE, Label, Unframed, is_client_hello};
use grouper::Grouper;

/// How long the start of a message waits for its end. The framing may be the wrong one.
const PARTIAL_WAIT: Duration = Duration::from_millis(50);
/// The same wait, made only once, for a message that may be an endless stream.
const STREAM_WAIT: Duration = Duration::from_millis(5);
/// Past this many bytes, an unfinished message is passed on in pieces.
const MAX_HELD_BYTES: usize = 1 << 20;

pub struct Framer {
    /// Absent on a raw link, and once the framing is lost.
    decoder: Option<Box<dyn Decoder>>,
    sides: [Side; 2],
    has_framed: bool,
    /// The caller's first bytes have been checked for a TLS handshake.
    is_tls_checked: bool,
}

#[derive(Default)]
struct Side {
    /// Bytes that the decoder has yet to see, or that have yet to be passed on.
    pending: Vec<u8>,
    /// How many of them the decoder has cut.
    cut: usize,
    /// How many of them have been passed on. It is ahead of `cut` after a stall.
    passed: usize,
    message: Progress,
    waits_since: Option<Instant>,
    bursts: Grouper,
}

/// How far the message under way has got.
#[derive(Default)]
struct Progress {
    /// The decoder has recognised some of it.
    has_parts: bool,
    /// It is passed on in several frames, of which the last has the label.
    is_split: bool,
    /// For a possible stream, which may never end, the label goes on the first frame instead.
    stream_label: Option<Label>,
    /// That first frame has been passed on, and the rest counts as bursts.
    is_stream: bool,
}

impl Framer {
    /// `bursts` is what the connection's link knows of its raw bytes.
    pub fn new(decoder: Option<Box<dyn Decoder>>, bursts: Rc<Bursts>) -> Self {
        let side =
            |side| Side { bursts: Grouper::new(side, Rc::clone(&bursts)), ..Side::default() };
        Self { decoder, sides: [0, 1].map(side), has_framed: false, is_tls_checked: false }
    }

    /// Takes bytes from a sender that has so far received `received` bytes from anyone.
    /// Says why, if they did not fit the framing.
    pub fn feed(
        &mut self,
        side: usize,
        bytes: &[u8],
        received: u64,
        flows: &mut [Flow; 2],
    ) -> Option<Unframed> {
        if self.is_raw() {
            let is_first = side == 0 && !std::mem::replace(&mut self.is_tls_checked, true);
            let is_encrypted = is_first && is_client_hello(bytes) == Some(true);
            if is_encrypted {
                self.stop_classing();
            }
            flows[side].push(self.sides[side].bursts.frame(bytes.to_vec(), received));
            return is_encrypted.then_some(Unframed::Encrypted);
        }
        self.sides[side].pending.extend_from_slice(bytes);
        let unframed = match self.cut_all(side, received, &mut flows[side]) {
            Ok(unframed) => unframed,
            Err(unframed) => {
                if unframed != Unframed::Unparsed {
                    self.stop_classing();
                }
                self.fall_back_to_raw(side, received, flows);
                return Some(unframed);
            }
        };
        let state = &mut self.sides[side];
        if state.message.is_stream {
            state.pass_burst(state.pending.len(), received, &mut flows[side]);
        } else if state.message.has_parts
            && (state.message.is_split || state.pending.len() - state.passed > MAX_HELD_BYTES)
        {
            state.flush(&mut flows[side]);
        }
        let done = state.cut.min(state.passed);
        state.pending.drain(..done);
        (state.cut, state.passed) = (state.cut - done, state.passed - done);
        // Parts that trickle in do not put off the stall, or a stream would be held for good.
        let since = state.waits_since.filter(|_| state.message.has_parts);
        state.waits_since =
            (state.passed < state.pending.len()).then(|| since.unwrap_or_else(Instant::now));
        unframed
    }

    /// Passes on every message that is complete. Fails if the framing is lost.
    fn cut_all(
        &mut self,
        side: usize,
        received: u64,
        flow: &mut Flow,
    ) -> Result<Option<Unframed>, Unframed> {
        // If the peer answers what we took for half a message, the framing is the wrong one.
        let misframed = !self.has_framed && self.sides[1 - side].message.is_split;
        let decoder = self.decoder.as_mut().filter(|_| !misframed).ok_or(Unframed::Unparsed)?;
        let (state, mut unframed) = (&mut self.sides[side], None);
        if side == 0 && !self.is_tls_checked {
            match is_client_hello(&state.pending) {
                Some(true) => return Err(Unframed::Encrypted),
                Some(false) => self.is_tls_checked = true,
                None => return Ok(None),
            }
        }
        while state.cut < state.pending.len() {
            let rest = &state.pending[state.cut..];
            let cut = decoder.cut(side, rest);
            self.has_framed |=
                !matches!(cut, Cut::Filler(_) | Cut::Junk(_) | Cut::Lost(_) | Cut::Incomplete);
            match cut {
                Cut::Message(length, label) => state.end(length, Some(label), received, flow),
                Cut::Filler(length) => state.end(length, None, received, flow),
                Cut::Junk(length) => {
                    unframed = Some(Unframed::Unparsed);
                    state.message.is_stream = true;
                    state.end(length, None, received, flow);
                }
                Cut::Part(length) => _ = state.extend(length),
                Cut::UrgentPart(length, label) => {
                    state.extend(length).is_split = true;
                    if let Some(bytes) = state.take(state.cut) {
                        flow.push(Frame::new(Body::Bytes(bytes), Some(label)));
                    }
                }
                Cut::StreamStart(length, label) => state.extend(length).stream_label = Some(label),
                Cut::Lost(_) if is_client_hello(rest) == Some(true) => {
                    return Err(Unframed::Encrypted);
                }
                Cut::Lost(unframed) => return Err(unframed),
                Cut::Incomplete if rest.len() > LONGEST_MESSAGE => return Err(Unframed::Unparsed),
                Cut::Incomplete => break,
            }
        }
        Ok(unframed)
    }

    pub fn is_raw(&self) -> bool {
        self.decoder.is_none()
    }

    /// When to call [`Self::flush`], if part of a message is waiting.
    pub fn stalls_at(&self, side: usize) -> Option<Instant> {
        let state = &self.sides[side];
        let wait = if state.message.stream_label.is_some() { STREAM_WAIT } else { PARTIAL_WAIT };
        Some(state.waits_since? + wait)
    }

    /// Passes on the part of a message that has come so far.
    pub fn flush(&mut self, side: usize, flow: &mut Flow) {
        self.sides[side].flush(flow);
    }

    /// Forgets the part of a message that a dead sender left.
    pub fn discard(&mut self, side: usize) {
        let state = &mut self.sides[side];
        *state = Side { bursts: std::mem::take(&mut state.bursts), ..Side::default() };
    }

    /// Encrypted or compressed bytes would get classes only by chance.
    fn stop_classing(&mut self) {
        self.sides.iter_mut().for_each(|side| side.bursts.stop_classing());
    }

    /// Goes on as a raw link, from the bytes of `side` that did not fit.
    fn fall_back_to_raw(&mut self, side: usize, received: u64, flows: &mut [Flow; 2]) {
        (self.decoder, self.is_tls_checked) = (None, true);
        self.flush(1 - side, &mut flows[1 - side]);
        self.discard(1 - side);
        let state = &mut self.sides[side];
        state.pass_burst(state.pending.len(), received, &mut flows[side]);
        self.discard(side);
    }
}

impl Side {
    fn extend(&mut self, length: usize) -> &mut Progress {
        self.cut += length;
        self.message.has_parts = true;
        &mut self.message
    }

    /// Passes on the rest of the message under way, which ends after `length` more bytes.
    fn end(&mut self, length: usize, label: Option<Label>, received: u64, flow: &mut Flow) {
        self.cut += length;
        if self.message.is_stream {
            self.pass_burst(self.cut, received, flow);
        } else if let Some(bytes) = self.take(self.cut) {
            let mut frame = Frame::new(Body::Bytes(bytes), label);
            // The streams of a connection share its state, which a missing message would corrupt.
            let is_separable = frame.label.as_ref().is_some_and(|label| label.stream == 0);
            frame.whole = is_separable && !self.message.is_split;
            flow.push(frame);
        }
        self.message = Progress { is_split: self.passed > self.cut, ..Progress::default() };
        self.waits_since = None;
    }

    fn flush(&mut self, flow: &mut Flow) {
        if let Some(bytes) = self.take(self.pending.len()) {
            let label = self.message.stream_label.take();
            self.message.is_split = true;
            self.message.is_stream |= label.is_some();
            let stream = label.is_some().then_some(StreamPart::Start);
            flow.push(Frame { stream, ..Frame::new(Body::Bytes(bytes), label) });
        }
        self.waits_since = None;
    }

    /// The pending bytes before `end` that have not been passed on yet, if there are any.
    fn take(&mut self, end: usize) -> Option<Vec<u8>> {
        let bytes = self.pending.get(self.passed..end).filter(|bytes| !bytes.is_empty())?.to_vec();
        self.passed = end;
        Some(bytes)
    }

    fn pass_burst(&mut self, end: usize, received: u64, flow: &mut Flow) {
        if let Some(bytes) = self.take(end) {
            let stream = self.message.is_stream.then_some(StreamPart::Rest);
            flow.push(Frame { stream, ..self.bursts.frame(bytes, received) });
        }
    }
}

#[cfg(test)]
mod tests;
