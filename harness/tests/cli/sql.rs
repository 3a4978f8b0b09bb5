//! `[driver] sql`: its keys, and the driver against real PostgreSQL and MariaDB.

use std::fs;

use serde_json::{Value, json};

use crate::databases::passes_under_the_default_faults;
use crate::sandbox::{Sandbox, repository, transfer};

const PROTOCOLS: [&str; 2] = ["postgres", "mysql"];
/// Keeps the driver's own limits out of a test that is not about them.
const PATIENT: &str = "--set timeout=200s";

/// A sandbox whose `system.toml` has a real server, with each edit made.
fn sandbox_with(protocol: &str, edits: &[(&str, &str)]) -> Sandbox {
    let path = repository(&format!("harness/tests/systems/sql-{protocol}.toml"));
    let mut text = fs::read_to_string(path).unwrap();
    for (old, new) in edits {
        assert!(text.contains(old), "the system has no {old:?}");
        text = text.replace(old, new);
    }
    let sandbox = Sandbox::new();
    sandbox.write("system.toml", text);
    sandbox
}

/// Clients reach MariaDB through the nodes `gate1` to `gate3`.
fn sandbox_with_gateways() -> Sandbox {
    let script = repository("harness/tests/systems/gateway.py");
    let gateways = format!(
        r#"[[nodes]]
        name = "gate"
        count = 3
        role = "other"
        command = ["python3", "{script}", "{{port}}", "{{addr:db1}}"]
        wire = {{ framing = "mysql" }}
        [driver]
        nodes = ["gate"]"#
    );
    sandbox_with("mysql", &[("[driver]", &gateways)])
}

fn script(operations: &[Value], faults: &[Value]) -> Value {
    json!({
        "operations": operations, "faults": faults,
        "time": "300s", "patience": "60s", "closing_crash": false,
    })
}

/// A transfer by client 1, which waits until the first fault has begun.
fn rival() -> Value {
    let mut rival = transfer(0, 1);
    (rival["client"], rival["when"]) = (json!(1), json!({"began": 1}));
    rival
}

/// The event that ends a transaction, if it is of that type.
fn ending(sandbox: &Sandbox, kind: &str, txn: u64) -> Option<Value> {
    sandbox.events(kind).into_iter().find(|event| event["txn"] == txn)
}

/// The nodes to which a client sent that kind of message.
fn receivers(sandbox: &Sandbox, client: &str, kind: &str) -> Vec<Value> {
    let messages = sandbox.events("message").into_iter();
    let sent = messages.filter(|sent| sent["from"] == client && sent["kind"] == kind);
    sent.map(|sent| sent["to"].clone()).collect()
}

