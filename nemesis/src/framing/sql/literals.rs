//! Decodes the ways in which SQL spells the bytes of a string.

use std::borrow::Cow;

/// The bytes that digits in base 2 or 16 spell. Zeros are added in front to fill the first byte.
pub fn from_digits(digits: &[u8], base: u32) -> Option<Vec<u8>> {
    let byte = |digits: &[u8]| {
        let add = |sum, &digit: &u8| Some(sum * base + char::from(digit).to_digit(base)?);
        u8::try_from(digits.iter().try_fold(0, add)?).ok()
    };
    digits.rchunks((u8::BITS / base.ilog2()) as usize).rev().map(byte).collect()
}

/// PostgreSQL writes binary data as `\x00ff`.
pub fn from_bytea(text: &[u8]) -> Cow<'_, [u8]> {
    let decoded = text.strip_prefix(b"\\x").and_then(|digits| from_digits(digits, 16));
    decoded.map_or(text.into(), Cow::from)
}

/// The inside of a string, without its doubled quotes and, if it has them, its backslashes.
pub fn unescape(inside: &[u8], quote: u8, has_escapes: bool) -> Cow<'_, [u8]> {
    if memchr::memchr2(quote, b'\\', inside).is_none() {
        return inside.into();
    }
    let (mut rest, mut bytes) = (inside.iter().copied(), Vec::new());
    while let Some(byte) = rest.next() {
        let is_escape = byte == quote || (has_escapes && byte == b'\\');
        bytes.extend(match is_escape.then(|| rest.next()) {
            None => Some(byte),
            Some(Some(b'0')) => Some(0),
            Some(Some(b'b')) => Some(0x08),
            Some(Some(b'n')) => Some(b'\n'),
            Some(Some(b'r')) => Some(b'\r'),
            Some(Some(b't')) => Some(b'\t'),
            Some(Some(b'Z')) => Some(0x1a),
            Some(itself) => itself,
        });
    }
    bytes.into()
}
