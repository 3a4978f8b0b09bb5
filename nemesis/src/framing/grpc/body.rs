//! Gathers what one side sends on one stream, and finds where each gRPC message in it ends.

use std::io::Read;

use flate2::read::{GzDecoder, ZlibDecoder};

use crate::framing::packet::INSPECTED_BYTES;

/// A byte that says whether the message is compressed, and four of length.
const PREFIX_BYTES: usize = 5;

/// The front of a message.
#[derive(Default)]
pub struct Payload {
    pub bytes: Vec<u8>,
    /// There was more than `bytes`.
    pub is_front: bool,
}

impl Payload {
    pub fn add(&mut self, bytes: &[u8]) {
        let room = INSPECTED_BYTES - self.bytes.len();
        self.bytes.extend(&bytes[..bytes.len().min(room)]);
        self.is_front |= bytes.len() > room;
    }

    /// Undoes `gzip` or `deflate`. Any other compression stays, and shows as hex.
    fn decompressed(self) -> Self {
        let reader: Box<dyn Read> = match self.bytes[..] {
            [0x1f, 0x8b, ..] => Box::new(GzDecoder::new(&self.bytes[..])),
            _ => Box::new(ZlibDecoder::new(&self.bytes[..])),
        };
        let mut bytes = Vec::new();
        let has_failed = reader.take(INSPECTED_BYTES as u64).read_to_end(&mut bytes).is_err();
        match has_failed && bytes.is_empty() {
            true => self,
            false => Self { is_front: has_failed || bytes.len() == INSPECTED_BYTES, bytes },
        }
    }
}

#[derive(Default)]
pub struct MessageReader {
    prefix: Vec<u8>,
    /// How many bytes have come after the prefix.
    received: usize,
    payload: Payload,
}

impl MessageReader {
    /// Takes bytes off the front of `data`, until they complete a message or run out.
    pub fn read(&mut self, data: &mut &[u8]) -> Option<Payload> {
        self.prefix.extend(data.split_off(..data.len().min(PREFIX_BYTES - self.prefix.len()))?);
        let &[compression, length @ ..] = self.prefix.first_chunk::<PREFIX_BYTES>()?;
        let left = u32::from_be_bytes(length) as usize - self.received;
        let piece = data.split_off(..data.len().min(left))?;
        self.received += piece.len();
        self.payload.add(piece);
        let payload = (piece.len() == left).then(|| std::mem::take(self).payload)?;
        Some(if compression == 0 { payload } else { payload.decompressed() })
    }
}
