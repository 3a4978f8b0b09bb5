//! Stories of systems whose framing finds no transaction's number in their messages.

use serde_json::json;

use crate::sandbox::{Sandbox, transfer};

#[test]
fn story_follows_a_transfer_by_a_learnt_id_to_the_sync_that_was_missing() {
    let sandbox = Sandbox::new();
    sandbox.python_example(&[
        ("txn = \"txn\"\n", ""),
        ("\"deltas\": deltas}, sync=True)", "\"deltas\": deltas}, sync=txn < 1000)"),
    ]);
    let when = json!({"before": "message", "from": "c", "to": "p2", "kind": "commit"});
    let fault = json!({"fault": "power", "nodes": ["p2"], "for": "0s", "when": when});
    sandbox.play("python", &json!({"operations": [transfer(0, 1)], "faults": [fault]})).exits(1);
    assert!(sandbox.events("message").iter().all(|message| message.get("txn").is_none()));
    sandbox.tells(&["p2 had synced nothing since getting prepare", "p2 lost power"]);
}

/// Plays one proof of a two-phase commit with pooled connections, heartbeats and ids of its own.
fn depot(bug: &str, phrases: &[&str]) {
    let (sandbox, depot) = (Sandbox::new(), "@../shared/cases/depot");
    let options = format!("--set bug={bug} --schedule {depot}/proofs/{bug}.json --out out");
    sandbox.run(&format!("run {depot} {options}")).exits(1);
    sandbox.tells(phrases);
    assert!(!sandbox.result()["story"].to_string().contains("ping"));
}

#[test]
#[ignore = "needs ../shared/cases"]
fn story_has_the_error_reply_and_the_abort_that_followed() {
    let phrases =
        ["p2 was killed", "commit to p2 again", "commit-error (restarted)", "abort to p2"];
    depot("error-as-ack", &phrases);
}

#[test]
#[ignore = "needs ../shared/cases"]
fn story_says_that_an_abort_overtook_a_prepare() {
    depot("abort-overtakes", &["stalled", "sent abort to", "behind the later abort"]);
}

#[test]
#[ignore = "needs ../shared/cases"]
fn story_has_the_late_request_of_an_earlier_transfer() {
    depot(
        "stale-end",
        &["began transfer 1002", "1001's end message", "commit to p3", "never sent put to p1"],
    );
}

#[test]
fn script_records_syncs_unless_the_system_cannot_work_under_the_filter() {
    // The filter makes `io_setup` fail with ENOSYS.
    let refusal = "import ctypes, os\nctypes.CDLL(None, use_errno=True).syscall(206, 0, 0)\n\
        if ctypes.get_errno() == 38: exit(9)\n";
    for (edit, has_syncs) in [("import os\n", true), (refusal, false)] {
        let sandbox = Sandbox::new();
        sandbox.python_example(&[("import os\n", edit)]);
        sandbox.play("python", &json!({"operations": [transfer(0, 1)], "faults": []})).exits(0);
        assert_eq!(!sandbox.events("sync").is_empty(), has_syncs);
    }
}
