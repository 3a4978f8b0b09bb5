//! Encodings of text: any saved text as UTF-8 without a byte-order mark, and a command for a shell.

use std::io::{self, Chain, Cursor, Read};

use itertools::Itertools;

const BUFFER_BYTES: u64 = 64 << 10;
const MARK: &[u8] = "\u{feff}".as_bytes();

/// A stream whose first bytes have been looked at, and can still be read.
pub type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

/// Gives up to `count` first bytes, and the whole stream.
pub fn peek<R: Read>(mut input: R, count: u64) -> io::Result<(Vec<u8>, Peeked<R>)> {
    let mut start = Vec::new();
    input.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

/// UTF-16 is known by its mark, or by the zero half of its first character.
pub fn utf8(input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let (start, mut input) = peek(input, MARK.len() as u64)?;
    let (unit, mark): (Option<Unit>, usize) = match start[..] {
        [0xff, 0xfe, ..] => (Some(u16::from_le_bytes), 2),
        [0xfe, 0xff, ..] => (Some(u16::from_be_bytes), 2),
        [1..=255, 0, ..] => (Some(u16::from_le_bytes), 0),
        [0, 1..=255, ..] => (Some(u16::from_be_bytes), 0),
        _ => (None, if start == MARK { MARK.len() } else { 0 }),
    };
    input.get_mut().0.set_position(mark as u64);
    Ok(match unit {
        Some(unit) => {
            Box::new(Utf16 { input, unit, bytes: Vec::new(), text: Cursor::default(), line: 1 })
        }
        None => Box::new(input),
    })
}

type Unit = fn([u8; 2]) -> u16;

/// Half a character at the very end is dropped, since that is how a crash cuts a file.
/// `encoding_rs_io` would replace damage in silence, where this names its line.
struct Utf16<R> {
    input: R,
    unit: Unit,
    /// Read, and not yet decoded.
    bytes: Vec<u8>,
    text: Cursor<String>,
    line: usize,
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let given = self.text.read(into)?;
            if given > 0
                || self.input.by_ref().take(BUFFER_BYTES).read_to_end(&mut self.bytes)? == 0
            {
                return Ok(given);
            }
            let mut units: Vec<u16> =
                self.bytes.as_chunks().0.iter().map(|&pair| (self.unit)(pair)).collect();
            units.pop_if(|last| (0xd800..0xdc00).contains(last));
            self.bytes.drain(..units.len() * 2);
            let mut text = String::new();
            for decoded in char::decode_utf16(units) {
                let damaged =
                    |_| io::Error::other(format!("line {}: this is damaged UTF-16", self.line));
                let character = decoded.map_err(damaged)?;
                self.line += usize::from(character == '\n');
                text.push(character);
            }
            self.text = Cursor::new(text);
        }
    }
}

/// A command as it could be typed into a shell. `shlex` would quote each `a=b` and `a,b` too.
pub fn quoted(command: &[String]) -> String {
    let quote = |word: &String| {
        let plain = !word.is_empty()
            && word.chars().all(|c| c.is_alphanumeric() || "/.,:=_-+@%".contains(c));
        if plain { word.clone() } else { format!("'{}'", word.replace('\'', r"'\''")) }
    };
    command.iter().map(quote).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: Vec<u8>) -> io::Result<String> {
        io::read_to_string(utf8(Cursor::new(bytes))?)
    }

    #[test]
    fn every_encoding_gives_the_same_text_across_buffers() {
        let text = "{".to_owned() + &"é\n😀".repeat(40_001) + &"😀".repeat(40_000);
        for marked in [text.clone(), format!("\u{feff}{text}")] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert!(decoded(marked.encode_utf16().flat_map(order).collect()).unwrap() == text);
            }
            assert!(decoded(marked.into_bytes()).unwrap() == text);
        }
    }

    #[test]
    fn half_a_character_is_damage_unless_it_ends_the_file() {
        assert_eq!(decoded(b"a\0\x3d\xd8\0".into()).unwrap(), "a");
        let error = decoded(b"a\0\n\0\x3d\xd8b\0".into()).unwrap_err();
        assert_eq!(error.to_string(), "line 2: this is damaged UTF-16");
    }
}
