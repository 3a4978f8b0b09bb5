//! A coordinator inside the application: one process that serves several clients, and takes every
//! fault of a node.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, transfer};

/// Each of its processes serves two clients.
const APP: &str = "@harness/tests/systems/app.toml";

fn by(client: u32) -> Value {
    let mut step = transfer(0, 1);
    step["client"] = client.into();
    step
}

fn script(operations: &[Value], faults: &[Value]) -> Value {
    json!({"operations": operations, "faults": faults, "closing_crash": false})
}

/// The script's transactions that have an event of this type, in the order of those events.
fn scripted(sandbox: &Sandbox, kind: &str, operations: u64) -> Vec<u64> {
    let txns = sandbox.events(kind).into_iter().filter_map(|event| event["txn"].as_u64());
    txns.filter(|txn| (1001..1001 + operations).contains(txn)).collect()
}

/// What client0 found in its journal at its latest start: each transaction, and its time in seconds.
fn recovered(sandbox: &Sandbox) -> Vec<(u64, u64)> {
    let log = sandbox.read("out/logs/client0.log");
    let journal = log.rsplit_once("recovered:").unwrap().1.lines().next().unwrap_or_default();
    let records = journal.split_whitespace().map(|record| record.split_once('@').unwrap());
    records.map(|(txn, time)| (txn.parse().unwrap(), time.parse().unwrap())).collect()
}

#[test]
fn clients_share_a_process_that_has_the_name_of_the_first() {
    let sandbox = Sandbox::new();
    let schedule = script(&[by(0), by(1), by(2), by(3), by(4)], &[]);
    sandbox.play(APP, &schedule).exits(0);

    for (name, clients) in [("client0", "[0, 1]"), ("client2", "[2, 3]"), ("client4", "[4]")] {
        assert!(sandbox.read(&format!("out/logs/{name}.log")).contains(clients), "{name}");
    }
    assert!(!sandbox.path("out/logs/client1.log").exists());
    let invocations = sandbox.events("invoke");
    let process = |txn| invocations.iter().find(|it| it["txn"] == txn).unwrap()["driver"].clone();
    let processes: Value = (1001..=1005).map(process).collect();
    assert_eq!(processes, json!([null, "client0", null, "client2", null]));
}

#[test]
fn replies_may_come_in_any_order() {
    let sandbox = Sandbox::new();
    let mut overdraft = by(0);
    overdraft["legs"] = json!([{"account": 0, "delta": -900}, {"account": 1, "delta": 900}]);
    sandbox.play(&format!("{APP} --set mode=overlap"), &script(&[overdraft, by(1)], &[])).exits(0);
    assert_eq!([scripted(&sandbox, "fail", 2), scripted(&sandbox, "ok", 2)], [[1001], [1002]]);
}

#[test]
fn a_crash_leaves_every_operation_in_flight_unknown_and_loses_what_was_not_synced() {
    for (side, is_kept) in [("before", false), ("after", true)] {
        let sandbox = Sandbox::new();
        let when = json!({side: "sync", "node": "client0"});
        let power = json!({"fault": "power", "nodes": ["client0"], "when": when, "for": "0s"});
        let schedule = script(&[by(0), by(1)], &[power]);
        sandbox.play(&format!("{APP} --set mode=overlap"), &schedule).exits(0);

        assert_eq!(scripted(&sandbox, "info", 2).len(), 2);
        assert_eq!(recovered(&sandbox).iter().any(|&(txn, _)| txn == 1002), is_kept);
        assert_eq!(sandbox.result()["properties"]["recovery"], "held");
        let detail = sandbox.events("fault")[0]["detail"].to_string();
        assert!(detail.contains("client0, the application that coordinates, lost power"));
    }
}

#[test]
fn a_timeout_replaces_the_process_once_its_other_operations_have_ended() {
    let sandbox = Sandbox::new();
    let mut later = by(1);
    later["when"] = json!({"at": "2s"});
    let schedule = script(&[by(0), later, by(0)], &[]);
    sandbox.play(&format!("{APP} --set mode=hang --set timeout=4s"), &schedule).exits(0);

    assert_eq!(scripted(&sandbox, "info", 3), [1001]);
    assert_eq!(scripted(&sandbox, "ok", 3).len(), 2);
    assert_eq!(sandbox.events("start").iter().filter(|it| it["node"] == "client0").count(), 2);
}

