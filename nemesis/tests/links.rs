//! Faults of links, as the two ends of a connection see them.

use std::io::ErrorKind;
use std::rc::Rc;
use std::time::{Duration, Instant};

use indoubt_nemesis::{Fired, Framing, Lag, Net, Points, Ports, Wire};
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, LocalSet};
use tokio::time::timeout;

/// A link from `a` to `b`.
struct Pair {
    net: Rc<Net>,
    points: Rc<Points>,
    listener: TcpListener,
    proxy: u16,
    _ports: Ports,
}

/// Gives the test a link, and both ends of one connection over it.
fn with_pair(test: impl AsyncFnOnce(Pair, TcpStream, TcpStream)) {
    with_framing(Framing::Raw, test);
}

fn with_framing(framing: Framing, test: impl AsyncFnOnce(Pair, TcpStream, TcpStream)) {
    let mut wire = Wire::default();
    (wire.framing, wire.kind) = (framing, Some("k".into()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let mut ports = Ports::default();
        let (port, proxy) = (ports.take().unwrap(), ports.take().unwrap());
        let listener = TcpListener::bind(("127.0.0.1", port)).await.unwrap();
        let points = Rc::new(Points::default());
        let ends = [("a".into(), None), ("b".into(), Some((port, wire)))];
        let net = Net::new(ends, Rc::clone(&points), 1, |_| {});
        net.link(0, 1, proxy).unwrap();
        let pair = Pair { net, points, listener, proxy, _ports: ports };
        pair.mark_up().await;
        let connected = async {
            let (a, b) = pair.connect().await;
            test(pair, a, b).await;
        };
        timeout(Duration::from_secs(60), connected).await.unwrap();
    });
}

impl Pair {
    async fn mark_up(&self) {
        assert!(self.net.probe(1).unwrap());
        self.listener.accept().await.unwrap();
    }

    async fn dial(&self) -> std::io::Result<TcpStream> {
        TcpStream::connect(("127.0.0.1", self.proxy)).await
    }

    async fn connect(&self) -> (TcpStream, TcpStream) {
        (self.dial().await.unwrap(), self.listener.accept().await.unwrap().0)
    }

    fn arm(&self, trigger: Value) -> JoinHandle<Option<Fired>> {
        tokio::task::spawn_local(self.points.arm(&serde_json::from_value(trigger).unwrap()).fired())
    }
}

async fn send(stream: &mut TcpStream, text: &str) {
    stream.write_all(text.as_bytes()).await.unwrap();
}

async fn expect(stream: &mut TcpStream, text: &str) {
    let mut bytes = vec![0; text.len()];
    stream.read_exact(&mut bytes).await.unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), text);
}

async fn expect_silence(stream: &mut TcpStream) {
    assert!(timeout(Duration::from_millis(50), stream.read(&mut [0])).await.is_err());
}

