//! PostgreSQL's protocol, version 3. A message is all that one side says before it waits for the
//! other: a query, a run from Parse to Sync or Flush, or the whole answer to one of those.

mod batch;
mod contents;
mod exchange;

use super::packet::{Packet, Protocol, front};
use super::{Cut, Label, Unframed};
use exchange::Exchange;

const CANCEL_REQUEST: u32 = 80877102;
const SSL_REQUEST: u32 = 80877103;
const GSSENC_REQUEST: u32 = 80877104;
/// The server's own limits.
const LONGEST_STARTUP: usize = 10_000;
const LONGEST_PACKET: usize = 1 << 30;
/// The type bytes that each side may send.
const TAGS: [&[u8]; 2] = [b"BCDEFHPQSXcdfp", b"123ACDEGHIKNRSTVWZcdnstv"];

#[derive(Default)]
pub struct Postgres {
    /// The startup packet has come, so the client's packets have type bytes.
    has_started: bool,
    /// The request for encryption that awaits its answer of one byte.
    encryption_request: Option<&'static str>,
    exchange: Exchange,
}

impl Protocol for Postgres {
    fn packet(&mut self, side: usize, bytes: &[u8]) -> Result<Packet, Cut> {
        match side {
            0 if !self.has_started => self.startup_packet(bytes),
            1 if self.encryption_request.is_some() => self.encryption_answer(bytes[0]),
            _ => self.typed_packet(side, bytes),
        }
    }
}

impl Postgres {
    fn startup_packet(&mut self, bytes: &[u8]) -> Result<Packet, Cut> {
        let length = integer(bytes).ok_or(Cut::Incomplete)? as usize;
        if !(8..=LONGEST_STARTUP).contains(&length) {
            return Err(Cut::LOST);
        }
        let label = match integer(&bytes[4..]).ok_or(Cut::Incomplete)? {
            CANCEL_REQUEST => Label::named("CancelRequest"),
            SSL_REQUEST => Label::named(self.encryption_request.insert("SSLRequest")),
            GSSENC_REQUEST => Label::named(self.encryption_request.insert("GSSENCRequest")),
            version if version >> 16 == 3 => {
                self.has_started = true;
                self.exchange.start()
            }
            _ => return Err(Cut::LOST),
        };
        Ok(Packet { left: length, ends: Some(label) })
    }

    fn encryption_answer(&mut self, answer: u8) -> Result<Packet, Cut> {
        let refusal =
            self.encryption_request.take().map(|kind| Label::named(kind).answer("refused"));
        match answer {
            b'N' => Ok(Packet { left: 1, ends: refusal }),
            b'S' | b'G' => Err(Cut::Lost(Unframed::Encrypted)),
            _ => Err(Cut::LOST),
        }
    }

    fn typed_packet(&mut self, side: usize, bytes: &[u8]) -> Result<Packet, Cut> {
        let tag = bytes[0];
        let is_in_turn = self.has_started || tag == b'E';
        if !is_in_turn || !TAGS[side].contains(&tag) || self.exchange.has_too_many_requests() {
            return Err(Cut::LOST);
        }
        let length = integer(&bytes[1..]).ok_or(Cut::Incomplete)? as usize;
        if !(4..=LONGEST_PACKET).contains(&length) {
            return Err(Cut::LOST);
        }
        let body = front(&bytes[5..], length - 4).ok_or(Cut::Incomplete)?;
        Ok(Packet { left: 1 + length, ends: self.exchange.take(side, tag, body) })
    }
}

fn integer(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_be_bytes)
}

fn strings(body: &[u8]) -> impl Iterator<Item = &[u8]> {
    body.split(|&byte| byte == 0)
}
