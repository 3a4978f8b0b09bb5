//! The `grpc` framing: HTTP/2 in clear text, with gRPC calls or plain requests on its streams.
//!
//! Streams interleave, so a message may not be one run of bytes. Its label goes on the frame that
//! completes it, before which the receiver cannot act. Every other frame is filler, and goes at once.

mod body;
mod call;
mod frame;
mod headers;
mod protobuf;

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use super::{Cut, Decoder, Label, MAX_PIPELINED, Wire};
use crate::Name;
use call::Call;
use frame::{CONTINUATION, DATA, Frame, HEADERS, PUSH_PROMISE, RST_STREAM, SETTINGS, frames};
use headers::HeaderReader;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// How many cancelled calls are remembered, since a reply may cross its cancellation.
const MAX_CANCELLED: usize = 256;
/// Of how many methods it is remembered whether their replies are streams.
const MAX_METHODS: usize = 1024;

pub struct Grpc {
    wire: Rc<Wire>,
    sides: [Side; 2],
    calls: HashMap<u32, Call>,
    cancelled: VecDeque<u32>,
    /// Whether every call of a method that has ended with messages had just one.
    is_unary: HashMap<Name, bool>,
}

#[derive(Default)]
struct Side {
    has_begun: bool,
    headers: HeaderReader,
    /// The frame that opened the header block under way.
    block: Option<Block>,
    /// What is left of the last frame, which may hold several messages.
    cuts: VecDeque<Cut>,
}

#[derive(Clone, Copy)]
struct Block {
    is_promise: bool,
    ends_stream: bool,
}

impl Decoder for Grpc {
    fn cut(&mut self, side: usize, bytes: &[u8]) -> Cut {
        if let Some(cut) = self.sides[side].cuts.pop_front() {
            return cut;
        }
        if !self.sides[side].has_begun {
            match side {
                0 if bytes.starts_with(PREFACE) => {
                    self.sides[0].has_begun = true;
                    return Cut::Filler(PREFACE.len());
                }
                0 if PREFACE.starts_with(bytes) => return Cut::Incomplete,
                // A server begins with its settings.
                1 if bytes[0] == 0 && bytes.get(3).is_none_or(|&kind| kind == SETTINGS) => {}
                _ => return Cut::LOST,
            }
        }
        let Some(frame) = frames(bytes).next() else { return Cut::Incomplete };
        self.sides[side].has_begun = true;
        self.frame(side, frame, &bytes[frame.length()..]).unwrap_or(Cut::LOST)
    }
}

impl Grpc {
    pub fn new(wire: Rc<Wire>) -> Self {
        let (sides, calls, cancelled, is_unary) = Default::default();
        Self { wire, sides, calls, cancelled, is_unary }
    }

    /// Cuts a frame, given the bytes that have come after it. `None` if it breaks the protocol.
    fn frame(&mut self, side: usize, frame: Frame, after: &[u8]) -> Option<Cut> {
        if self.sides[side].block.is_some() != (frame.kind == CONTINUATION) {
            return None;
        }
        let label = match frame.kind {
            DATA => return self.data(side, frame, after),
            HEADERS | PUSH_PROMISE | CONTINUATION => self.headers(side, frame)?,
            RST_STREAM => self.reset(side, frame),
            _ => None,
        };
        Some(label.map_or(Cut::Filler(frame.length()), |label| Cut::Message(frame.length(), label)))
    }

    /// `None` if the headers do not parse, and otherwise the message that they complete, if any.
    fn headers(&mut self, side: usize, frame: Frame) -> Option<Option<Label>> {
        let (state, txn_field) = (&mut self.sides[side], self.wire.txn.as_deref());
        let opened =
            Block { is_promise: frame.kind == PUSH_PROMISE, ends_stream: frame.ends_stream() };
        let block = state.block.take().unwrap_or(opened);
        state.headers.add(frame.content()?.1)?;
        if !frame.ends_headers() {
            state.block = Some(block);
            return Some(None);
        }
        // Even a block that names nothing is decoded, since later blocks refer to it.
        let headers = state.headers.finish(txn_field)?;
        if frame.stream == 0 || self.calls.len() > MAX_PIPELINED {
            return None;
        }
        match self.calls.get_mut(&frame.stream) {
            Some(call) if side == 1 && !block.is_promise => call.add_reply_headers(headers),
            None if side == 0 && !headers.method.is_empty() => {
                self.calls.insert(frame.stream, Call::new(frame.stream, headers, txn_field));
            }
            _ => {}
        }
        Some(if block.ends_stream { self.end(side, frame.stream) } else { None })
    }

