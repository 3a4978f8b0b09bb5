//! Replies that tell of an error, in JSON and in HTTP.

use super::*;

#[test]
fn a_json_reply_that_tells_of_an_error_is_named_as_one() {
    for (line, shows, is_error) in [
        (r#"{"jsonrpc": "2.0", "error": {"code": -32601}}"#, "reply error", true),
        (r#"{"op": "vote", "err": "locked"}"#, "vote error", true),
        (r#"{"errors": ["a"], "data": null}"#, "reply error", true),
        (r#"{"ok": false}"#, "reply error", true),
        (r#"{"Success": false}"#, "reply error", true),
        (r#"{"status": "error"}"#, "reply error", true),
        (r#"{"type": "ERROR"}"#, "reply error", true),
        (r#"{"Voted": {"ok": false}}"#, "Voted error", true),
        (r#"{"error": {"code": 1}}"#, "error", true),
        (r#"{"op": "put-error"}"#, "put-error", true),
        (r#"{"op": "failed", "error": "no funds"}"#, "failed", true),
        (r#"{"error": null, "err": "", "errors": [ ], "ok": true}"#, "reply", false),
        (r#"{"error": false, "err": 0, "errors": {}, "status": "ok"}"#, "reply", false),
        (r#"{"op": "rows", "rows": {"error": "a column"}}"#, "rows", false),
    ] {
        let prefixed = [&(line.len() as u32).to_be_bytes(), line.as_bytes()].concat();
        for (framing, bytes) in
            [(Framing::JsonLines, format!("{line}\n").into()), (Framing::LengthPrefixed, prefixed)]
        {
            let mut tap = Tap::new(framing);
            assert_eq!((&*tap.say(1, &bytes), tap.last.is_error), (shows, is_error), "{line}");
            assert_eq!(tap.last.refines.as_deref(), shows.strip_suffix(" error"));
            tap.say(0, &bytes);
            assert!(!tap.last.is_error && tap.last.refines.is_none(), "a request: {line}");
        }
    }
}

#[test]
fn an_error_is_seen_beside_a_kind_in_an_inner_object() {
    let wire =
        Wire { framing: Framing::JsonLines, kind: Some("body.op".into()), ..Wire::default() };
    let cut =
        Rc::new(wire).decoder().unwrap().cut(1, b"{\"body\": {\"op\": \"put\", \"ok\": false}}\n");
    assert!(matches!(cut, Cut::Message(_, label) if label.kind == "put error" && label.is_error));
}

#[test]
fn an_http_reply_is_an_error_by_its_status_or_its_body() {
    for (status, body, shows, is_error) in [
        (200, r#"{"ok": true}"#, "GET /errors 200", false),
        (302, "", "GET /errors 302", false),
        (200, r#"{"ok": false}"#, "GET /errors 200 error", true),
        (400, "", "GET /errors 400", true),
        (500, r#"{"error": "x"}"#, "GET /errors 500", true),
    ] {
        let length = body.len();
        for rest in [
            format!("Content-Length: {length}\r\n\r\n{body}"),
            format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{body} \r\n0\r\n\r\n", length + 1),
            format!("\r\n{body}"),
        ] {
            let mut tap = Tap::new(Framing::Http);
            tap.say(0, "GET /errors HTTP/1.1\r\n\r\n");
            let shown = tap.say(1, format!("HTTP/1.1 {status} So\r\n{rest}")) + &tap.stall(1);
            assert_eq!((&*shown, tap.last.is_error), (shows, is_error), "{rest}");
        }
    }
}