#[test]
fn a_mistake_in_the_sql_keys_shows_its_place() {
    let nodes = "name = 'x'\n[[nodes]]\nname = 'db'\ncount = 2\ngroup = 'bank'\n\
                 role = 'participant'\ncommand = ['true']\n[driver]\n";
    let mistakes = [
        ("", "8:1", "needs a `command`, or else `sql"),
        ("sql = 'mysql'\ncommand = ['true']", "9:7", "remove either it or `command`"),
        ("command = ['true']\nuser = 'me'", "10:8", "`user` is a key of the SQL driver"),
        ("command = ['true']\nddl = []", "10:7", "`ddl` is a key of the SQL driver"),
        ("sql = 'postgresql'", "9:7", "did you mean `postgres`?"),
        ("sql = 'mysql'\ncoordinates = true", "9:7", "does not coordinate"),
        ("sql = 'mysql'\nclients_per_process = 2", "9:7", "serves one client"),
        ("command = ['true']\nclients_per_process = 0", "10:23", "from 1 to 500"),
        ("sql = 'mysql'\nisolation = 'read committed'", "10:13", "did you mean `read-committed`?"),
        ("sql = 'mysql'\nreads = 'lock'", "10:9", "did you mean `locking`?"),
        ("sql = 'mysql'\nnodes = ['db1', 'db', 'bnak']", "10:23", "did you mean `bank`?"),
        ("sql = 'mysql'\nnodes = []", "10:9", "need a node"),
        ("sql = 'mysql'\ndatabase = ''", "10:12", "must not be empty"),
        ("sql = 'mysql'\nsession = 'SET a = 1'", "10:11", "expected a sequence"),
        ("sql = 'mysql'\nsession = ['{var:x}']", "10:12", "unknown variable `x`"),
        ("sql = 'mysql'\npasword = ''", "10:1", "did you mean `password`?"),
    ];
    for (keys, place, cause) in mistakes {
        let sandbox = Sandbox::new();
        sandbox.write("system.toml", format!("{nodes}{keys}"));
        sandbox.run("run .").exits(2).says(&format!("system.toml:{place}")).says(cause);
    }
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn a_server_passes_under_the_default_faults() {
    for protocol in PROTOCOLS {
        let sandbox = sandbox_with(protocol, &[]);
        let system = sandbox.path("").display().to_string();
        passes_under_the_default_faults(&system, "6s", &["agreement"]);
    }
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn plain_reads_lose_an_update_at_a_weak_level_and_not_at_a_strong_one() {
    // Client 0 has read both balances, and writes only once its rival has committed.
    let when = json!({"before": "message", "from": "client0", "kind": "UPDATE"});
    let until = json!({"after": "message", "to": "client1", "kind": "COMMIT ok"});
    let delay = json!({"fault": "delay", "when": when, "until": until});
    let schedule = script(&[transfer(0, 1), rival(), json!({"f": "read"})], &[delay]);
    let cases = [
        ("postgres", "idle_in_transaction_session_timeout", "read-committed", "violated"),
        ("postgres", "idle_in_transaction_session_timeout", "repeatable-read", "held"),
        ("mysql", "idle_transaction_timeout", "read-committed", "violated"),
    ];
    for (protocol, idle_timeout, level, status) in cases {
        let session = format!("SET {idle_timeout} = 0");
        let sandbox =
            sandbox_with(protocol, &[("{var:session}", &session), ("{var:settle}", "5s")]);
        let ran = sandbox
            .play(&format!(". --set reads=plain --set isolation={level} {PATIENT}"), &schedule);
        assert_eq!(sandbox.result()["properties"]["isolation"], status, "{}", ran.stdout);
        assert_eq!(ran.stdout.contains("lost update"), status == "violated", "{}", ran.stdout);
    }
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn a_commit_whose_reply_is_cut_ends_info_and_is_not_repeated() {
    let when = json!({"before": "message", "to": "client0", "kind": "COMMIT ok"});
    let schedule = script(&[transfer(0, 1)], &[json!({"fault": "reset", "when": when})]);
    for protocol in PROTOCOLS {
        let sandbox = sandbox_with(protocol, &[]);
        sandbox.play(&format!(". {PATIENT}"), &schedule).exits(0);
        assert!(ending(&sandbox, "info", 1001).is_some(), "{protocol}");
        let committed = &sandbox.events("settled")[0]["nodes"]["db1"]["committed"];
        assert!(committed.as_array().unwrap().contains(&json!(1001)), "{committed}");
    }
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn a_client_behind_a_partition_loses_its_locks() {
    let when = json!({"before": "message", "from": "client0", "kind": "UPDATE"});
    let until = json!({"after": "message", "to": "client1", "kind": "COMMIT ok"});
    let partition =
        json!({"fault": "partition", "nodes": ["client0"], "when": when, "until": until});
    let schedule = script(&[transfer(0, 1), rival()], &[partition]);
    // The rival waits for as long as the server takes to end the abandoned session.
    let waits = ["SET lock_timeout = 0", "SET innodb_lock_wait_timeout = 200"];
    for (protocol, wait) in PROTOCOLS.into_iter().zip(waits) {
        let sandbox = sandbox_with(protocol, &[("{var:session}", wait)]);
        sandbox.play(&format!(". {PATIENT}"), &schedule).exits(0);
        assert!(ending(&sandbox, "ok", 1002).is_some(), "{protocol}");
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn clients_spread_over_the_nodes_and_read_away_from_their_writes() {
    let sandbox = sandbox_with_gateways();
    let read = json!({"f": "read", "client": 1});
    let mut pay = transfer(0, 1);
    pay["client"] = json!(1);
    sandbox.play(&format!(". {PATIENT}"), &script(&[pay, read], &[])).exits(0);
    assert_eq!(receivers(&sandbox, "client1", "COMMIT"), ["gate2", "gate3"]);
}

#[test]
#[ignore = "needs MariaDB"]
fn a_client_leaves_a_node_that_is_silent_or_down() {
    let until = json!({"after": "message", "to": "client1", "kind": "COMMIT ok"});
    let faults = [("pause", "gate2"), ("kill", "gate3")]
        .map(|(fault, node)| json!({"fault": fault, "nodes": [node], "until": until}));
    let mut pay = rival();
    pay["when"] = json!({"began": 2});
    let sandbox = sandbox_with_gateways();
    sandbox.play(". --set timeout=15s", &script(&[pay], &faults)).exits(0);
    assert_eq!(receivers(&sandbox, "client1", "COMMIT"), ["gate1"]);
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn a_mistake_that_only_the_server_sees_is_reported_in_its_words_without_retries() {
    let no_legs = "[driver]\nddl = ['CREATE TABLE accounts (id INT)']";
    let mistakes = [
        ("postgres", ("{var:password}", "wrong"), "password authentication failed"),
        ("postgres", ("{var:session}", "SETT a"), "`session`: SETT a: syntax error"),
        ("postgres", ("[driver]", no_legs), r#"relation "legs" does not exist"#),
        ("mysql", ("{var:session}", "SET nothing = 1"), "Unknown system variable 'nothing'"),
        ("mysql", ("[driver]", "[driver]\nddl = ['CREATE TABEL a']"), "`ddl`: CREATE TABEL a: You"),
    ];
    for (protocol, edit, words) in mistakes {
        // With retries, this would take all of `settle`.
        sandbox_with(protocol, &[edit]).run("run . --set settle=1h").exits(2).says(words);
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn servers_that_share_no_data_are_an_error() {
    // Both are ready before `setup`, so its first try gets as far as the comparison.
    let ready = r#"ready = ["mariadb-admin", "--no-defaults", "-h127.0.0.1", "-P{port}", "ping"]"#;
    let sandbox = sandbox_with("mysql", &[("[promises]", &format!("{ready}\n[promises]"))]);
    let ran = sandbox.run("run . --set servers=2 --set settle=1s").exits(2);
    ran.says("db2 does not show the accounts created through db1");
}

#[test]
#[ignore = "needs MariaDB"]
fn replicas_that_differ_for_good_do_not_pass() {
    // Two servers that start with the same tables, and never exchange a write.
    let edits = [
        ("user = \"mysql\"", "user = \"mysql\"\ngroup = \"bank\"\nconfig = \"start.sql\""),
        ("\"--no-defaults\",", "\"--no-defaults\", \"--init-file={config}\","),
    ];
    let sandbox = sandbox_with("mysql", &edits);
    sandbox.write(
        "start.sql",
        "CREATE DATABASE test;
        CREATE TABLE test.accounts (id INT PRIMARY KEY, balance INT, last_txn INT, version INT);
        CREATE TABLE test.legs (txn INT, account INT, version INT);
        INSERT INTO test.accounts VALUES (0, 100, NULL, 0), (1, 100, NULL, 0);\n",
    );
    let ran = sandbox.play(
        &format!(". --set servers=2 --set settle=3s {PATIENT}"),
        &script(&[transfer(0, 1)], &[]),
    );
    ran.exits(3).says("the replicas differ: account 0 holds");
}
