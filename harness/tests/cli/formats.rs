//! What a release stored opens in every later one. The files under `tests/formats/` never change:
//! a new format or release gets a new folder.

use std::process::Command;

use serde_json::Value;

use crate::sandbox::{Sandbox, repository};

pub fn format_1() -> Sandbox {
    copy_of("1")
}

pub fn copy_of(folder: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut copy = Command::new("cp");
    copy.arg("-R")
        .arg(repository(&format!("harness/tests/formats/{folder}/.")))
        .arg(sandbox.path(""));
    assert!(copy.status().unwrap().success());
    sandbox
}

#[test]
fn a_stored_run_is_judged_drawn_exported_and_replayed() {
    let sandbox = format_1();
    let stored: Value = serde_json::from_str(&sandbox.read("run/result.json")).unwrap();
    sandbox.run("check run --out out").exits(1);
    let mut expected = stored["properties"].clone();
    // Its one transfer met no refusal and no read, so these were said to hold without a witness.
    for property in ["clean-abort", "isolation", "validity"] {
        expected[property] = "not-checked".into();
    }
    assert_eq!(sandbox.result()["properties"], expected);
    sandbox.run("report run").exits(1).says("c lost power");
    sandbox.run("export run").exits(0).says(":f :transfer");
    sandbox.run("replay run").exits(1).says("agreement");
}

#[test]
fn a_stored_regression_still_catches_its_bug() {
    let gate = "gate 2pc --set bug=commit-before-log --regressions regressions --out out";
    let sandbox = format_1();
    sandbox.run(gate).exits(1);
    assert_eq!(sandbox.result()["gate"]["regressions"][0]["status"], "failed");
}

#[test]
fn a_stored_campaign_is_drawn_and_resumed() {
    let sandbox = format_1();
    sandbox.run("report campaign").exits(1).says("1 distinct failure");
    sandbox.run("campaign plan.toml --out campaign").exits(1).says("Resuming");
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let readers = [
        ("run/history.jsonl", "check run"),
        ("run/result.json", "report run"),
        ("run/schedule.json", "replay run"),
        ("campaign/campaign.json", "report campaign"),
        ("campaign/campaign.json", "campaign plan.toml --out campaign"),
    ];
    for (file, command) in readers {
        let sandbox = format_1();
        let text = sandbox.read(file).replacen("\"format\":1", "\"format\":9", 1);
        sandbox.write(file, text.replacen("\"format\": 1", "\"format\": 9", 1));
        sandbox.run(command).exits(2).says("format 9").says("upgrade");
    }
}
