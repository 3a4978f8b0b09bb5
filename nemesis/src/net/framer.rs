//! Turns the bytes that a connection reads into frames. Whatever the framing makes of them, every
//! byte goes on, in order and soon.

use std::time::{Duration, Instant};

use super::flow::{Body, Flow, Frame};
use crate::Name;
use crate::framing::{Cut, Decoder, LONGEST_MESSAGE, Label};

/// Raw bytes continue a burst if they follow this closely and the sender has heard nothing since.
const BURST_GAP: Duration = Duration::from_millis(2);
/// How long the start of a message waits for its end. The framing may be the wrong one.
const STALL: Duration = Duration::from_millis(50);

pub struct Framer {
    /// Absent on a raw link, and once the framing is lost.
    decoder: Option<Box<dyn Decoder>>,
    sides: [Side; 2],
    has_framed: bool,
}

#[derive(Default)]
struct Side {
    /// The start of a message.
    partial: Vec<u8>,
    /// How much of `partial` stalled, and has been passed on already.
    leaked: usize,
    last_read: Option<Instant>,
    /// When the last raw bytes came, and how much their sender had received by then.
    last_burst: Option<(Instant, u64)>,
}

impl Framer {
    pub fn new(decoder: Option<Box<dyn Decoder>>) -> Self {
        Self { decoder, sides: Default::default(), has_framed: false }
    }

    /// Takes bytes from a sender that has so far received `heard` bytes from anyone.
    /// Says whether they parsed.
    pub fn feed(&mut self, side: usize, bytes: &[u8], heard: u64, flows: &mut [Flow; 2]) -> bool {
        // An answer to what we took for half a message shows that it was a whole one.
        let misframed = !self.has_framed && self.sides[1 - side].leaked > 0;
        let Some(decoder) = self.decoder.as_mut().filter(|_| !misframed) else {
            let was_framed = self.give_up(flows);
            self.sides[side].push_burst(bytes, heard, &mut flows[side]);
            return !was_framed;
        };
        let (state, flow) = (&mut self.sides[side], &mut flows[side]);
        let mut pending = std::mem::take(&mut state.partial);
        pending.extend_from_slice(bytes);
        let (mut used, mut parsed, mut lost) = (0, true, false);
        while used < pending.len() {
            let (length, label) = match decoder.cut(side, &pending[used..]) {
                Cut::Message(length, label) => (length, Ok(Some(label))),
                Cut::Filler(length) => (length, Ok(None)),
                Cut::Junk(length) => (length, Err(())),
                cut => {
                    lost = cut == Cut::Lost || pending.len() - used > LONGEST_MESSAGE;
                    break;
                }
            };
            let leaked = state.leaked.min(length);
            let rest = &pending[used + leaked..used + length];
            match label {
                _ if rest.is_empty() => {}
                Ok(label) => {
                    self.has_framed |= label.is_some();
                    let mut frame = Frame::new(Body::Bytes(rest.to_vec()), label);
                    frame.whole = frame.label.is_some() && leaked == 0;
                    flow.push(frame);
                }
                Err(()) => {
                    parsed = false;
                    state.push_burst(rest, heard, flow);
                }
            }
            state.leaked -= leaked;
            used += length;
        }
        pending.drain(..used);
        state.last_read = (!pending.is_empty()).then(Instant::now);
        state.partial = pending;
        if lost {
            self.give_up(flows);
        }
        parsed && !lost
    }

    pub fn is_raw(&self) -> bool {
        self.decoder.is_none()
    }

    /// When to call [`Self::flush`], if part of a message is waiting.
    pub fn stalls_at(&self, side: usize) -> Option<Instant> {
        let state = &self.sides[side];
        state.last_read.filter(|_| state.partial.len() > state.leaked).map(|read| read + STALL)
    }

    /// Passes on the part of a message that has come so far.
    pub fn flush(&mut self, side: usize, flow: &mut Flow) {
        let state = &mut self.sides[side];
        if state.partial.len() > state.leaked {
            flow.push(Frame::new(Body::Bytes(state.partial[state.leaked..].to_vec()), None));
            state.leaked = state.partial.len();
        }
    }

    /// Forgets the part of a message that a dead sender left.
    pub fn discard(&mut self, side: usize) {
        self.sides[side] = Side::default();
    }

    /// Goes on as a raw link, and says whether that is a change.
    fn give_up(&mut self, flows: &mut [Flow; 2]) -> bool {
        let was_framed = self.decoder.take().is_some();
        for (side, flow) in flows.iter_mut().enumerate().filter(|_| was_framed) {
            self.flush(side, flow);
            self.discard(side);
        }
        was_framed
    }
}

impl Side {
    fn push_burst(&mut self, bytes: &[u8], heard: u64, flow: &mut Flow) {
        let mut frame = Frame::new(Body::Bytes(bytes.to_vec()), None);
        let continues = |(at, then): (Instant, u64)| then == heard && frame.sent - at < BURST_GAP;
        if !self.last_burst.replace((frame.sent, heard)).is_some_and(continues) {
            frame.label = Some(Label { kind: Name::new_static("burst"), txn: None });
        }
        flow.push(frame);
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::{Framing, Wire};

    #[test]
    fn every_byte_goes_on_in_order_however_it_is_cut_up() {
        let pieces: [&[u8]; 7] = [b"{\"a\":1}\n", b"{", b"\n", b"\0\0\0\x02", b"xy", b"\xff", b" "];
        for seed in 0..2000 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let framing = [Framing::JsonLines, Framing::LengthPrefixed][seed as usize % 2];
            let mut framer = Framer::new(Rc::new(Wire { framing, ..Wire::default() }).decoder());
            let (mut flows, mut sent): ([Flow; 2], [Vec<u8>; 2]) = Default::default();
            for _ in 0..20 {
                let (side, piece) = (rng.random_range(0..2), pieces.choose(&mut rng).unwrap());
                for chunk in piece.chunks(rng.random_range(1..9)) {
                    framer.feed(side, chunk, 0, &mut flows);
                    if rng.random_bool(0.1) {
                        framer.flush(side, &mut flows[side]);
                    }
                }
                sent[side].extend(*piece);
            }
            for side in 0..2 {
                framer.flush(side, &mut flows[side]);
                let passed: Vec<u8> =
                    flows[side].frames.iter().flat_map(Frame::bytes).copied().collect();
                assert_eq!(passed, sent[side], "seed {seed}");
            }
        }
    }
}
