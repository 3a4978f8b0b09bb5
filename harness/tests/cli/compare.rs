//! `compare`: its counts against the formulas, its scenarios, and its refusals.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

fn total(counts: &Value) -> u64 {
    counts.as_object().unwrap().values().map(|count| count.as_u64().unwrap()).sum()
}

#[test]
fn message_counts_are_gray_and_lamports_once_each_extra_is_accounted_for() {
    let sandbox = Sandbox::new();
    // A long timeout, so that a busy machine causes no resending. Only one system has acceptors.
    let set = "--set timeout=500ms --set max_legs=3 --set acceptors=3";
    let ran = sandbox.run(&format!("compare 2pc paxos-commit --time 200ms --out out --json {set}"));
    let result: Value = serde_json::from_str(&ran.exits(0).stdout).unwrap();
    assert_eq!(result, sandbox.result());
    assert_eq!((&result["format"], &result["complete"]), (&json!(1), &json!(true)));

    let (n, f) = (3, 1);
    let (first_prepare, remote_acceptor) = (1, 1);
    let expected =
        [(3 * n - 1, first_prepare), ((n + 1) * (f + 3) - 4, first_prepare + remote_acceptor)];
    for (index, (paper, extra)) in expected.into_iter().enumerate() {
        let cost = &result["comparison"]["systems"][index]["cost"];
        let (commits, messages) = (cost["commits"].as_u64().unwrap(), &cost["messages"]);
        assert!(commits > 0);
        assert_eq!(messages["prepare"], n * commits, "{cost}");
        assert_eq!(messages["ack"], n * commits, "{cost}");
        assert_eq!(total(messages), (paper + extra + n) * commits, "{cost}");
        assert_eq!(total(&cost["client_messages"]), 2 * commits, "{cost}");
        assert!(total(&cost["syncs"]) >= n * commits, "{cost}");
    }

    let blocked = &result["comparison"]["systems"][0]["coordinator_down"];
    assert_eq!((&blocked["victim"], &blocked["verdict"]), (&json!("c"), &json!("pass")));
    assert_eq!(blocked["transfers"]["succeeded"], 0);
    assert!(blocked["in_doubt_us"].as_u64().unwrap() >= 100_000, "{blocked}");
    for file in indoubt_reports::comparison::FILES {
        assert!(sandbox.path("out").join(file).is_file(), "{file}");
    }
}

#[test]
fn a_failing_scenario_keeps_its_run_and_the_comparison_still_succeeds() {
    let sandbox = Sandbox::new();
    // On a busy machine the usual timeout aborts the transfer before it reaches the fault's point.
    let set = "--set bug=recover-as-abort --set timeout=1s";
    sandbox.run(&format!("compare 2pc --time 200ms --out out {set}")).exits(0).says("FAIL");
    let system = &sandbox.result()["comparison"]["systems"][0];
    assert_eq!(system["participant_down"]["verdict"], "fail");
    let folder = system["participant_down"]["folder"].as_str().unwrap();
    assert!(sandbox.read("out/report.html").contains("participant-down/report.html"));
    sandbox.run(&format!("replay out/{folder} --out again")).exits(1);
    let page = sandbox.read("out/report.html");
    std::fs::remove_file(sandbox.path("out/report.html")).unwrap();
    sandbox.run("report out --out elsewhere").exits(2).says("holds a comparison");
    sandbox.run("report out").exits(0).says("FAIL");
    assert_eq!(sandbox.read("out/report.html"), page);
    assert_eq!(system["speed"]["folder"], Value::Null);
    assert!(!sandbox.path("out/runs/1-2pc-speed").exists());
}

#[test]
fn bad_options_and_foreign_files_are_refused_before_anything_runs() {
    let sandbox = Sandbox::new();
    sandbox.run("compare 2pc 3pc --set acceptors=5").exits(2).says("none of these systems");
    sandbox.run("compare 2pc --time 0s").exits(2).says("--time must be from");
    sandbox.write("out/runs/mine", "kept");
    sandbox.run("compare 2pc --out out").exits(2).says("`runs`");
    assert_eq!(sandbox.read("out/runs/mine"), "kept");
}
