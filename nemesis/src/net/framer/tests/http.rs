//! What the recorded HTTP conversation does not show.

use super::*;

#[test]
fn ids_in_a_path_are_folded_and_a_lone_one_is_the_transaction() {
    for (target, shows) in [
        ("/2pc/v3beta1/tx-41/", "GET /2pc/v3beta1/*/ #41"),
        ("/txn/tx%3A41", "GET /txn/* #41"),
        ("/txn/41/account/3", "GET /txn/*/account/*"),
        ("/txn/41/account/3?aid=1&id=41", "GET /txn/*/account/* #41"),
        ("/txn/abcdefabcdef", "GET /txn/*"),
        ("/txn/abcdef12abcd", "GET /txn/*"),
        ("http://127.0.0.1:80/txn/41?to=http://x", "GET /txn/* #41"),
        ("/a/b/c/d/e/f/g/h", "GET /a/b/c/d/e/f/*"),
        ("*", "GET"),
    ] {
        assert_eq!(Tap::new(Framing::Http).say(0, format!("GET {target} HTTP/1.0\n\n")), shows);
    }
}

#[test]
fn pipelined_requests_are_answered_in_turn() {
    let mut tap = Tap::new(Framing::Http);
    let requests = "HEAD /a HTTP/1.1\r\n\r\n\r\nGET /b HTTP/1.1\r\n\r\nGET /c HTTP/1.1\r\n\r\n";
    assert_eq!(tap.say(0, requests), "HEAD /a, GET /b, GET /c");
    let replies = ["200 OK", "103 Early Hints", "304 Not Modified", "500 Oops"]
        .map(|status| format!("HTTP/1.1 {status}\r\nContent-Length: 2\r\n\r\n"));
    assert_eq!(tap.say(1, replies.concat() + "no"), "HEAD /a 200, GET /b 304, GET /c 500");
}

#[test]
fn a_client_that_expects_100_continue_is_not_kept_waiting() {
    let mut tap = Tap::new(Framing::Http);
    tap.say(0, "PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n");
    assert!(tap.holds_nothing());
    tap.say(1, "HTTP/1.1 100 Continue\r\n\r\n");
    assert!(tap.holds_nothing());
    assert_eq!(tap.say(0, "x"), "PUT /a");
}

#[test]
fn a_refused_client_may_send_its_body_all_the_same() {
    let mut tap = Tap::new(Framing::Http);
    let head = "PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n";
    assert_eq!(tap.say(0, head), "PUT /a headers");
    assert_eq!(tap.say(1, "HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n"), "PUT /a 401");
    assert_eq!(tap.say(0, "{}GET /b HTTP/1.1\r\n\r\n"), "PUT /a, GET /b");
}

#[test]
fn an_endless_reply_is_named_at_its_start_and_then_flows_as_bursts() {
    let mut tap = Tap::new(Framing::Http);
    tap.say(0, "GET /watch HTTP/1.1\r\n\r\n");
    tap.say(1, "HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, Chunked\r\n\r\n");
    assert_eq!(tap.stall(1), "GET /watch 200");
    assert_eq!(tap.say(1, "5\r\nev"), "burst");
    for piece in ["ent\r\n", "0", "\r\n\r\n"] {
        tap.say(1, piece);
        assert!(tap.holds_nothing());
    }
    assert_eq!(tap.say(0, "GET /next HTTP/1.1\r\n\r\n"), "GET /next");
    assert_eq!(tap.say(1, "HTTP/1.1 204 No Content\r\n\r\n"), "GET /next 204");
}

#[test]
fn another_protocol_goes_on_raw() {
    for (request, status, next, shows) in [
        ("GET /ws", 101, &b"\x81\0"[..], "(Unparsed), burst"),
        ("CONNECT localhost:1", 200, CLIENT_HELLO, "(Encrypted), burst"),
        ("CONNECT localhost:1", 204, b"GET / HTTP/1.1\r\n\r\n", "(Unparsed), burst"),
    ] {
        let mut tap = Tap::new(Framing::Http);
        let kind = tap.say(0, format!("{request} HTTP/1.1\r\n\r\n"));
        assert_eq!(
            tap.say(1, format!("HTTP/1.1 {status} Yes\r\n\r\n")),
            format!("{kind} {status}")
        );
        assert_eq!(tap.say(0, next), shows);
        assert!(tap.holds_nothing());
    }
    let preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    assert_eq!(Tap::new(Framing::Http).say(0, preface), "(Unparsed), burst");
}

#[test]
fn a_head_without_end_is_given_up() {
    let head = format!("GET / HTTP/1.1\r\nLong: {}", "x".repeat(100_000));
    assert_eq!(Tap::new(Framing::Http).feed(0, head.as_bytes().chunks(7)), "(Unparsed), burst");
}

#[test]
fn services_and_verbs_in_a_path_are_not_taken_for_ids() {
    for (target, shows) in [
        ("/bank.v1.Branch/Prepare", "POST /bank.v1.Branch/Prepare"),
        ("/org.example.bank.v2.BranchService/Vote", "POST /org.example.bank.v2.BranchService/Vote"),
        ("/v1.0/txn/41.json", "POST /v1.0/txn/* #41"),
        ("/v1/txn/41:commit", "POST /v1/txn/*:commit #41"),
        ("/v1/txn:begin", "POST /v1/txn:begin"),
        ("/v1/txn/tx:41", "POST /v1/txn/* #41"),
        ("/v1/txn/tx:abcdefabcdef", "POST /v1/txn/*"),
    ] {
        assert_eq!(Tap::new(Framing::Http).say(0, format!("POST {target} HTTP/1.0\n\n")), shows);
    }
}

#[test]
fn empty_elements_in_a_list_of_codings_do_not_count() {
    let head = "PUT /a HTTP/1.1\r\nTransfer-Encoding: chunked, \r\nTransfer-Encoding:\r\n\r\n";
    assert_eq!(Tap::new(Framing::Http).say(0, format!("{head}0\r\n\r\n")), "PUT /a");
}
