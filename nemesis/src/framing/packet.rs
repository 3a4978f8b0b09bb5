//! Decodes protocols whose messages are runs of packets with lengths, as those of databases are.
//! The front of each packet is read once, and the rest is only counted. The decoders of `pgwire`,
//! `postgres-protocol` and `mysql_common` would hold a whole packet, which may be a gigabyte.

use super::{Cut, Decoder, Label};

/// How much of a packet or body is read to name it.
pub const INSPECTED_BYTES: usize = 64 * 1024;
/// How many prepared statements of one connection are remembered: all that MySQL allows by default.
pub const MAX_STATEMENTS: usize = 1 << 14;

/// A packet whose front has been read.
#[derive(Default)]
pub struct Packet {
    /// How many of its bytes have not been cut yet.
    pub left: usize,
    /// The message that ends with it.
    pub ends: Option<Label>,
}

pub trait Protocol {
    /// Reads the front of the next packet that `side` sends.
    fn packet(&mut self, side: usize, bytes: &[u8]) -> Result<Packet, Cut>;
}

/// A protocol, and the packet that each side is sending.
#[derive(Default)]
pub struct Packets<P>(P, [Packet; 2]);

impl<P> Packets<P> {
    pub fn new(protocol: P) -> Self {
        Self(protocol, Default::default())
    }
}

impl<P: Protocol> Decoder for Packets<P> {
    fn cut(&mut self, side: usize, bytes: &[u8]) -> Cut {
        let packet = &mut self.1[side];
        if packet.left == 0 {
            match self.0.packet(side, bytes) {
                Ok(next) => *packet = next,
                Err(cut) => return cut,
            }
        }
        let length = packet.left.min(bytes.len());
        packet.left -= length;
        match packet.ends.take_if(|_| packet.left == 0) {
            Some(label) => Cut::Message(length, label),
            None => Cut::Part(length),
        }
    }
}

/// The front of a payload of this length, once it has come.
pub fn front(bytes: &[u8], length: usize) -> Option<&[u8]> {
    bytes.get(..length.min(INSPECTED_BYTES))
}