    fn data(&mut self, side: usize, frame: Frame, after: &[u8]) -> Option<Cut> {
        let (start, content) = frame.content()?;
        let (mut length, mut ends_stream) = (frame.length(), frame.ends_stream());
        let Some(call) = self.calls.get_mut(&frame.stream) else {
            return Some(Cut::Filler(length));
        };
        // Some clients end a request with an empty frame, which the server waits for.
        if let Some(next) = frames(after).next()
            && (next.kind, next.stream, next.ends_stream()) == (DATA, frame.stream, true)
            && next.content().is_some_and(|(_, content)| content.is_empty())
        {
            (length, ends_stream) = (length + next.length(), true);
        }

        // Each message, with where in the frame it ends.
        let mut messages = Vec::new();
        let mut rest = content;
        while let Some(payload) = call.read(side, &mut rest) {
            // Only the schema says whether a reply is a stream. Its first message is taken for all
            // of it if the status comes next, or if the method has always answered with one.
            let is_first_reply = side == 1 && call.sides[1].messages == 1;
            let is_whole_reply = is_first_reply
                && call.sides[0].has_ended
                && rest.is_empty()
                && (self.is_unary.get(call.method()) == Some(&true)
                    || has_trailers_next(after, frame.stream));
            if !is_whole_reply {
                let label = call.message(side, &payload, self.wire.txn.as_deref());
                messages.push((start + content.len() - rest.len(), label));
            }
            // The status shows a lone message either way.
            call.sides[side].body = is_first_reply.then_some(payload);
        }
        if let Some(label) = ends_stream.then(|| self.end(side, frame.stream)).flatten() {
            messages.pop_if(|(end, _)| *end == start + content.len());
            messages.push((start + content.len(), label));
        }

        let (cuts, mut done) = (&mut self.sides[side].cuts, 0);
        for (end, label) in messages {
            // The last message takes the padding.
            let end = if end == start + content.len() { length } else { end };
            cuts.push_back(Cut::Message(end - done, label));
            done = end;
        }
        cuts.extend((done < length).then(|| Cut::Filler(length - done)));
        cuts.pop_front()
    }

    /// Notes that `side` has sent all of a stream, and gives the message that this completes.
    fn end(&mut self, side: usize, stream: u32) -> Option<Label> {
        if side == 0 {
            return self.calls.get_mut(&stream)?.end_request();
        }
        let call = self.calls.remove(&stream)?;
        let messages = call.sides[1].messages;
        if messages > 0 && self.is_unary.len() < MAX_METHODS {
            *self.is_unary.entry(call.method().clone()).or_insert(true) &= messages == 1;
        }
        Some(call.reply())
    }

    /// A reset after the reply only tidies up, and is no message.
    fn reset(&mut self, side: usize, frame: Frame) -> Option<Label> {
        let label = self.calls.get(&frame.stream)?.reset(side, frame.reset_code());
        if side == 1 {
            self.calls.remove(&frame.stream);
        } else {
            self.cancelled.push_back(frame.stream);
            if self.cancelled.len() > MAX_CANCELLED {
                self.calls.remove(&self.cancelled.pop_front()?);
            }
        }
        Some(label)
    }
}

fn has_trailers_next(bytes: &[u8], stream: u32) -> bool {
    let is_own = |next: &Frame| next.stream == stream && matches!(next.kind, DATA | HEADERS);
    frames(bytes).find(is_own).is_some_and(|next| next.kind == HEADERS)
}