#[test]
fn a_reply_that_answers_no_open_request_is_an_error() {
    for (mode, cause) in [("no-echo", "missing field `txn`"), ("wrong-echo", "the `txn` 999999")] {
        let (sandbox, system) = (Sandbox::new(), format!("{APP} --set mode={mode}"));
        let ran = sandbox.run(&format!("run {system}")).exits(2);
        ran.says("client0 gave a reply that answers no open request").says(cause);
        sandbox.run(&format!("doctor {system}")).exits(2).says("does not echo its request's `txn`");
    }
}

#[test]
fn a_schedule_must_name_the_process_and_not_another_of_its_clients() {
    let at_sync = json!({"before": "sync", "node": "client3"});
    for fault in [
        json!({"fault": "kill", "nodes": ["client3"]}),
        json!({"fault": "partition", "links": [["client3", "p"]]}),
        json!({"fault": "kill", "nodes": ["p"], "when": at_sync}),
    ] {
        let ran = Sandbox::new().play(APP, &json!({"faults": [fault]})).exits(2);
        ran.says("plan.json:1:").says("`client3` runs in the process of `client2`");
    }
}

#[test]
fn an_application_may_stop_on_a_disk_error() {
    let sandbox = Sandbox::new();
    let mut step = by(1);
    step["when"] = json!({"at": "1ms"});
    let error = json!({"fault": "disk-error", "nodes": ["client0"], "on": "sync"});
    sandbox.play(APP, &script(&[step, by(1)], &[error])).exits(0);

    assert_eq!([scripted(&sandbox, "info", 2), scripted(&sandbox, "ok", 2)], [[1001], [1002]]);
    let exit = &sandbox.events("exit")[0];
    assert_eq!([&exit["node"], &exit["provoked"]], [&json!("client0"), &json!(false)]);
}

#[test]
fn an_application_sees_its_clock_jump() {
    const DAY_S: u64 = 86_400;
    let sandbox = Sandbox::new();
    let mut step = by(0);
    step["when"] = json!({"began": 1});
    let answered = json!({"began": 1, "after": "sync", "node": "client0"});
    let jump_ms = DAY_S * 1000;
    let faults = [
        json!({"fault": "clock", "nodes": ["client0"], "jump_ms": jump_ms, "until": {"began": 2}}),
        json!({"fault": "kill", "nodes": ["client0"], "when": answered, "for": "0s"}),
    ];
    sandbox.play(APP, &script(&[step], &faults)).exits(0);

    let records = recovered(&sandbox);
    let (first, last) = (records[0], records[records.len() - 1]);
    assert!(last.0 == 1001 && last.1 >= first.1 + DAY_S, "{records:?}");
}

#[test]
fn a_hunt_aims_at_the_syncs_of_an_application() {
    let sandbox = Sandbox::new();
    let options = "--set mode=two-syncs --faults kill --budget 5m --shrink 0s --seed 1 --out out";
    sandbox.run(&format!("hunt {APP} {options}")).exits(1).says("half a record");
}

#[test]
fn the_doctor_sees_the_syncs_of_an_application() {
    Sandbox::new().run(&format!("doctor {APP}")).exits(0).says("syncs seen on client0");
}

#[test]
fn clients_join_the_process_of_a_cluster_that_started_from_a_copy() {
    let sandbox = Sandbox::new();
    let mut schedule = script(&[by(0), by(1), by(2)], &[]);
    schedule["from_copy"] = true.into();
    sandbox.play(&format!("{APP} --set network=virtual"), &schedule).exits(0);

    assert_eq!(sandbox.events("note"), [] as [Value; 0]);
    assert_eq!(scripted(&sandbox, "ok", 3).len(), 3);
    let starts: Value = sandbox.events("start").iter().map(|it| it["node"].clone()).collect();
    assert_eq!(starts, json!(["p", "client0", "client2"]));
}
