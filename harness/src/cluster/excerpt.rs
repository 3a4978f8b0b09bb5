//! What the history quotes of a message: the part that a person can read, and in which a system's
//! own ids are sought.

use std::fmt::Write;

use indoubt_nemesis::{LONGEST_TEXT, is_quotable_header};
use memchr::memmem;

/// How far into a message text is looked for.
const SEARCH_BYTES: usize = 2048;
/// A message is binary if there is a control character among this many of its first bytes.
const SNIFFED_BYTES: usize = 160;
/// Shorter runs of letters in a binary message are likely to be chance.
const SHORTEST_WORD: usize = 3;
/// How much of a binary message is kept in hex, and how much of that stands for a missing text.
const HEX_BYTES: usize = 256;
const HEX_BYTES_AS_TEXT: usize = 24;

/// Text as it is, an HTTP message without HTTP's own or secret headers, and of anything else the words.
pub fn text(message: &[u8]) -> String {
    let bytes = message[..message.len().min(SEARCH_BYTES)].trim_ascii_end();
    if let Some(parts) = http_parts(bytes) {
        return start_of(&parts.join(&b' '));
    }
    if !is_binary(bytes) {
        return start_of(bytes);
    }
    let runs = bytes.split(|byte| !matches!(byte, b' '..=b'~'));
    let words: Vec<_> = runs.filter(|run| run.len() >= SHORTEST_WORD).collect();
    if words.is_empty() {
        let hex = message.iter().take(HEX_BYTES_AS_TEXT).map(|byte| format!("{byte:02x}"));
        return hex.collect::<Vec<_>>().join(" ");
    }
    start_of(&words.join(&b" | "[..]))
}

/// The first bytes of a binary message. Empty for any other.
pub fn hex(message: &[u8]) -> String {
    let mut hex = String::new();
    if is_binary(message) {
        message.iter().take(HEX_BYTES).for_each(|byte| _ = write!(hex, "{byte:02x}"));
    }
    hex
}

fn is_binary(bytes: &[u8]) -> bool {
    let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    bytes.iter().take(SNIFFED_BYTES).any(is_control)
}

fn start_of(text: &[u8]) -> String {
    String::from_utf8_lossy(text[..text.len().min(LONGEST_TEXT)].trim_ascii_end()).into()
}

/// The first line, the body, and the headers of the application.
fn http_parts(bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let start_line = &bytes[..memchr::memchr(b'\r', bytes)?];
    memmem::find(start_line, b"HTTP/1.")?;
    let end = memmem::find(bytes, b"\r\n\r\n");
    let (head, body) = end.map_or((bytes, &[][..]), |end| (&bytes[..end], &bytes[end + 4..]));
    let headers = head.split(|&byte| byte == b'\n').skip(1).map(<[u8]>::trim_ascii);
    let own = headers.filter(|header| {
        let name = header.split(|&byte| byte == b':').next().unwrap_or_default();
        is_quotable_header(&String::from_utf8_lossy(name))
    });
    Some([start_line, body].into_iter().chain(own).filter(|part| !part.is_empty()).collect())
}

#[cfg(test)]
mod tests {
    use super::{hex, text};

    #[test]
    fn each_kind_of_message_is_quoted_readably() {
        assert_eq!(text("{\"op\":\"é\"}\n".as_bytes()), "{\"op\":\"é\"}");
        assert_eq!(text(b"PUT /t/4 HTTP/1.1\r\nHost: x\r\n\r\n{}"), "PUT /t/4 HTTP/1.1 {}");
        assert_eq!(text(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"), "GET / HTTP/1.1");
        assert_eq!(
            text(b"GET / HTTP/1.1\r\nX-Api-Key: a\r\nXid: 7\r\n\r\n"),
            "GET / HTTP/1.1 Xid: 7"
        );
        assert_eq!(text(b"E\0\0\0\x17ERROR\0no such table\0"), "ERROR | no such table");
        assert_eq!(text(b"\x07\0\xff "), "07 00 ff 20");
        assert_eq!([hex(b"\x07\0\xff "), hex(b"plain\n")], ["0700ff20", ""]);
    }
}
