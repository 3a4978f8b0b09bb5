//! Framings cut a stream of bytes into messages and name them. They never change a byte.
//! A new framing is a module with a [`Decoder`], listed in [`Framing`] and [`Wire::decoder`].

mod burst;
mod grpc;
mod headers;
mod http;
mod ids;
mod json;
mod json_lines;
mod length_prefixed;
mod mongodb;
mod mysql;
mod packet;
mod postgres;
mod sql;
mod text;
mod tls;

use std::fmt::Display;
use std::rc::Rc;

use serde::Deserialize;

use crate::Name;
pub(crate) use burst::Bursts;
pub use headers::is_quotable_header;
use packet::Packets;
pub use text::LONGEST_TEXT;
pub(crate) use tls::is_client_hello;

/// A longer message is passed on as raw bytes.
pub(crate) const LONGEST_MESSAGE: usize = 16 << 20;
/// A connection with more unanswered requests goes on as a raw one.
const MAX_PIPELINED: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Framing {
    #[default]
    Raw,
    JsonLines,
    LengthPrefixed,
    Http,
    Postgres,
    Mysql,
    Grpc,
    Mongodb,
}

impl Framing {
    /// Whether a connection still parses after a message is dropped, duplicated or reordered.
    /// HTTP/2 does not: its header compression and flow control count on every frame.
    pub fn has_separable_messages(self) -> bool {
        !matches!(self, Self::Raw | Self::Grpc)
    }
}

#[cfg(any(test, fuzzing))]
impl Framing {
    /// For tests and fuzzing. Add to the end, since the fuzzer's seeds choose by position.
    pub const ALL: &[Self] = &[
        Self::JsonLines,
        Self::LengthPrefixed,
        Self::Http,
        Self::Postgres,
        Self::Mysql,
        Self::Raw,
        Self::Grpc,
        Self::Mongodb,
    ];
}

/// How the connections to a node are framed.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Wire {
    pub framing: Framing,
    /// The field that names a message. Dots lead into nested objects.
    pub kind: Option<String>,
    /// The field that names its transaction.
    pub txn: Option<String>,
    /// The size of a length prefix, 4 by default.
    pub length_bytes: Option<u8>,
    pub little_endian: bool,
}

/// What a framing knows of a message.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Label {
    pub kind: Name,
    /// The broader kind that this one adds to, such as `burst`. Triggers match it by either.
    pub refines: Option<Name>,
    pub txn: Option<u64>,
    /// It is a reply that says that its request failed.
    pub is_error: bool,
    /// Which of the connection's concurrent exchanges it is part of, or 0 if there is only one.
    pub stream: u32,
    /// Its contents in words, where its bytes would not show them.
    pub text: Option<String>,
}

/// What lies at the front of a stream. Lengths are never zero.
#[derive(Debug, PartialEq)]
pub(crate) enum Cut {
    /// A message, or the end of one that began with parts.
    Message(usize, Label),
    /// Bytes of a message that goes on. The decoder does not see them again.
    Part(usize),
    /// A part to pass on at once, since the sender waits for an answer before it sends the rest.
    /// The rest may never come, so it has a label of its own.
    UrgentPart(usize, Label),
    /// A part of a message that may be an endless stream, and its label so far.
    StreamStart(usize, Label),
    /// Bytes that fit the framing but are no message, such as a blank line.
    Filler(usize),
    /// Bytes that do not parse, after which the framing may resume.
    Junk(usize),
    /// The rest of the connection cannot be framed.
    Lost(Unframed),
    Incomplete,
}

impl Cut {
    const LOST: Self = Self::Lost(Unframed::Unparsed);
}

/// Why bytes go on without a framing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unframed {
    Unparsed,
    Encrypted,
    Compressed,
}

/// The framing state of one connection.
pub(crate) trait Decoder {
    /// Looks at what `side` has sent since the last cut, which is never empty. Side 0 is the
    /// caller.
    fn cut(&mut self, side: usize, bytes: &[u8]) -> Cut;
}

