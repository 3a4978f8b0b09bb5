//! gRPC and plain HTTP/2, in constructed frames and in recordings.

use super::labels::assert_has;
use super::*;

const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;
const NOTHING: [&str; 0] = [];

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u32).to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// Encodes `name=value` pairs without compression.
fn block(headers: &str) -> Vec<u8> {
    let literal = |(name, value): (&str, &str)| {
        [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
    };
    headers.split(' ').filter_map(|header| header.split_once('=')).flat_map(literal).collect()
}

fn headers(stream: u32, flags: u8, headers: &str) -> Vec<u8> {
    frame(1, END_HEADERS | flags, stream, &block(headers))
}

fn call(stream: u32, method: &str) -> Vec<u8> {
    headers(stream, 0, &format!(":method=POST :path=/{method} content-type=application/grpc"))
}

/// A gRPC message whose field 1 is this number.
fn message(number: u8) -> [u8; 7] {
    [0, 0, 0, 0, 2, 0x08, number]
}

fn request(stream: u32, method: &str) -> Vec<u8> {
    [call(stream, method), frame(0, END_STREAM, stream, &message(7))].concat()
}

fn reply_start(stream: u32, number: u8) -> Vec<u8> {
    [headers(stream, 0, ":status=200"), frame(0, 0, stream, &message(number))].concat()
}

fn ok(stream: u32) -> Vec<u8> {
    headers(stream, END_STREAM, "grpc-status=0")
}

fn begin(mut tap: Tap) -> Tap {
    assert_eq!(tap.labels(1, frame(4, 0, 0, b"")), NOTHING);
    assert_eq!(tap.labels(0, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), NOTHING);
    tap
}

fn connected() -> Tap {
    begin(Tap::new(Framing::Grpc))
}

#[test]
fn interleaved_calls_are_named_where_each_is_complete() {
    let mut tap = connected();
    let ping = frame(6, 0, 0, &[0; 8]);
    let start = [call(1, "a/Slow"), frame(0, 0, 1, &message(1)[..3]), ping];
    assert_eq!(tap.labels(0, start.concat()), NOTHING);
    let rest = [request(3, "a/Fast"), frame(0, END_STREAM, 1, &message(1)[3..])];
    assert_eq!(tap.labels(0, rest.concat()), ["[3] a/Fast {1:7}", "[1] a/Slow {1:1}"]);
    let replies = [reply_start(3, 4), reply_start(1, 2), ok(1), ok(3)];
    assert_eq!(tap.labels(1, replies.concat()), ["[1] a/Slow OK {1:2}", "[3] a/Fast OK {1:4}"]);
}

#[test]
fn continuations_padding_and_priority_are_read_through() {
    let mut tap = connected();
    let block = block(":method=POST :path=/a/B content-type=application/grpc+proto id=tx-41");
    let first = [&[2][..], &[9; 5], &block[..11], &[0; 2]].concat();
    let data = [&[3][..], &message(1), &message(2), &[0; 3]].concat();
    let frames =
        [frame(1, 0x28, 1, &first), frame(9, END_HEADERS, 1, &block[11..]), frame(0, 8, 1, &data)];
    assert_eq!(
        tap.labels(0, frames.concat()),
        [r#"[1] a/B #41 {1:1} id:"tx-41""#, r#"[1] a/B #41 {1:2} id:"tx-41""#]
    );
}

#[test]
fn an_empty_frame_that_ends_a_request_goes_with_its_message() {
    let mut tap = connected();
    tap.labels(0, call(1, "a/B"));
    let frames =
        tap.frames(0, [frame(0, 0, 1, &message(1)), frame(0, END_STREAM, 1, b"")].concat());
    assert!(matches!(&frames[..], [Frame { label: Some(_), .. }]));
}

#[test]
fn a_late_status_splits_a_reply_only_until_its_method_is_known_to_be_unary() {
    let mut tap = connected();
    tap.labels(0, [request(1, "a/B"), request(3, "a/B")].concat());
    assert_eq!(tap.labels(1, reply_start(1, 5)), ["[1] a/B message {1:5}"]);
    assert_eq!(tap.labels(1, ok(1)), ["[1] a/B OK {1:5}"]);
    assert_eq!(tap.labels(1, reply_start(3, 6)), NOTHING);
    assert_eq!(tap.labels(1, ok(3)), ["[3] a/B OK {1:6}"]);
}

#[test]
fn a_status_a_reset_or_a_proxy_can_fail_a_call() {
    let reset = |code| frame(3, 0, 1, &[0, 0, 0, code]);
    let unavailable = headers(1, END_STREAM, ":status=200 grpc-status=14 grpc-message=no%20leader");
    let page = [headers(1, 0, ":status=503"), frame(0, END_STREAM, 1, b"busy")].concat();
    for (reply, label) in [
        (unavailable, r#"[1] a/B UNAVAILABLE ! grpc-message:"no leader""#),
        (reset(7), r#"[1] a/B reset ! code:"REFUSED_STREAM""#),
        (page, "[1] a/B 503 ! busy"),
    ] {
        let mut tap = connected();
        tap.labels(0, request(1, "a/B"));
        assert_eq!(tap.labels(1, [reply, reset(0)].concat()), [label]);
    }
}

#[test]
fn a_reply_that_crosses_its_cancellation_keeps_its_name() {
    let mut tap = connected();
    tap.labels(0, request(1, "a/B"));
    assert_eq!(tap.labels(0, frame(3, 0, 1, &[0, 0, 0, 8])), [r#"[1] a/B cancel code:"CANCEL""#]);
    assert_eq!(tap.labels(1, [reply_start(1, 5), ok(1)].concat()), ["[1] a/B OK {1:5}"]);
}

#[test]
fn binary_metadata_shows_in_hex_and_a_password_not_at_all() {
    let head = ":method=POST :path=/a/B content-type=application/grpc authorization=x id-bin=q80=";
    let labels = connected().labels(0, headers(1, END_STREAM, head));
    assert_eq!(labels, [r#"[1] a/B id-bin:"abcd""#]);
}

#[test]
fn txn_may_be_a_field_number() {
    let wire = Wire { framing: Framing::Grpc, txn: Some("1".into()), ..Wire::default() };
    let framer = Framer::new(Rc::new(wire).decoder(), Rc::default());
    let mut tap = begin(Tap { framer, ..Tap::new(Framing::Grpc) });
    assert_eq!(tap.labels(0, request(1, "a/B")), ["[1] a/B #7 {1:7}"]);
    assert_eq!(tap.labels(1, [reply_start(1, 5), ok(1)].concat()), ["[1] a/B OK #7 {1:5}"]);
}

#[test]
fn plain_http2_is_named_as_http_is() {
    let mut tap = connected();
    let put = [headers(1, 0, ":method=PUT :path=/try/41"), frame(0, END_STREAM, 1, b"{}")];
    assert_eq!(tap.labels(0, put.concat()), ["[1] PUT /try/* #41 {}"]);
    assert_eq!(tap.labels(1, headers(1, END_STREAM, ":status=409")), ["[1] PUT /try/* 409 #41 !"]);
}

#[test]
fn no_message_can_be_dropped_duplicated_or_reordered() {
    let frames = connected().frames(0, request(1, "a/B"));
    assert!(frames.iter().any(|frame| frame.label.is_some()));
    assert!(frames.iter().all(|frame| !frame.whole));
}

#[test]
fn what_breaks_http2_goes_on_as_raw_bytes() {
    assert_eq!(Tap::new(Framing::Grpc).say(0, "GET / HTTP/1.1\r\n"), "(Unparsed), burst");
    let unknown_header = frame(1, END_HEADERS, 1, &[0xf0]);
    for broken in [unknown_header, frame(0, 8, 1, &[9]), frame(9, END_HEADERS, 1, b"")] {
        assert_eq!(connected().say(0, broken), "(Unparsed), burst");
    }
}

#[test]
fn real_calls_show_their_bodies_metadata_and_errors() {
    let labels = recorded::labels(Framing::Grpc);
    assert_has(
        &labels,
        &[r#"[1] bank.Branch/Prepare #41 {1:"9f0c"#, r#""} id:"tx-41" trace-bin:"abcd""#],
    );
    // This one is compressed.
    assert_has(&labels, &[r#"[3] bank.Branch/Prepare {1:"9f0c"#]);
    assert_has(&labels, &[r#"[5] bank.Branch/Refuse ABORTED ! grpc-message:"100% locked""#]);
    assert_has(
        &labels,
        &["[1] etcdserverpb.Watch/Watch message", r#"11:{2:{1:"account/0""#, r#"5:"95""#],
    );
}
