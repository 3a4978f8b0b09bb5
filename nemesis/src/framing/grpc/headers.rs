//! Decodes the header blocks that one side of a connection sends, and keeps what names a message.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use percent_encoding::percent_decode;

use crate::framing::ids;
use crate::framing::is_quotable_header;
use crate::framing::text::{LONGEST_TEXT, Text};

/// A connection with a longer block, or a larger compression table, goes on as a raw one.
const LONGEST_BLOCK: usize = 1 << 20;
/// The rest of a longer method, path or status is cut off.
const LONGEST_NAME: usize = 1024;

#[derive(Default)]
pub struct Headers {
    pub method: String,
    pub path: String,
    pub is_grpc: bool,
    pub http_status: Option<u16>,
    pub grpc_status: Option<usize>,
    /// The number in the header that `[wire] txn` names.
    pub txn: Option<u64>,
    /// `grpc-message` and the application's own headers, each as ` name:"value"`.
    pub metadata: String,
}

pub struct HeaderReader {
    hpack: loona_hpack::Decoder<'static>,
    /// The pieces so far of a block that goes on in `CONTINUATION` frames.
    block: Vec<u8>,
}

impl Default for HeaderReader {
    fn default() -> Self {
        let mut hpack = loona_hpack::Decoder::new();
        hpack.set_max_allowed_table_size(LONGEST_BLOCK);
        Self { hpack, block: Vec::new() }
    }
}

impl HeaderReader {
    /// `None` if the block has grown too long.
    pub fn add(&mut self, piece: &[u8]) -> Option<()> {
        (self.block.len() + piece.len() <= LONGEST_BLOCK).then(|| self.block.extend(piece))
    }

    /// Decodes the block. After `None`, no later block can be decoded either.
    pub fn finish(&mut self, txn_header: Option<&str>) -> Option<Headers> {
        let (mut headers, mut metadata) = (Headers::default(), Text::new(LONGEST_TEXT / 2));
        let block = std::mem::take(&mut self.block);
        let decoded = self.hpack.decode_with_cb(&block, |name, value| {
            let (name, value) = (shorten(&name), &value[..value.len().min(LONGEST_NAME)]);
            if txn_header.is_some_and(|wanted| wanted.eq_ignore_ascii_case(&name)) {
                headers.txn = ids::likely_number_in(value);
            }
            match name.as_str() {
                ":method" => headers.method = shorten(value),
                ":path" => headers.path = shorten(value),
                ":status" => headers.http_status = shorten(value).parse().ok(),
                "grpc-status" => headers.grpc_status = shorten(value).parse().ok(),
                "content-type" => headers.is_grpc = is_grpc(value),
                _ => show(&mut metadata, &name, value),
            }
        });
        decoded.ok().map(|()| Headers { metadata: metadata.finish(), ..headers })
    }
}

fn shorten(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_NAME)]).into()
}

/// `application/grpc-web` is not: it has its status in the body.
fn is_grpc(content_type: &[u8]) -> bool {
    content_type.strip_prefix(b"application/grpc").is_some_and(|rest| !rest.starts_with(b"-"))
}

fn show(text: &mut Text, name: &str, value: &[u8]) {
    let is_message = name == "grpc-message";
    if value.is_empty() || !(is_message || is_quotable_header(name)) {
        return;
    }
    text.push(format_args!(" {name}:"));
    if is_message {
        text.push_string(&percent_decode(value).collect::<Vec<_>>());
    } else if let Some(bytes) = name.ends_with("-bin").then(|| binary(value)).flatten() {
        // In hex, an id looks the same here as in a body.
        text.push_hex(&bytes);
    } else {
        text.push_string(value);
    }
}

/// Binary metadata is in base64. Between peers built on gRPC's C core it follows a zero byte.
fn binary(value: &[u8]) -> Option<Vec<u8>> {
    match value {
        [0, bytes @ ..] => Some(bytes.into()),
        _ => STANDARD_NO_PAD.decode(shorten(value).trim_end_matches('=')).ok(),
    }
}
