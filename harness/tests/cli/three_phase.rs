//! `3pc` as real processes: its bugs, and its limits with no bug on.

use serde_json::{Value, json};

use crate::catalogue::bug_tests;
use crate::sandbox::{Sandbox, transfer};

bug_tests!("3pc":
    skip_precommit_round,
    ack_timeout_aborts,
    committable_commits_alone,
    recovered_coordinator_aborts,
);

/// Plays one transfer from p1 to p2.
fn play(timeout: &str, faults: Value, status: i32) -> Sandbox {
    let sandbox = Sandbox::new();
    let schedule = json!({
        "vars": {"timeout": timeout, "settle": "15s"},
        "time": "60s",
        "operations": [transfer(0, 1)],
        "faults": faults,
    });
    sandbox.play("3pc", &schedule).exits(status);
    sandbox
}

/// The coordinator's message has reached p1, and no one else.
fn p1_alone_has(kind: &str) -> Value {
    json!({"after": "message", "from": "c", "to": "p1", "kind": kind, "cut": true})
}

/// Each node's first decision on the transfer, in the order of the history.
fn decisions(sandbox: &Sandbox) -> Vec<String> {
    let mut decisions = Vec::new();
    for event in sandbox.events("decide").iter().filter(|event| event["txn"] == 1001) {
        let decision = format!("{} {}", event["node"], event["value"]).replace('"', "");
        if !decisions.contains(&decision) {
            decisions.push(decision);
        }
    }
    decisions
}

fn sorted(mut decisions: Vec<String>) -> Vec<String> {
    decisions.sort();
    decisions
}

#[test]
fn survivors_decide_while_the_coordinator_stays_down() {
    let last_vote = json!({"before": "message", "to": "c", "kind": "yes", "nth": 2});
    for (when, outcome) in [(last_vote, "abort"), (p1_alone_has("precommit"), "commit")] {
        let until = json!({"after": "message", "from": "p2", "to": "p1", "kind": "ack"});
        let kill = json!({"fault": "kill", "nodes": ["c"], "when": when, "until": until});
        let mut decisions = decisions(&play("1s", json!([kill]), 0));
        assert_eq!(decisions.pop(), Some(format!("c {outcome}")));
        assert_eq!(sorted(decisions), [format!("p1 {outcome}"), format!("p2 {outcome}")]);
    }
}

#[test]
fn total_failure_adopts_a_logged_decision_or_else_aborts() {
    let logged = json!({"since": p1_alone_has("precommit"), "after": "sync", "node": "c"});
    for (when, outcome) in [(p1_alone_has("precommit"), "abort"), (logged, "commit")] {
        let outage = json!({"fault": "power", "nodes": ["nodes"], "when": when, "for": "0s"});
        let decisions = decisions(&play("1s", json!([outage]), 0));
        assert_eq!(sorted(decisions), ["c", "p1", "p2"].map(|node| format!("{node} {outcome}")));
    }
}

#[test]
fn partition_makes_one_side_commit_and_the_other_abort() {
    let when = json!({"before": "message", "from": "c", "to": "p2", "kind": "precommit"});
    // Each side gives up on the other and forces its decision.
    let decided = |node| json!({"began": 1, "after": "sync", "node": node});
    let faults = json!([
        {"fault": "partition", "links": [["c", "p2"], ["p1", "p2"]], "when": when,
         "until": decided("p2")},
        {"fault": "partition", "links": [["p2", "c"], ["p2", "p1"]], "when": {"began": 1},
         "until": decided("p1")},
    ]);
    let sandbox = play("300ms", faults, 1);
    assert_eq!(sorted(decisions(&sandbox)), ["c commit", "p1 commit", "p2 abort"]);
    assert_eq!(sandbox.result()["properties"]["conservation"], "violated");
}

#[test]
fn stall_of_several_timeouts_is_not_taken_for_a_death() {
    let pause = json!({"fault": "pause", "nodes": ["c"], "for": "1500ms", "when":
        {"before": "message", "to": "c", "kind": "precommitted"}});
    let sandbox = play("300ms", json!([pause]), 0);
    assert_eq!(sorted(decisions(&sandbox)), ["c commit", "p1 commit", "p2 commit"]);
    assert!(sandbox.events("message").iter().all(|message| message["kind"] != "poll"));
}

#[test]
fn three_leg_transfers_survive_random_crashes() {
    Sandbox::new().run("run 3pc --time 3s --seed 1 --set max_legs=3 --out out").exits(0);
}