impl Wire {
    pub(crate) fn decoder(self: &Rc<Self>) -> Option<Box<dyn Decoder>> {
        let wire = Rc::clone(self);
        match self.framing {
            Framing::Raw => None,
            Framing::JsonLines => Some(Box::new(json_lines::JsonLines::new(wire))),
            Framing::LengthPrefixed => Some(Box::new(length_prefixed::LengthPrefixed(wire))),
            Framing::Http => Some(Box::new(http::Http::new(wire))),
            Framing::Postgres => Some(Box::<Packets<postgres::Postgres>>::default()),
            Framing::Mysql => Some(Box::<Packets<mysql::Mysql>>::default()),
            Framing::Grpc => Some(Box::new(grpc::Grpc::new(wire))),
            Framing::Mongodb => Some(Box::new(Packets::new(mongodb::Mongodb::new(wire)))),
        }
    }
}

impl Label {
    /// For a message that does not say what it is.
    fn plain(side: usize) -> Self {
        Self::named(["message", "reply"][side])
    }

    pub(crate) fn named(kind: &'static str) -> Self {
        Self { kind: Name::new_static(kind), ..Self::default() }
    }

    /// For raw bytes of which nothing is known.
    pub(crate) fn burst() -> Self {
        Self::named("burst")
    }

    /// Adds a detail to the kind. A trigger that names the kind without it still matches.
    fn refined(self, detail: impl Display) -> Self {
        let kind = smol_str::format_smolstr!("{} {detail}", self.kind);
        Self { kind, refines: self.refines.or(Some(self.kind)), ..self }
    }

    /// For a reply to this message.
    fn answer(&self, how: impl Display) -> Self {
        let kind = smol_str::format_smolstr!("{} {how}", self.kind);
        Self { kind, txn: self.txn, stream: self.stream, ..Self::default() }
    }

    /// For a database's final reply to a request, or for one that it sends without a request.
    fn outcome(request: Option<Self>, has_failed: bool) -> Self {
        let label = match (request, has_failed) {
            (Some(request), true) => request.answer("error"),
            (Some(request), false) => request.answer("ok"),
            (None, true) => Self::named("error"),
            (None, false) => Self::plain(1),
        };
        Self { is_error: has_failed, ..label }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(framing: Framing, kind: &str, bytes: &[u8]) -> Cut {
        let wire =
            Wire { framing, kind: Some(kind.into()), txn: Some("id".into()), ..Wire::default() };
        Rc::new(wire).decoder().unwrap().cut(0, bytes)
    }

    fn message(length: usize, kind: &str, txn: Option<u64>) -> Cut {
        Cut::Message(length, Label { kind: kind.into(), txn, ..Label::default() })
    }

    #[test]
    fn a_json_line_is_named_by_its_fields() {
        let cases: [(&str, &str, &str, Option<u64>); 6] = [
            ("op", r#"{"id": 41, "x": {"op": "no"}, "op": "commit"}"#, "commit", Some(41)),
            ("op", r#"{"op": 7, "id": "tx-41"}"#, "7", Some(41)),
            ("op", r#"{"op": "a", "id": "9f-41"}"#, "a", None),
            ("body.type", r#"{"body": {"type": "vote"}, "id": null}"#, "vote", None),
            ("op", r#"{"ok": true, "id": 3}"#, "message", Some(3)),
            ("op", r#"{"Prepare": {"id": 5}}"#, "Prepare", Some(5)),
        ];
        for (field, line, kind, txn) in cases {
            let bytes = format!("{line}\r\n{{");
            assert_eq!(
                cut(Framing::JsonLines, field, bytes.as_bytes()),
                message(line.len() + 2, kind, txn)
            );
        }
    }

    #[test]
    fn what_cannot_become_json_is_not_waited_for() {
        assert_eq!(cut(Framing::JsonLines, "op", b"{\"op\""), Cut::Incomplete);
        assert_eq!(cut(Framing::JsonLines, "op", b"\x16\x03hello"), Cut::Junk(7));
        assert_eq!(cut(Framing::JsonLines, "op", b"{oops\n{}\n"), Cut::Junk(6));
        assert_eq!(cut(Framing::JsonLines, "op", b"\n{}\n"), Cut::Filler(1));
    }

    #[test]
    fn a_length_prefix_frames_json_and_binary_alike() {
        let framing = Framing::LengthPrefixed;
        assert_eq!(cut(framing, "op", b"\0\0\0\x0a{\"op\":\"a\"}\0"), message(14, "a", None));
        assert_eq!(cut(framing, "op", b"\0\0\0\x02\xff\xfe"), message(6, "message", None));
        assert_eq!(cut(framing, "op", b"\0\0\0\x02\xff"), Cut::Incomplete);
        assert_eq!(cut(framing, "op", b"GET / HTTP"), Cut::LOST);
    }
}
