//! `paxos-commit` as real processes: its bugs, and its limits with no bug on.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::catalogue::bug_tests;
use crate::sandbox::{Sandbox, transfer};

bug_tests!("paxos-commit": accept_not_forced, leader_ignores_accepted);

/// Plays a schedule that must pass, with timeouts that a busy machine does not trip.
fn passing(options: &str, schedule: Value) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.play(&format!("paxos-commit --set timeout=1s {options}"), &schedule).exits(0);
    sandbox
}

/// Events of one type about `txn`, from before the first fault ended.
fn before_healing(sandbox: &Sandbox, kind: &str, txn: u64) -> Vec<Value> {
    let healed = sandbox.events("heal")[0]["t"].as_u64();
    let events = sandbox.events(kind).into_iter();
    events.filter(|event| event["txn"] == txn && event["t"].as_u64() < healed).collect()
}

/// How many messages of each kind the nodes sent each other about `txn`.
fn message_counts(sandbox: &Sandbox, txn: u64) -> Value {
    let mut counts = BTreeMap::<String, u32>::new();
    for message in sandbox.events("message") {
        if message["txn"] == txn && message["from"] != "client0" && message["to"] != "client0" {
            *counts.entry(message["kind"].as_str().unwrap().into()).or_default() += 1;
        }
    }
    json!(counts)
}

#[test]
fn fault_free_commit_uses_a_bare_majority_of_acceptors() {
    let schedule = json!({"operations": [transfer(0, 1)], "faults": []});
    let sandbox = passing("--set acceptors=5 --set timeout=5s", schedule);
    let expected = json!({"prepare": 2, "yes": 6, "accepted": 3, "commit": 2, "ack": 2});
    assert_eq!(message_counts(&sandbox, 1001), expected);
}

#[test]
fn participants_commit_while_the_first_leader_stays_down() {
    let when = json!({"before": "message", "to": "c", "kind": "accepted", "txn": 1001});
    let fault = json!({"fault": "kill", "nodes": ["c"], "when": when, "for": "8s"});
    let schedule = json!({"time": "30s", "operations": [transfer(0, 1)], "faults": [fault]});
    let sandbox = passing("--set settle=6s", schedule);
    let decisions = before_healing(&sandbox, "decide", 1001);
    let outcomes: Vec<_> = decisions.iter().map(|decision| &decision["value"]).collect();
    assert_eq!(outcomes, ["commit", "commit"]);
    assert_eq!(sandbox.result()["properties"]["non-blocking"], "held");
}

#[test]
fn transfers_go_on_with_one_acceptor_down_and_only_the_first_is_slow() {
    let when = json!({"before": "message", "kind": "prepare", "txn": 1001});
    let until = json!({"after": "message", "kind": "ack", "txn": 1002});
    let fault = json!({"fault": "kill", "nodes": ["a1"], "when": when, "until": until});
    let operations = [transfer(0, 1), transfer(1, 2)];
    let schedule = json!({"time": "30s", "operations": operations, "faults": [fault]});
    let sandbox = passing("--set settle=20s", schedule);
    for txn in [1001, 1002] {
        assert_eq!(before_healing(&sandbox, "decide", txn)[0]["value"], "commit");
    }
    assert!(message_counts(&sandbox, 1002)["claim"].is_null());
}

#[test]
fn nobody_decides_until_a_majority_of_acceptors_is_back() {
    let when = json!({"before": "message", "kind": "prepare", "txn": 1001});
    // By then the leader and both participants have tried to take over.
    let until = json!({"after": "message", "from": "a3", "to": "p2", "kind": "promise"});
    let fault = json!({"fault": "kill", "nodes": ["a1", "a2"], "when": when, "until": until});
    let schedule = json!({"time": "30s", "operations": [transfer(0, 1)], "faults": [fault]});
    let sandbox = passing("--set settle=20s", schedule);
    assert_eq!(before_healing(&sandbox, "vote", 1001).len(), 2);
    assert_eq!(before_healing(&sandbox, "decide", 1001), [] as [Value; 0]);
    assert_eq!(sandbox.result()["properties"]["termination"], "held");
}

#[test]
fn three_leg_transfers_survive_random_faults() {
    let options = "--set max_legs=3 --set settle=20s --faults all --time 3s --seed 1";
    Sandbox::new().run(&format!("run paxos-commit {options} --out out")).exits(0);
}
