//! Finds the end of an HTTP/1 body, by RFC 9112, section 6. `httparse` reads only heads and sizes.

use httparse::{Header, Status};

use super::LONGEST_HEAD;
use crate::framing::Cut;

/// The most bytes in the line before a chunk.
const LONGEST_SIZE_LINE: usize = 1024;

/// What comes next in a body.
#[derive(Clone, Copy, PartialEq)]
pub enum Body {
    Done,
    /// So many bytes, which are the last.
    Counted(u64),
    UntilClose,
    ChunkSize,
    /// So many bytes of a chunk.
    Chunk(u64),
    ChunkEnd,
    /// How many bytes of trailers have passed, and whether their last line has any text yet.
    Trailers(usize, bool),
}

impl Body {
    /// The body that the headers announce, or else `otherwise`. `None` if they make no sense.
    pub fn announced(headers: &[Header], otherwise: Self) -> Option<Self> {
        let last_of = |name| last_element(headers, name);
        if let Some(coding) = last_of("transfer-encoding") {
            return match coding.eq_ignore_ascii_case(b"chunked") {
                true => Some(Self::ChunkSize),
                false => Some(otherwise).filter(|&body| body == Self::UntilClose),
            };
        }
        let Some(length) = last_of("content-length") else { return Some(otherwise) };
        let length = str::from_utf8(length).ok()?.parse().ok()?;
        Some(if length == 0 { Self::Done } else { Self::Counted(length) })
    }

    /// Moves past some of the bytes. Says how many, and whether they are content.
    pub fn advance(&mut self, bytes: &[u8]) -> Result<(usize, bool), Cut> {
        let is_content = matches!(self, Self::Counted(_) | Self::Chunk(_) | Self::UntilClose);
        let length;
        (length, *self) = match *self {
            Self::Done | Self::UntilClose => (bytes.len(), *self),
            Self::Counted(left) if left <= bytes.len() as u64 => (left as usize, Self::Done),
            Self::Counted(left) => (bytes.len(), Self::Counted(left - bytes.len() as u64)),
            Self::Chunk(left) if left <= bytes.len() as u64 => (left as usize, Self::ChunkEnd),
            Self::Chunk(left) => (bytes.len(), Self::Chunk(left - bytes.len() as u64)),
            Self::ChunkSize => match httparse::parse_chunk_size(bytes) {
                Ok(Status::Complete((length, 0))) => (length, Self::Trailers(0, false)),
                Ok(Status::Complete((length, size))) => (length, Self::Chunk(size)),
                Ok(Status::Partial) if bytes.len() < LONGEST_SIZE_LINE => {
                    return Err(Cut::Incomplete);
                }
                _ => return Err(Cut::LOST),
            },
            Self::ChunkEnd => match bytes[0] {
                b'\r' => (1, Self::ChunkEnd),
                b'\n' => (1, Self::ChunkSize),
                _ => return Err(Cut::LOST),
            },
            Self::Trailers(LONGEST_HEAD.., _) => return Err(Cut::LOST),
            Self::Trailers(passed, has_text) => match bytes[0] {
                b'\n' if !has_text => (1, Self::Done),
                b'\n' => (1, Self::Trailers(passed + 1, false)),
                byte => (1, Self::Trailers(passed + 1, has_text || byte != b'\r')),
            },
        };
        Ok((length, is_content))
    }
}

/// The headers of one name make one list, in which empty elements do not count.
fn last_element<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    let named = headers.iter().filter(|header| header.name.eq_ignore_ascii_case(name));
    let elements = named.flat_map(|header| header.value.split(|&byte| byte == b','));
    elements.map(<[u8]>::trim_ascii).rfind(|element| !element.is_empty())
}
