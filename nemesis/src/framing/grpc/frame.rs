//! Reads the frames of HTTP/2 (RFC 9113). The `h2` crate keeps its frame reader private.

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
pub const SETTINGS: u8 = 4;
pub const PUSH_PROMISE: u8 = 5;
pub const CONTINUATION: u8 = 9;

const END_STREAM: u8 = 0x01;
const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;

const HEAD_BYTES: usize = 9;

/// The error codes of `RST_STREAM`, from 0.
const RESET_CODES: [&str; 14] = [
    "NO_ERROR",
    "PROTOCOL_ERROR",
    "INTERNAL_ERROR",
    "FLOW_CONTROL_ERROR",
    "SETTINGS_TIMEOUT",
    "STREAM_CLOSED",
    "FRAME_SIZE_ERROR",
    "REFUSED_STREAM",
    "CANCEL",
    "COMPRESSION_ERROR",
    "CONNECT_ERROR",
    "ENHANCE_YOUR_CALM",
    "INADEQUATE_SECURITY",
    "HTTP_1_1_REQUIRED",
];

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub kind: u8,
    flags: u8,
    pub stream: u32,
    payload: &'a [u8],
}

/// The complete frames at the front of these bytes.
pub fn frames(mut bytes: &[u8]) -> impl Iterator<Item = Frame<'_>> {
    std::iter::from_fn(move || {
        let (&[high, middle, low, kind, flags, stream @ ..], rest) =
            bytes.split_first_chunk::<HEAD_BYTES>()?;
        let payload;
        (payload, bytes) =
            rest.split_at_checked(u32::from_be_bytes([0, high, middle, low]) as usize)?;
        Some(Frame { kind, flags, stream: u32::from_be_bytes(stream) & (u32::MAX >> 1), payload })
    })
}

impl<'a> Frame<'a> {
    /// With its head.
    pub fn length(&self) -> usize {
        HEAD_BYTES + self.payload.len()
    }

    pub fn ends_stream(&self) -> bool {
        matches!(self.kind, DATA | HEADERS) && self.flags & END_STREAM != 0
    }

    pub fn ends_headers(&self) -> bool {
        self.flags & END_HEADERS != 0
    }

    /// The data or the piece of a header block that it carries, and how far into the frame that
    /// begins. `None` if the frame is too short for its padding.
    pub fn content(&self) -> Option<(usize, &'a [u8])> {
        let is_padded = self.kind != CONTINUATION && self.flags & PADDED != 0;
        let padding = if is_padded { usize::from(*self.payload.first()?) } else { 0 };
        let start = usize::from(is_padded)
            + match self.kind {
                HEADERS if self.flags & PRIORITY != 0 => 5,
                PUSH_PROMISE => 4,
                _ => 0,
            };
        let end = self.payload.len().checked_sub(padding)?;
        Some((HEAD_BYTES + start, self.payload.get(start..end)?))
    }

    /// Why an `RST_STREAM` was sent.
    pub fn reset_code(&self) -> Option<&'static str> {
        RESET_CODES.get(u32::from_be_bytes(self.payload.try_into().ok()?) as usize).copied()
    }
}
