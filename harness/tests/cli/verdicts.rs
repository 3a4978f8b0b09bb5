//! Correct systems pass, broken ones fail, and a run that tested nothing is inconclusive.

use serde_json::Value;

use crate::sandbox::{FIXED_PACE, Sandbox};

#[test]
fn two_phase_commit_passes_and_leaves_its_files() {
    let sandbox = Sandbox::new();
    let ran = sandbox.run(&format!("run 2pc --time 3s --seed 1 {FIXED_PACE} --out out")).exits(0);
    assert!(ran.stdout.ends_with("out/report.html\n"));
    let result = sandbox.result();
    assert!(result["stats"]["committed"].as_u64() > Some(0));
    for fault in ["kill", "pause", "partition"] {
        assert!(result["stats"]["faults_by_name"][fault].as_u64() > Some(0), "no {fault}");
    }
    for file in ["schedule.json", "report.html", "latency.png", "logs/c.log", "logs/p3.log"] {
        assert!(sandbox.path("out").join(file).metadata().unwrap().len() > 0, "{file}");
    }
    let checked: Value =
        serde_json::from_str(&sandbox.run("check out/history.jsonl --json").exits(0).stdout)
            .unwrap();
    assert_eq!(
        (&checked["properties"], &checked["stats"]),
        (&result["properties"], &result["stats"])
    );
}

#[test]
fn the_python_example_passes() {
    Sandbox::new()
        .run("run @examples/python --time 4s --seed 2")
        .exits(0)
        .says("indoubt-out/python-1/report.html");
}

#[test]
fn naive_passes_without_faults_and_names_the_transfer_that_a_kill_split() {
    let sandbox = Sandbox::new();
    sandbox.run("run naive --time 500ms --faults none").exits(0);
    sandbox
        .run(&format!("run naive --time 4s --seed 1 --faults kill {FIXED_PACE} --out out"))
        .exits(1)
        .says("committed transfer");
    assert!(sandbox.result()["violations"][0]["txn"].is_u64());
    assert!(sandbox.path("out/data/p1").is_dir());
    sandbox.run("check out").exits(1);
}

#[test]
fn a_system_that_gives_balances_alone_passes() {
    Sandbox::new().run_toy("sound", "--time 2s").exits(0);
}

#[test]
fn an_account_is_locked_only_if_its_unanswered_probes_did_not_commit() {
    let sandbox = Sandbox::new();
    sandbox.run_toy("mute-account", "--time 300ms --faults none --accounts 6").exits(0);
    let shut = sandbox.run_toy("shut-account", "--time 300ms --faults none --accounts 6");
    shut.exits(1).says("no transfer could use account 5 on");
}

#[test]
fn a_system_that_refuses_every_transfer_is_inconclusive() {
    let sandbox = Sandbox::new();
    sandbox.run_toy("refuse", "--time 1s").exits(3);
    assert!(sandbox.result()["reason"].as_str().unwrap().contains("commit"));
}

#[test]
fn a_system_whose_traffic_goes_round_the_proxies_is_inconclusive() {
    Sandbox::new().run_toy("bypass", "--time 1s").exits(3).says("through a proxy");
}

#[test]
fn nodes_that_reach_each_other_directly_are_inconclusive() {
    let sandbox = Sandbox::new();
    // Each participant tells its real port, and the coordinator takes those for its peers.
    let participant =
        r#"["sh", "-c", 'echo "$0=127.0.0.1:$1" > $0.peer; shift; exec "$@"', "{name}", "{port}","#;
    let coordinator = r#"["sh", "-c", 'until [ -s p1.peer -a -s p2.peer ]; do sleep 0.01; done; exec "$@" --peers $(cat p1.peer),$(cat p2.peer)', "sh","#;
    let shared = r#""--name", "{name}", "--port", "{port}", "--data", "{data}", "--timeout", "100ms", "--bug", "none""#;
    let system = format!(
        r#"name = "direct"
        nodes = [
          {{ name = "c", role = "coordinator", command = {coordinator} "{{indoubt}}", "sut", "2pc", "coordinator", {shared}] }},
          {{ name = "p", count = 2, role = "participant", command = {participant} "{{indoubt}}", "sut", "2pc", "participant", "--peers", "{{peers}}", {shared}] }},
        ]
        driver.command = ["{{indoubt}}", "sut", "2pc", "driver", "--timeout", "100ms", "--bug", "none"]"#
    );
    sandbox.write("system.toml", system);
    sandbox
        .run("run . --time 300ms --faults none")
        .exits(3)
        .says("c is connected straight to the port of p");
}

#[test]
fn a_node_that_does_not_come_back_violates_recovery() {
    let sandbox = Sandbox::new();
    sandbox.run_toy("no-restart", "--time 1s --faults kill").exits(1).says("flux capacitor");
    assert_eq!(sandbox.result()["properties"]["recovery"], "violated");
}

#[test]
fn a_node_that_exits_by_itself_violates_recovery() {
    Sandbox::new()
        .run_toy("crash", "--time 2s --faults none")
        .exits(1)
        .says("status 7")
        .says("on fire");
}

#[test]
fn a_node_that_forgets_its_commits_fails() {
    Sandbox::new()
        .run_toy("forgetful", "--time 1s --faults kill --accounts 20")
        .exits(1)
        .says("ledger");
}

#[test]
fn a_driver_that_hangs_or_dies_gives_info_and_is_replaced() {
    for (mode, cause) in [("hang", "no reply within 1s"), ("die", "exited with status 9")] {
        let sandbox = Sandbox::new();
        sandbox.run_toy(mode, "--time 3s --faults none --clients 1 --set timeout=1s").exits(0);
        let info = &sandbox.events("info")[0];
        assert_eq!(info["txn"], 20);
        assert!(info["error"].as_str().unwrap().contains(cause), "{info}");
        assert!(sandbox.events("ok").iter().any(|ok| ok["txn"].as_u64() > Some(20)));
    }
}

#[test]
fn the_rate_bounds_the_operations() {
    let sandbox = Sandbox::new();
    sandbox.run("run 2pc --time 1s --faults none --rate 20 --out out").exits(0);
    assert!(sandbox.events("invoke").len() < 40);
}
