//! Two-phase commit as real processes: each catalogued bug, the textbook limits with no bug on,
//! and every variant under random faults.

use serde_json::{Value, json};

use crate::catalogue::bug_tests;
use crate::sandbox::{Ran, Sandbox, transfer};

bug_tests!("2pc":
    commit_before_log, decision_not_forced, vote_before_log, vote_not_forced, ack_before_force,
    timeout_aborts, heuristic_commit, missing_vote_is_yes, forget_before_acks, undecided_is_abort,
    compaction_drops_decision, recover_as_abort, recover_without_locks, commit_applied_twice,
    orphaned_prepare, peer_answer_not_binding, early_unlock, unknown_reported_failed,
    torn_tail_fatal, fsync_error_retried,
);

/// Kills `victims` for longer than `settle`, once p1 and p2 have voted yes and before any decision.
fn outage(sandbox: &Sandbox, victims: &[&str], options: &str) -> Ran {
    let when = json!({"before": "message", "kind": "yes", "txn": 1001, "nth": 2});
    let schedule = json!({
        "vars": {"timeout": "600ms", "settle": "4s"},
        "operations": [transfer(0, 1)],
        "faults": [{"fault": "kill", "nodes": victims, "when": when, "for": "6s"}],
    });
    sandbox.play(&format!("2pc {options}"), &schedule)
}

/// What p1 held in doubt late in the outage.
fn in_doubt(sandbox: &Sandbox) -> Value {
    sandbox.events("survey").last().unwrap()["nodes"]["p1"]["in_doubt"].clone()
}

#[test]
fn participants_block_while_the_coordinator_stays_down() {
    let sandbox = Sandbox::new();
    outage(&sandbox, &["c"], "").exits(0);
    assert_eq!(in_doubt(&sandbox), json!([1001]));
}

#[test]
fn blocking_is_a_violation_once_the_opposite_is_promised() {
    let sandbox = Sandbox::new();
    outage(&sandbox, &["c"], "--set non_blocking=1").exits(1);
    assert_eq!(sandbox.result()["properties"]["non-blocking"], "violated");
}

#[test]
fn takeover_decides_while_the_coordinator_is_down() {
    let sandbox = Sandbox::new();
    outage(&sandbox, &["c"], "--set termination=takeover --set non_blocking=1").exits(0);
    assert_eq!(in_doubt(&sandbox), json!([]));
    assert_eq!(sandbox.result()["properties"]["non-blocking"], "held");
}

#[test]
fn takeover_blocks_once_a_participant_is_down_too() {
    let sandbox = Sandbox::new();
    outage(&sandbox, &["c", "p2"], "--set termination=takeover").exits(0);
    assert_eq!(in_doubt(&sandbox), json!([1001]));
}

#[test]
fn every_variant_bears_random_faults_with_three_legs() {
    for presume in ["nothing", "abort"] {
        for termination in ["wait", "cooperative", "takeover"] {
            let variant = format!("--set presume={presume} --set termination={termination}");
            let run = format!("run 2pc --time 2s --seed 3 --set max_legs=3 --out out {variant}");
            Sandbox::new().run(&run).exits(0);
        }
    }
}

#[test]
fn unknown_variant_is_refused_with_the_choices() {
    let ran = Sandbox::new().run("run 2pc --set termination=guess");
    ran.exits(2).says("wait, cooperative, takeover");
}
