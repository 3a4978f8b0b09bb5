//! What the history quotes of a message: the part that a person can read.

use memchr::memmem;

const EXCERPT_BYTES: usize = 160;
/// How far into a message text is looked for.
const SEARCH_BYTES: usize = 2048;
/// Shorter runs of letters in a binary message are likely to be chance.
const SHORTEST_WORD: usize = 3;
const HEX_BYTES: usize = 24;

/// Text as it is, an HTTP message without its headers, and of anything else the words, or else hex.
pub fn excerpt(message: &[u8]) -> String {
    let bytes = message[..message.len().min(SEARCH_BYTES)].trim_ascii_end();
    let is_binary = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    let text = if let Some((start_line, body)) = http_parts(bytes) {
        [start_line, b" ", body].concat()
    } else if bytes.iter().take(EXCERPT_BYTES).any(is_binary) {
        let runs = bytes.split(|byte| !matches!(byte, b' '..=b'~'));
        let words: Vec<_> = runs.filter(|run| run.len() >= SHORTEST_WORD).collect();
        if words.is_empty() {
            let hex = message.iter().take(HEX_BYTES).map(|byte| format!("{byte:02x}"));
            return hex.collect::<Vec<_>>().join(" ");
        }
        words.join(&b" | "[..])
    } else {
        return start_of(bytes);
    };
    start_of(&text)
}

fn start_of(text: &[u8]) -> String {
    String::from_utf8_lossy(text[..text.len().min(EXCERPT_BYTES)].trim_ascii_end()).into()
}

fn http_parts(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let start_line = &bytes[..memchr::memchr(b'\r', bytes)?];
    memmem::find(start_line, b"HTTP/1.")?;
    Some((start_line, memmem::find(bytes, b"\r\n\r\n").map_or(&[], |end| &bytes[end + 4..])))
}

#[cfg(test)]
mod tests {
    use super::excerpt;

    #[test]
    fn each_kind_of_message_is_quoted_readably() {
        assert_eq!(excerpt("{\"op\":\"é\"}\n".as_bytes()), "{\"op\":\"é\"}");
        assert_eq!(excerpt(b"PUT /t/4 HTTP/1.1\r\nHost: x\r\n\r\n{}"), "PUT /t/4 HTTP/1.1 {}");
        assert_eq!(excerpt(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"), "GET / HTTP/1.1");
        assert_eq!(excerpt(b"E\0\0\0\x17ERROR\0no such table\0"), "ERROR | no such table");
        assert_eq!(excerpt(b"\x07\0\xff "), "07 00 ff 20");
    }
}
