//! Plays conversations to a framer, without sockets, and looks at the frames that come out.

mod bursts;
mod errors;
mod grpc;
mod http;
mod labels;
mod mongodb;
mod mysql;
mod postgres;
mod recorded;
mod sql;

use std::rc::Rc;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{Framing, Wire};

const CLIENT_HELLO: &[u8] = b"\x16\x03\x01\x02\0\x01\0\x01\xfc\x03\x03random";

/// One connection's framer, and what has gone in and come out.
struct Tap {
    framer: Framer,
    flows: [Flow; 2],
    sent: [Vec<u8>; 2],
    passed: [Vec<u8>; 2],
    /// The label of the last message.
    last: Label,
}

impl Tap {
    fn new(framing: Framing) -> Self {
        let wire =
            Wire { framing, kind: Some("op".into()), txn: Some("id".into()), ..Wire::default() };
        let (flows, sent, passed, last) = Default::default();
        Self {
            framer: Framer::new(Rc::new(wire).decoder(), Rc::default()),
            flows,
            sent,
            passed,
            last,
        }
    }

    /// Feeds the pieces, and lists what that showed, as in `COMMIT ok #41, (Encrypted)`.
    fn feed<'a>(&mut self, side: usize, pieces: impl IntoIterator<Item = &'a [u8]>) -> String {
        let mut seen = Vec::new();
        for piece in pieces.into_iter().filter(|piece| !piece.is_empty()) {
            self.sent[side].extend(piece);
            let unframed =
                self.framer.feed(side, piece, self.sent[1 - side].len() as u64, &mut self.flows);
            seen.extend(unframed.map(|unframed| format!("({unframed:?})")));
            seen.extend(self.drain());
        }
        // How many bursts there are depends on the clock.
        seen.dedup_by(|later, earlier| later == "burst" && earlier == "burst");
        seen.join(", ")
    }

    fn say(&mut self, side: usize, bytes: impl AsRef<[u8]>) -> String {
        self.feed(side, bytes.as_ref().chunks(crate::net::READ_BYTES))
    }

    /// Lets the wait for the end of a message run out.
    fn stall(&mut self, side: usize) -> String {
        self.framer.flush(side, &mut self.flows[side]);
        self.drain().join(", ")
    }

    fn drain(&mut self) -> Vec<String> {
        let mut labels = Vec::new();
        for side in 0..2 {
            for frame in self.flows[side].truncate(0) {
                self.passed[side].extend(frame.bytes());
                let Some(label) = frame.label else { continue };
                // A burst's class depends on how its bytes are cut up.
                let kind =
                    label.refines.as_ref().filter(|&it| it == "burst").unwrap_or(&label.kind);
                labels.push(label.txn.map_or(kind.to_string(), |txn| format!("{kind} #{txn}")));
                self.last = label;
            }
        }
        labels
    }

    fn text(&self) -> &str {
        self.last.text.as_deref().unwrap_or_default()
    }

    fn holds_nothing(&self) -> bool {
        self.passed == self.sent
    }
}

#[test]
fn every_byte_goes_on_in_order_however_it_is_cut_up() {
    let pieces: [&[u8]; 7] = [b"{\"a\":1}\n", b"{", b"\n", b"\0\0\0\x02", b"xy", b"\xff", b" "];
    for seed in 0..2000 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut tap = Tap::new([Framing::JsonLines, Framing::LengthPrefixed][seed as usize % 2]);
        for _ in 0..20 {
            let (side, piece) = (rng.random_range(0..2), pieces.choose(&mut rng).unwrap());
            for chunk in piece.chunks(rng.random_range(1..9)) {
                tap.say(side, chunk);
                if rng.random_bool(0.1) {
                    tap.stall(side);
                }
            }
        }
        tap.stall(0);
        tap.stall(1);
        assert!(tap.holds_nothing(), "seed {seed}");
    }
}

#[test]
fn tls_is_noticed_once_and_gives_bursts_under_every_framing() {
    for &framing in Framing::ALL {
        let mut tap = Tap::new(framing);
        assert_eq!(tap.say(0, CLIENT_HELLO), "(Encrypted), burst", "{framing:?}");
        assert_eq!(tap.say(1, b"\x16\x03\x03"), "burst");
        assert_eq!(tap.say(0, CLIENT_HELLO), "burst");
        assert!(tap.holds_nothing());
    }
}

#[test]
fn a_client_hello_is_noticed_byte_by_byte_too() {
    let mut tap = Tap::new(Framing::LengthPrefixed);
    assert_eq!(tap.feed(0, CLIENT_HELLO.chunks(1)), "(Encrypted), burst");
}
