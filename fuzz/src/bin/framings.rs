//! Plays a conversation to the framer, which must pass on every byte in order once its wait ends.
//! The first byte chooses the wire. Each turn is `@@`, a byte that says how it is sent, and text.

#![no_main]

use indoubt_nemesis::fuzzing::Connection;
use indoubt_nemesis::{Framing, Wire};
use memchr::memmem;

const TURN: &[u8] = b"@@";
/// The most bytes in one read.
const READS: [usize; 4] = [usize::MAX, 1, 3, 16];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, conversation)) = input.split_first() else { return };
    let mut tap =
        Tap { connection: Connection::new(wire(choice)), held: Default::default(), passed: [0; 2] };
    let mut start = 0;
    for end in memmem::find_iter(conversation, TURN).chain([conversation.len()]) {
        if let Some((&how, text)) = conversation[start..end].split_first() {
            let (side, stalls) = (usize::from(how & 1), how & 2 != 0);
            for read in text.chunks(READS[usize::from(how >> 2) % READS.len()]) {
                tap.feed(side, read);
                if stalls {
                    tap.stall(side);
                }
            }
        }
        start = end + TURN.len();
    }
    tap.stall(0);
    tap.stall(1);
});

/// The digits from `0` up give each framing with the usual options.
fn wire(choice: u8) -> Wire {
    let choice = usize::from(choice.wrapping_sub(b'0'));
    let options = choice / Framing::ALL.len();
    let mut wire = Wire::default();
    wire.framing = Framing::ALL[choice % Framing::ALL.len()];
    wire.kind = [Some("op"), Some("body.op"), None][options % 3].map(String::from);
    wire.txn = wire.kind.as_ref().map(|_| "id".into());
    wire.length_bytes = [None, Some(1), Some(2), Some(8)][options % 4];
    wire.little_endian = options >= 12;
    wire
}

struct Tap {
    connection: Connection,
    /// For each side, what has gone in and not come out.
    held: [Vec<u8>; 2],
    passed: [u64; 2],
}

impl Tap {
    fn feed(&mut self, side: usize, bytes: &[u8]) {
        self.held[side].extend(bytes);
        self.connection.feed(side, bytes, self.passed[1 - side]);
        self.drain();
    }

    fn stall(&mut self, side: usize) {
        self.connection.stall(side);
        self.drain();
        assert!(self.held[side].is_empty(), "side {side} would be held for good");
    }

    fn drain(&mut self) {
        for side in 0..2 {
            for frame in self.connection.frames(side) {
                assert!(!frame.is_empty(), "a frame of side {side} is empty");
                assert!(self.held[side].starts_with(&frame), "side {side} did not say this next");
                self.held[side].drain(..frame.len());
                self.passed[side] += frame.len() as u64;
            }
        }
    }
}
