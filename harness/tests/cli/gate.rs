//! The release gate: its verdicts, its folder of regressions, and what it writes for CI.

use std::fs;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::sandbox::{Ran, Sandbox, transfer, wait_until};

const BUG: &str = "--set bug=vote-not-forced";

fn gate(sandbox: &Sandbox, words: &str) -> Command {
    let mut command = sandbox.command(&format!("gate {words} --out out --junit ci/gate.xml"));
    command.env("GITHUB_STEP_SUMMARY", sandbox.path("step.md"));
    command
}

fn run(sandbox: &Sandbox, words: &str) -> Ran {
    gate(sandbox, words).output().unwrap().into()
}

/// Each case's name with the tag and text of its mark, as a real XML parser reads them.
fn junit(sandbox: &Sandbox) -> Value {
    let script = "import json, sys, xml.etree.ElementTree as E
print(json.dumps({c.get('name'): [x for m in c for x in (m.tag, m.get('message'), m.text)]
                  for c in E.parse(sys.argv[1]).iter('testcase')}))";
    let mut python = Command::new("python3");
    let parsed = python.args(["-c", script]).arg(sandbox.path("ci/gate.xml")).output().unwrap();
    serde_json::from_str(&Ran::from(parsed).exits(0).stdout).unwrap()
}

fn saved(sandbox: &Sandbox) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path("past")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

fn kill_after(node: &str, kind: &str) -> String {
    let when = json!({"after": "message", "from": node, "kind": kind});
    let fault = json!({"fault": "kill", "nodes": [node], "when": when, "for": "0s"});
    json!({"operations": [transfer(0, 1)], "faults": [fault], "patience": "300ms"}).to_string()
}

#[test]
fn a_bug_is_found_saved_caught_again_without_a_hunt_and_passes_once_fixed() {
    let sandbox = Sandbox::new();
    run(&sandbox, &format!("2pc {BUG} --regressions past --seed 1")).exits(1).says("commit it");
    let [name] = &saved(&sandbox)[..] else { panic!("{:?}", saved(&sandbox)) };
    let case = sandbox.read(&format!("past/{name}"));
    assert_eq!(sandbox.result()["gate"]["saved"], format!("past/{name}"));
    assert!(!case.contains('/'), "{case}");

    run(&sandbox, &format!("2pc {BUG} --regressions past")).exits(1).says(name);
    let (result, cases) = (sandbox.result(), junit(&sandbox));
    assert_eq!(result["gate"]["regressions"][0]["status"], "failed");
    assert!(result["hunt"].is_null() && result["gate"]["saved"].is_null(), "{result}");
    assert_eq!(cases[name][0], "failure");
    assert!(cases[name][2].as_str().unwrap().contains("lost power"), "{cases}");
    assert_eq!(cases[result["violations"][0]["property"].as_str().unwrap()][0], "failure");
    assert_eq!((saved(&sandbox).len(), sandbox.read(&format!("past/{name}"))), (1, case));

    // The replays are paid from the budget, and on a busy machine they take several seconds of it.
    run(&sandbox, "2pc --regressions past --budget 20s --faults kill --require agreement").exits(0);
    let cases = junit(&sandbox);
    for passed in [name, "agreement", "evidence"] {
        assert_eq!(cases[passed], json!([]), "{cases}");
    }
    assert_eq!(cases["non-blocking"][0], "skipped");
    let page = sandbox.read("step.md");
    assert_eq!(page.matches("## FAIL").count(), 2);
    assert!(page.ends_with(&sandbox.read("out/gate.md")) && page.contains("## PASS"), "{page}");
}