async fn expect_reset(stream: &mut TcpStream) {
    assert_eq!(stream.read(&mut [0]).await.unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_partition_holds_open_and_new_connections_and_delivers_in_order() {
    with_pair(async |pair, mut a, mut b| {
        let rule = pair.net.block(|_, _| true, false).unwrap();
        let mut late = pair.dial().await.unwrap();
        send(&mut late, "late").await;
        send(&mut a, "one").await;
        expect_silence(&mut b).await;
        send(&mut a, "two").await;
        assert!(timeout(Duration::from_millis(50), pair.listener.accept()).await.is_err());
        drop(rule);
        expect(&mut b, "onetwo").await;
        expect(&mut pair.listener.accept().await.unwrap().0, "late").await;
    });
}

#[test]
fn a_one_way_partition_holds_replies_alone() {
    with_pair(async |pair, mut a, mut b| {
        let rule = pair.net.block(|from, _| from == "b", true).unwrap();
        send(&mut a, "ping").await;
        expect(&mut b, "ping").await;
        send(&mut b, "pong").await;
        while pair.net.is_drained() {
            expect_silence(&mut a).await;
        }
        drop(rule);
        expect_reset(&mut a).await;
    });
}

#[test]
fn a_dead_node_refuses_and_its_successor_gets_none_of_its_bytes() {
    with_pair(async |pair, mut a, mut b| {
        let rule = pair.net.block(|_, _| true, false);
        send(&mut a, "stale").await;
        send(&mut pair.dial().await.unwrap(), "stale").await;
        expect_silence(&mut b).await;
        pair.net.mark_down(1);
        assert_eq!(pair.dial().await.unwrap_err().kind(), ErrorKind::ConnectionRefused);
        drop(rule);
        assert_eq!(a.read(&mut [0]).await.unwrap(), 0);
        pair.mark_up().await;
        let (mut a, mut b) = pair.connect().await;
        send(&mut a, "fresh").await;
        expect(&mut b, "fresh").await;
    });
}

#[test]
fn a_half_close_passes_and_the_other_direction_goes_on() {
    with_pair(async |_pair, mut a, mut b| {
        a.shutdown().await.unwrap();
        assert_eq!(b.read(&mut [0]).await.unwrap(), 0);
        send(&mut b, "still here").await;
        expect(&mut a, "still here").await;
    });
}

#[test]
fn a_reset_passes_even_if_it_crosses_a_request() {
    with_pair(async |_pair, mut a, mut b| {
        send(&mut a, "one").await;
        expect(&mut b, "one").await;
        // The proxy gets no turn between these, so its write is the first to meet the reset.
        a.try_write(b"two").unwrap();
        setsockopt(&b, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 }).unwrap();
        drop(b);
        expect_reset(&mut a).await;
    });
}

#[test]
fn a_held_link_pushes_back_and_loses_nothing() {
    with_pair(async |pair, mut a, mut b| {
        let bytes: Vec<u8> = (0..40_000_000u32).map(|n| (n % 251) as u8).collect();
        let rule = pair.net.block(|_, _| true, false);
        let sending = async {
            a.write_all(&bytes).await.unwrap();
            a.shutdown().await.unwrap();
        };
        let mut sending = std::pin::pin!(sending);
        assert!(timeout(Duration::from_millis(300), &mut sending).await.is_err());
        drop(rule);
        let mut received = Vec::new();
        tokio::join!(sending, b.read_to_end(&mut received)).1.unwrap();
        assert!(received == bytes);
    });
}

#[test]
fn a_slow_link_delays_and_keeps_the_order() {
    with_pair(async |pair, mut a, mut b| {
        let mut lag = Lag::default();
        (lag.latency, lag.jitter, lag.split) =
            (Duration::from_millis(80), Duration::from_millis(40), true);
        let _rule = pair.net.slow(|_, _| true, lag);
        let began = Instant::now();
        for word in ["one ", "two ", "three"] {
            send(&mut a, word).await;
            tokio::time::sleep(Duration::from_millis(3)).await;
        }
        expect(&mut b, "one two three").await;
        assert!(began.elapsed() >= lag.latency);
    });
}

#[test]
fn a_reset_falls_before_inside_or_after_a_request() {
    for (side, inside, arrives) in
        [("before", false, ""), ("before", true, "abc"), ("after", false, "abcdef")]
    {
        with_pair(async |pair, mut a, mut b| {
            let fired = pair.arm(json!({side: "message", "from": "a"}));
            send(&mut a, "abcdef").await;
            assert!(pair.net.reset_at(fired.await.unwrap().unwrap().site.unwrap(), inside));
            expect(&mut b, arrives).await;
            expect_reset(&mut b).await;
            expect_reset(&mut a).await;
        });
    }
}

#[test]
fn a_held_message_keeps_back_its_own_connection_alone() {
    with_pair(async |pair, mut a, mut b| {
        let fired = pair.arm(json!({"before": "message"}));
        send(&mut a, "first").await;
        let rule = pair.net.hold(fired.await.unwrap().unwrap().site.unwrap()).unwrap();
        send(&mut a, "second").await;
        let (mut other_a, mut other_b) = pair.connect().await;
        send(&mut other_a, "free").await;
        expect(&mut other_b, "free").await;
        expect_silence(&mut b).await;
        drop(rule);
        expect(&mut b, "firstsecond").await;
    });
}

#[test]
fn a_framed_message_is_dropped_doubled_or_overtaken() {
    let lines =
        |kinds: &str| kinds.chars().map(|k| format!("{{\"k\":\"{k}\"}}\n")).collect::<String>();
    for (fault, sent, arrives) in [
        ("drop", "abc", "ac"),
        ("duplicate", "abc", "abbc"),
        ("reorder", "abcd", "acbd"),
        ("reorder", "ab", "ab"),
    ] {
        with_framing(Framing::JsonLines, async |pair, mut a, mut b| {
            let fired = pair.arm(json!({"before": "message", "kind": "b"}));
            send(&mut a, &lines(sent)).await;
            let fired = fired.await.unwrap().unwrap();
            expect(&mut b, &lines("a")).await;
            let site = fired.site.unwrap();
            let rule = match fault {
                "drop" => pair.net.drop_at(site).and(None),
                "duplicate" => pair.net.duplicate_at(site).and(None),
                _ => pair.net.reorder(site),
            };
            drop(fired);
            if sent == "ab" {
                expect_silence(&mut b).await;
                drop(rule);
            }
            expect(&mut b, &lines(&arrives[1..])).await;
            expect_silence(&mut b).await;
        });
    }
}

#[test]
fn a_reply_that_ends_at_the_close_is_dropped_whether_or_not_all_of_it_has_come() {
    for is_complete in [true, false] {
        with_framing(Framing::Http, async |pair, mut a, mut b| {
            let fired = pair.arm(json!({"before": "message", "kind": "GET / 200"}));
            send(&mut a, "GET / HTTP/1.0\r\n\r\n").await;
            expect(&mut b, "GET / HTTP/1.0\r\n\r\n").await;
            send(&mut b, "HTTP/1.0 200 OK\r\n\r\nto the").await;
            if is_complete {
                b.shutdown().await.unwrap();
            }
            let fired = fired.await.unwrap().unwrap();
            assert!(pair.net.duplicate_at(fired.site.unwrap()).is_none());
            pair.net.drop_at(fired.site.unwrap()).unwrap();
            drop(fired);
            if !is_complete {
                send(&mut b, " end").await;
                b.shutdown().await.unwrap();
            }
            assert_eq!(a.read(&mut [0]).await.unwrap(), 0);
        });
    }
}

#[test]
fn a_trigger_counts_the_kinds_that_refine_its_own() {
    let (ok, error) = ("{\"ok\":true}\n", "{\"ok\":false}\n");
    for (framing, kind, nth, replies, hits) in [
        (Framing::Raw, "burst", 3, ["yes\n", "41\n", "no\n"], "burst no"),
        (Framing::Raw, "burst no", 2, ["no\n", "yes\n", "no\n"], "burst no"),
        (Framing::JsonLines, "reply", 3, [error, ok, error], "reply error"),
        (Framing::JsonLines, "reply error", 1, [ok, ok, error], "reply error"),
    ] {
        with_framing(framing, async |pair, mut a, mut b| {
            let fired =
                pair.arm(json!({"after": "message", "from": "b", "kind": kind, "nth": nth}));
            for reply in replies {
                send(&mut a, "{}\n").await;
                expect(&mut b, "{}\n").await;
                assert!(!fired.is_finished());
                send(&mut b, reply).await;
                expect(&mut a, reply).await;
            }
            assert_eq!(fired.await.unwrap().unwrap().at.unwrap().kind, hits);
        });
    }
}

#[test]
fn the_wrong_framing_still_passes_every_byte() {
    for framing in [Framing::JsonLines, Framing::LengthPrefixed] {
        with_framing(framing, async |_pair, mut a, mut b| {
            for text in ["{", "no newline", "\0\0\u{1}\0short"] {
                send(&mut a, text).await;
                expect(&mut b, text).await;
                send(&mut b, text).await;
                expect(&mut a, text).await;
            }
        });
    }
}
