//! What every fault in the register gets without further code, and what a workload checks for itself.

use serde_json::{Value, json};

use crate::sandbox::{Ran, Sandbox, transfer};

/// A run this short may be inconclusive. A fault that has no injection would end it with status 2.
#[test]
fn every_listed_fault_can_be_drawn_played_and_read_back() {
    let listed = Sandbox::new().run("list faults --json").exits(0).stdout;
    for fault in serde_json::from_str::<Vec<Value>>(&listed).unwrap() {
        let (sandbox, name) = (Sandbox::new(), fault["fault"].as_str().unwrap());
        let is_judged = |ran: Ran| assert!([0, 3].contains(&ran.code), "{name}: {}", ran.stderr);
        is_judged(sandbox.run(&format!("run 2pc --faults {name} --time 200ms --seed 1 --out out")));
        assert!(sandbox.read("out/schedule.json").contains(&format!(r#""fault": "{name}""#)));
        is_judged(sandbox.run("replay out --out again"));
    }
}

#[test]
fn a_fault_is_recorded_with_its_effect_its_point_and_what_it_lost() {
    let (sandbox, when) = (Sandbox::new(), json!({"before": "sync", "node": "p1"}));
    let faults = json!([{"fault": "power", "nodes": ["p1"], "for": "0s", "when": when}]);
    sandbox.play("2pc", &json!({"operations": [transfer(0, 1)], "faults": faults})).exits(0);
    let impact = &sandbox.events("fault")[0]["impact"];
    assert_eq!((&impact["effect"], &impact["label"]), (&json!("crash"), &json!("lost power")));
    assert_eq!(impact["point"], json!({"sync": {"node": "p1", "file": "wal"}}));
    let lost = &impact["lost"][0];
    assert_eq!((&lost["node"], &lost["file"]), (&json!("p1"), &json!("wal")));
    assert!(lost["bytes"].as_u64() > Some(0), "{lost}");
}

#[test]
fn a_fault_may_have_only_its_own_settings() {
    let play = |fault| Sandbox::new().play("2pc", &json!({"faults": [fault]})).exits(2);
    play(json!({"fault": "kill", "nodes": ["p1"], "lose": "torn"})).says("cannot have `lose`");
    play(json!({"fault": "reset", "nodes": ["p1"], "inside": true})).says("cannot have `inside`");
    play(json!({"fault": "drop", "nodes": ["p1"]})).says("cannot have `nodes`");
    play(json!({"fault": "delay", "nodes": ["p1"]})).says("needs `latency`");
    play(json!({"fault": "pause"})).says("needs `nodes`");
}

#[test]
fn a_bad_operation_is_refused_with_its_place_before_anything_runs() {
    for (operation, cause) in [
        (json!({"f": "read", "clent": 1}), "did you mean `client`?"),
        (json!({"f": "write"}), "unknown value `write`"),
        (json!({"legs": []}), "missing field `f`"),
        (json!({"f": "read", "legs": transfer(0, 1)["legs"]}), "a read has no legs"),
        (transfer(0, 99), "there is no account 99"),
    ] {
        let sandbox = Sandbox::new();
        let ran = sandbox.play("2pc", &json!({"operations": [operation], "faults": []}));
        ran.exits(2).says("plan.json:1:").says(cause);
        assert!(!sandbox.path("out").exists());
    }
}