#[test]
fn a_schedule_with_a_lost_point_or_node_is_stale_and_its_name_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.write("past/point.json", kill_after("p1", "telegram"));
    sandbox.write("past/old/<b>&\"|\u{1}\n\u{ffff}.json", kill_after("p9", "yes"));
    sandbox.write("past/README.md", "Not a schedule.");
    run(&sandbox, "2pc --faults none --budget 6s --regressions past").exits(0).says("2 stale");
    let cases = junit(&sandbox);
    assert_eq!(cases["point.json"][1], "stale: the system no longer reaches its point");
    assert_eq!(cases[r#"old/<b>&"|\u{1}\n\u{ffff}.json"#][1], "stale: the system has no `p9`");
    assert!(sandbox.read("out/gate.md").contains(r#"| old/\<b\>\&"\|\\u{1}\\n"#));
}

#[test]
fn a_saved_case_has_no_path_of_this_machine() {
    let sandbox = Sandbox::new();
    let options = "--regressions past --faults kill --shrink 0s";
    let mut command = sandbox.toy_under("gate", "forgetful", options);
    Ran::from(command.env_remove("GITHUB_STEP_SUMMARY").output().unwrap()).exits(1);
    let case = sandbox.read(&format!("past/{}", saved(&sandbox)[0]));
    assert!(case.contains("forgetful") && !case.contains('/'), "{case}");
}

#[test]
fn bad_input_is_refused_before_anything_runs() {
    let sandbox = Sandbox::new();
    run(&sandbox, "2pc --require agrement").exits(2).says("did you mean `agreement`");
    sandbox.write("past/cut.json", &kill_after("p1", "yes")[..40]);
    run(&sandbox, "2pc --regressions past").exits(2).says("cut.json");
    run(&sandbox, "2pc --regressions past/cut.json").exits(2).says("cannot read the folder");
    sandbox.write("past/cut.json", kill_after("p1", "yes").replace("-5", "-6"));
    run(&sandbox, "2pc --regressions past").exits(2).says("must sum to zero");
    assert!(!sandbox.path("out").exists());
    assert_eq!(junit(&sandbox)["evidence"][0], "error");
    fs::remove_dir_all(sandbox.path("ci")).unwrap();
    sandbox.write("ci", "a file, where a folder is needed");
    run(&sandbox, "2pc").exits(2).says("--junit");
}

#[test]
fn an_inconclusive_gate_names_all_that_was_missing_and_is_not_green() {
    let sandbox = Sandbox::new();
    sandbox.write("past/late.json", kill_after("p1", "yes"));
    // Without its preloaded library, no node's clock can be moved.
    let file = fs::read_to_string(crate::sandbox::repository("sut/systems/2pc.toml")).unwrap();
    sandbox.write(
        "system.toml",
        file.replace(r#""{indoubt}","#, r#""env", "-u", "LD_PRELOAD", "{indoubt}","#),
    );
    run(&sandbox, ". --budget 1us --faults clock --require compatibility --regressions past")
        .exits(3)
        .says("`clock` took effect in no trial")
        .says("`compatibility` was not checked")
        .says("regression late.json was not checked");
    assert_eq!(junit(&sandbox)["evidence"][0], "error");
    assert_eq!(sandbox.result()["verdict"], "inconclusive");
    sandbox.run("report out").exits(3);
}

#[test]
fn an_unchecked_property_alone_keeps_a_sound_system_from_passing() {
    let sandbox = Sandbox::new();
    run(&sandbox, "2pc --faults none --budget 1s --require conservation,compatibility").exits(3);
    assert_eq!(sandbox.result()["gate"]["missing"].as_array().unwrap().len(), 1);
}

#[test]
fn an_interrupted_gate_never_passes() {
    let sandbox = Sandbox::new();
    let log = fs::File::create(sandbox.path("progress")).unwrap();
    let mut command = gate(&sandbox, "2pc --faults none --budget 1m");
    let child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
    wait_until("the hunt is under way", || sandbox.read("progress").contains(" trials"));
    assert_eq!(junit(&sandbox)["evidence"][1], "the gate did not finish");
    kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM).unwrap();
    Ran::from(child.wait_with_output().unwrap()).exits(3).says("the gate was interrupted");
    assert_eq!(junit(&sandbox)["evidence"][0], "error");
}
