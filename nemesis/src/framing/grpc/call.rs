//! One stream of a connection: a gRPC call or a plain HTTP exchange, and the names of its messages.

use super::body::{MessageReader, Payload};
use super::headers::Headers;
use super::protobuf;
use crate::Name;
use crate::framing::Label;
use crate::framing::http::route;
use crate::framing::text::{LONGEST_TEXT, Text};

/// The status codes of gRPC, from 0.
const STATUSES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

pub struct Call {
    /// Its method, transaction and stream.
    label: Label,
    is_grpc: bool,
    /// What each side has sent. Side 0 is the caller.
    pub sides: [Sent; 2],
    http_status: Option<u16>,
    grpc_status: Option<usize>,
}

#[derive(Default)]
pub struct Sent {
    metadata: String,
    reader: MessageReader,
    /// How many gRPC messages.
    pub messages: u64,
    /// What to show when the side ends: a plain HTTP body, or the one message of a reply.
    pub body: Option<Payload>,
    pub has_ended: bool,
}

impl Call {
    pub fn new(stream: u32, headers: Headers, txn_field: Option<&str>) -> Self {
        let label = match headers.is_grpc {
            true => Label { kind: headers.path.trim_start_matches('/').into(), ..Label::default() },
            false => route::label(&headers.method, &headers.path, &[], txn_field),
        };
        Self {
            label: Label { stream, txn: headers.txn.or(label.txn), ..label },
            is_grpc: headers.is_grpc,
            sides: [Sent { metadata: headers.metadata, ..Sent::default() }, Sent::default()],
            http_status: None,
            grpc_status: None,
        }
    }

    pub fn method(&self) -> &Name {
        &self.label.kind
    }

    /// Takes the headers or trailers of the reply.
    pub fn add_reply_headers(&mut self, headers: Headers) {
        if headers.http_status.is_some() {
            self.http_status = headers.http_status;
            self.sides[1].metadata.clear();
        }
        self.grpc_status = headers.grpc_status;
        // Trailers go first, since they explain a failure.
        self.sides[1].metadata.insert_str(0, &headers.metadata);
    }

    /// Takes bytes off the front of `data`, until they complete a gRPC message or run out.
    pub fn read(&mut self, side: usize, data: &mut &[u8]) -> Option<Payload> {
        let sent = &mut self.sides[side];
        // A reply with another status than 200 is the error page of some proxy.
        if !self.is_grpc || (side == 1 && self.http_status != Some(200)) {
            if !data.is_empty() {
                sent.body.get_or_insert_default().add(data);
            }
            return None;
        }
        sent.reader.read(data).inspect(|_| sent.messages += 1)
    }

    /// Names a gRPC message that is not the whole reply.
    pub fn message(&mut self, side: usize, payload: &Payload, txn_field: Option<&str>) -> Label {
        let txn = txn_field.and_then(|path| protobuf::number_at(&payload.bytes, path));
        if side == 0 {
            self.label.txn = txn.or(self.label.txn);
        }
        let label = if side == 0 { self.label.clone() } else { self.label.answer("message") };
        Label { txn: txn.or(label.txn), text: self.text(side, Some(payload)), ..label }
    }

    /// Notes that the caller has sent everything. That is the request, if no message has been.
    pub fn end_request(&mut self) -> Option<Label> {
        let sent = &mut self.sides[0];
        let is_request = !std::mem::replace(&mut sent.has_ended, true) && sent.messages == 0;
        let body = sent.body.take();
        is_request.then(|| Label { text: self.text(0, body.as_ref()), ..self.label.clone() })
    }

    /// Names the end of the reply.
    pub fn reply(&self) -> Label {
        let (label, is_error) = match (self.grpc_status, self.http_status) {
            (Some(code), _) => {
                (self.label.answer(STATUSES.get(code).unwrap_or(&"UNKNOWN")), code != 0)
            }
            (None, Some(status)) => (self.label.answer(status), self.is_grpc || status >= 400),
            (None, None) => (self.label.answer("UNKNOWN"), true),
        };
        Label { is_error, text: self.text(1, self.sides[1].body.as_ref()), ..label }
    }

    /// Names an `RST_STREAM`.
    pub fn reset(&self, side: usize, code: Option<&str>) -> Label {
        let text = code.map(|code| format!("code:\"{code}\""));
        Label { is_error: side == 1, text, ..self.label.answer(["cancel", "reset"][side]) }
    }

    fn text(&self, side: usize, payload: Option<&Payload>) -> Option<String> {
        let mut metadata = Text::new(LONGEST_TEXT / 2);
        metadata.push(&self.sides[side].metadata);
        let metadata = metadata.finish();
        let mut text = Text::new(LONGEST_TEXT - metadata.len());
        match payload {
            Some(Payload { bytes, is_front }) if self.sides[side].messages > 0 => {
                protobuf::show(&mut text, bytes, *is_front);
            }
            Some(payload) => protobuf::show_opaque(&mut text, &payload.bytes),
            None => {}
        }
        Some((text.finish() + &metadata).trim_start().into())
    }
}
