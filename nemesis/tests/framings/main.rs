//! Real clients talk to real servers through a proxy, which must name what they say.
//! `peers.py` starts both. `recorded/` holds such conversations for the framer's own tests.

use std::cell::RefCell;
use std::process::Stdio;
use std::rc::Rc;

use indoubt_nemesis::{Framing, Net, NetEvent, Points, Ports, Wire};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::task::LocalSet;

/// What the proxy saw, such as `XA PREPARE ok #41`.
fn observe(framing: Framing, peers: &str) -> Vec<String> {
    let seen = Rc::new(RefCell::new(Vec::new()));
    let log = Rc::clone(&seen);
    let observer = move |event| {
        log.borrow_mut().push(match event {
            NetEvent::Message(message) => match message.txn {
                Some(txn) => format!("{} #{txn}", message.kind),
                None => message.kind.to_string(),
            },
            NetEvent::Encrypted { only_compressed: true, .. } => "(compressed)".into(),
            NetEvent::Encrypted { .. } => "(encrypted)".into(),
            other => format!("(unexpected) {other:?}"),
        });
    };
    let mut wire = Wire::default();
    (wire.framing, wire.kind, wire.txn) = (framing, Some("op".into()), Some("id".into()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let mut ports = Ports::default();
        let [port, proxy] = [(); 2].map(|()| ports.take().unwrap());
        let ends = [("client".into(), None), ("server".into(), Some((port, wire)))];
        let net = Net::new(ends, Rc::new(Points::default()), 1, observer);
        net.link(0, 1, proxy).unwrap();
        let (python, script) = match framing {
            Framing::Grpc => ("/usr/bin/python3", "grpc_peers.py"),
            Framing::Mongodb => ("/opt/indoubt/mongodb/bin/python", "mongodb_peers.py"),
            _ => ("/usr/bin/python3", "peers.py"),
        };
        let mut child = Command::new(python)
            .args(["-B", &format!("{}/tests/framings/{script}", env!("CARGO_MANIFEST_DIR"))])
            .args([peers, &port.to_string(), &proxy.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdout.as_mut().unwrap().read_u8().await.expect("the server did not start");
        assert!(net.probe(1).unwrap());
        child.stdin.as_mut().unwrap().write_all(b"\n").await.unwrap();
        assert!(child.wait().await.unwrap().success(), "after {:?}", seen.borrow());
    });
    seen.take()
}

/// The expected events, between commas, come in this order among others. No bytes were unparsed,
/// and no reply lacks a request.
fn assert_seen(seen: &[String], expected: &str) {
    assert!(!seen.iter().any(|it| it.starts_with("(unexpected)") || it == "reply"), "{seen:?}");
    let mut rest = seen.iter();
    for wanted in expected.split(',').map(str::trim) {
        assert!(rest.any(|it| it == wanted), "no `{wanted}` in its turn in {seen:?}");
    }
}

#[test]
#[ignore = "needs postgresql, python3-psycopg2 and openssl"]
fn postgres_is_named_in_simple_and_extended_queries_and_raw_under_tls() {
    assert_seen(
        &observe(Framing::Postgres, "postgres"),
        "startup, authentication, password, startup ok, COPY ready, COPY data, COPY ok, DO ok,
         PREPARE TRANSACTION #41, PREPARE TRANSACTION ok #41, COMMIT PREPARED ok #41,
         ROLLBACK PREPARED error #42, PREPARE TRANSACTION error #43, ROLLBACK PREPARED ok #44,
         INSERT ok, UPDATE ok, COMMIT PREPARED ok #45,
         parse INSERT ok, INSERT ok, UPDATE ok, COMMIT PREPARED ok #45,
         VALUES ok, SSLRequest, (encrypted), burst",
    );
}

#[test]
#[ignore = "needs mariadb-server, python3-pymysql and openssl"]
fn mariadb_is_named_in_xa_and_huge_packets_and_raw_under_compression_or_tls() {
    assert_seen(
        &observe(Framing::Mysql, "mysql"),
        "greeting, login, login ok, LOAD ready, LOAD data, LOAD ok, XA START ok #41, UPDATE ok #41,
         XA PREPARE #41, XA PREPARE ok #41, XA RECOVER ok, XA COMMIT ok #41, DELETE ok,
         SELECT ok, XA ROLLBACK error #42, ping ok, SELECT ok, SELECT ok, COMMIT ok,
         (compressed), burst, (encrypted), burst",
    );
}

#[test]
#[ignore = "needs python3-grpcio and python3-protobuf"]
fn grpc_is_named_in_unary_streaming_and_huge_calls() {
    assert_seen(
        &observe(Framing::Grpc, "grpc"),
        "bank.Branch/Prepare #41, bank.Branch/Prepare OK #41, bank.Branch/Prepare OK,
         bank.Branch/Refuse ABORTED, bank.Branch/Wait, bank.Branch/List, bank.Branch/List message,
         bank.Branch/List message, bank.Branch/List OK, bank.Branch/Wait cancel, bank.Branch/Load,
         bank.Branch/Load, bank.Branch/Load OK, bank.Branch/Prepare #42, bank.Branch/Prepare OK #42",
    );
}

#[test]
#[ignore = "needs etcd-server, python3-grpcio and python3-protobuf"]
fn each_event_of_an_etcd_watch_is_a_message() {
    assert_seen(
        &observe(Framing::Grpc, "etcd"),
        "etcdserverpb.Watch/Watch, etcdserverpb.Watch/Watch message, etcdserverpb.KV/Put,
         etcdserverpb.Watch/Watch message, etcdserverpb.KV/Put, etcdserverpb.Watch/Watch message,
         etcdserverpb.Watch/Watch cancel, etcdserverpb.KV/Put INVALID_ARGUMENT",
    );
}

#[test]
#[ignore = "needs MongoDB and pymongo"]
fn mongodb_is_named_in_transactions_exhaust_cursors_and_compressed_or_huge_messages() {
    assert_seen(
        &observe(Framing::Mongodb, "mongodb"),
        "insert, insert ok, insert error, update ok, commitTransaction, commitTransaction ok,
         prepareTransaction #41, prepareTransaction error #41, delete, find ok, getMore,
         getMore ok, getMore ok, distinct, distinct ok, insert, insert ok, drop ok",
    );
}

#[test]
#[ignore = "needs /usr/bin/python3"]
fn http_is_named_over_one_kept_connection() {
    assert_seen(
        &observe(Framing::Http, "http"),
        "PUT /v1/txn/*/try #41, PUT /v1/txn/*/try 409 #41, PUT /txn/*, PUT /txn/* 409, confirm #42,
         confirm 204 #42, HEAD /state 200 #43, GET /chunks 200 #44, GET /, GET / 200",
    );
}
