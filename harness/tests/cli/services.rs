//! The examples that speak HTTP: try/confirm/cancel web services, etcd, and gRPC.
//! Each passes as it is, and fails with one line changed.

use std::fs;

use serde_json::json;

use crate::databases::passes_under_the_default_faults;
use crate::sandbox::{Sandbox, repository, transfer};

/// A sandbox with a copy of an example in `broken`, in which the one `old` has become `new`.
fn broken(example: &str, old: &str, new: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut edits = 0;
    for entry in fs::read_dir(repository(&format!("examples/{example}"))).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".py") || name.ends_with(".toml") {
            let path = repository(&format!("examples/{example}/{name}"));
            let text = fs::read_to_string(path).unwrap();
            edits += text.matches(old).count();
            sandbox.write(&format!("broken/{name}"), text.replace(old, new));
        }
    }
    assert_eq!(edits, 1, "{old:?} in examples/{example}");
    sandbox
}

#[track_caller]
fn assert_property(sandbox: &Sandbox, property: &str, state: &str) {
    let result = sandbox.result();
    assert_eq!(result["properties"][property], state, "{result}");
}

#[test]
fn web_services_bear_the_default_faults() {
    let sandbox = Sandbox::new();
    sandbox.run("run @examples/http --time 4s --seed 1 --out out").exits(0);
    assert_property(&sandbox, "ledger", "held");
}

#[test]
fn a_cancel_that_overtakes_its_try_must_be_remembered() {
    let when = json!({"before": "message", "to": "s1", "kind": "PUT /try/*", "txn": 1001});
    let until = json!({"after": "message", "from": "s1", "kind": "PUT /cancel/* 200", "txn": 1001});
    let faults = json!([{"fault": "delay", "when": when, "until": until}]);
    let schedule =
        json!({"operations": [transfer(0, 1)], "faults": faults, "closing_crash": false});

    let sandbox = Sandbox::new();
    sandbox.play("@examples/http", &schedule).exits(0);
    assert!(sandbox.events("message").iter().any(|message| message["kind"] == "PUT /try/* 410"));

    let sandbox = broken("http", "if txn not in self.ended:", "if txn in self.reserved:");
    sandbox.play("broken", &schedule).exits(1).says("in doubt on s1");
}

#[test]
#[ignore = "needs etcd: apt-get install etcd-server"]
fn etcd_bears_the_default_faults() {
    let sandbox = Sandbox::new();
    sandbox.run("run @examples/etcd --time 5s --seed 1 --out out").exits(0);
    assert_property(&sandbox, "isolation", "held");
}

#[test]
#[ignore = "needs etcd: apt-get install etcd-server"]
fn etcd_loses_updates_when_a_transfer_does_not_compare() {
    let sandbox = broken("etcd", "etcd.swap(conditions, puts)", "etcd.swap([], puts)");
    sandbox.run("run broken --faults none --time 2s --seed 1 --out out").exits(1);
    assert_property(&sandbox, "conservation", "violated");
}

#[test]
#[ignore = "needs python3-grpcio and python3-protobuf"]
fn two_phase_commit_over_grpc_bears_the_default_faults() {
    let sandbox = passes_under_the_default_faults("@examples/grpc", "4s", &[]);
    assert!(sandbox.events("message").iter().any(|it| it["kind"] == "bank.Branch/Commit OK"));
}

#[test]
#[ignore = "needs python3-grpcio and python3-protobuf"]
fn a_grpc_branch_that_never_syncs_loses_an_acknowledged_transfer() {
    let when = json!({"after": "message", "from": "c", "kind": "bank.Coordinator/Transfer OK"});
    let faults = json!([{"fault": "power", "nodes": ["b1"], "when": when, "for": "0s"}]);
    let schedule =
        json!({"operations": [transfer(0, 1)], "faults": faults, "closing_crash": false});
    let sandbox = broken("grpc", "synchronous = full", "synchronous = off");
    sandbox.play("broken", &schedule).exits(1);
    assert_property(&sandbox, "durability", "violated");
}

#[test]
#[ignore = "needs python3-grpcio and python3-protobuf"]
fn a_fault_that_would_break_http2_is_refused() {
    Sandbox::new().run("run @examples/grpc --faults drop").exits(2).says("HTTP/2");
}
