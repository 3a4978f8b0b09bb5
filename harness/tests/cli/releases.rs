//! What each release offered still works: its flags, result fields, folders and examples. Anything
//! may be added. `formats/record.sh` keeps a release's output, and `.ci/release-sources` checks its
//! Rust items.

use std::fs;
use std::mem::discriminant;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::formats::copy_of;
use crate::sandbox::{Ran, Sandbox, repository};

/// The objects of a result whose keys are names that vary from run to run, such as nodes'.
const KEYED_BY_NAME: [&str; 8] = [
    ".faults_by_name",
    ".by_node",
    ".points",
    ".points.*",
    ".messages",
    ".client_messages",
    ".syncs",
    ".by_legs",
];

fn commits() -> impl Iterator<Item = &'static str> {
    let lines = include_str!("../formats/releases.txt").lines();
    lines.filter(|line| !line.starts_with('#')).filter_map(|line| line.split_whitespace().next())
}

fn json(sandbox: &Sandbox, file: &str) -> Value {
    serde_json::from_str(&sandbox.read(file)).expect(file)
}

/// The paths in a folder of the sandbox. There must be some.
fn entries(sandbox: &Sandbox, folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = fs::read_dir(sandbox.path("").join(&folder)).unwrap();
    let paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty(), "{} is empty", folder.as_ref().display());
    paths
}

/// The names in one part of `list --json`.
fn names<'a>(list: &'a Value, part: &str, key: &str) -> Vec<&'a str> {
    list[part].as_array().unwrap().iter().map(|item| item[key].as_str().unwrap()).collect()
}

/// Every way to write the option or argument that a line of help describes.
fn uses(line: &str, properties: &str) -> Vec<String> {
    let (syntax, about) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
    let (flags, placeholder) = syntax.split_once(['<', '[']).unwrap_or((syntax, ""));
    let listed = |label| Some(about.split_once(label)?.1.split_once(']')?.0.split(", "));
    let values = listed("[possible values: ").map_or_else(
        || match placeholder.trim_end_matches(['>', ']', '.']) {
            "" => vec![""],
            "TIME" => vec!["250ms", "10s", "5m", "8h"],
            "KEY=VALUE" => vec!["key=value"],
            "I/N" => vec!["1/2"],
            "N|LIST" => vec!["2", "1,2,5-8"],
            "PROPERTY," => vec![properties],
            _ => vec!["2"],
        },
        Iterator::collect,
    );
    let flags = flags.split(", ").chain(listed("[aliases: ").into_iter().flatten());
    flags.flat_map(|flag| values.iter().map(move |value| format!("{flag} {value}"))).collect()
}

/// The fields of `old` that `new` lacks, or has with another type. Any field may be null.
fn lost_fields(old: &Value, new: &Value, path: &str) -> Vec<String> {
    let items = |old: Option<&Value>, new: Option<&Value>| {
        old.zip(new).map_or(Vec::new(), |(old, new)| lost_fields(old, new, &format!("{path}.*")))
    };
    let is_keyed_by_name = KEYED_BY_NAME.iter().any(|end| path.ends_with(end));
    match (old, new) {
        (Value::Array(old), Value::Array(new)) => items(old.first(), new.first()),
        (Value::Object(old), Value::Object(new)) if is_keyed_by_name => {
            items(old.values().next(), new.values().next())
        }
        (Value::Object(old), Value::Object(new)) => {
            let lost = |(key, old)| match (new.get(key), format!("{path}.{key}")) {
                (Some(new), path) => lost_fields(old, new, &path),
                (None, path) => vec![path],
            };
            old.iter().flat_map(lost).collect()
        }
        _ if old.is_null() || new.is_null() || discriminant(old) == discriminant(new) => Vec::new(),
        _ => vec![format!("{path} has another type")],
    }
}

/// The commands that wrote a release's folders: each one's folder, exit status and words.
fn recorded(sandbox: &Sandbox) -> Vec<(String, i32, String)> {
    let parse = |line: &str| {
        let (folder, rest) = line.split_once(' ').unwrap();
        let (status, words) = rest.split_once(' ').unwrap();
        (folder.into(), status.parse().unwrap(), words.into())
    };
    fs::read_to_string(sandbox.path("commands.txt")).unwrap().lines().map(parse).collect()
}

/// A sandbox with a release's examples, starters and built-in system files.
fn checkout(commit: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let script = r#"git -C "$0" archive "$1" examples harness/starters sut/systems | tar -x"#;
    let mut bash = Command::new("bash");
    bash.args(["-o", "pipefail", "-c", script]);
    bash.args([&repository(""), commit]).current_dir(sandbox.path(""));
    let ran = Ran::from(bash.output().unwrap());
    assert_eq!(ran.code, 0, "cannot read {commit}; try `git fetch --unshallow`\n{}", ran.stderr);
    sandbox
}

#[test]
fn every_command_flag_and_value_is_still_accepted() {
    for sandbox in commits().map(copy_of) {
        let properties = names(&json(&sandbox, "list.json"), "properties", "property").join(",");
        let help = sandbox.read("help.txt");
        let pages: Vec<_> = help.split("Usage: indoubt ").skip(1).collect();
        assert!(pages.len() > 10, "{help}");
        for page in pages {
            let command = page.split(' ').next().unwrap();
            let lines = page.lines().filter(|line| line.trim().starts_with(['-', '<', '[']));
            for words in lines.flat_map(|line| uses(line, &properties)) {
                // The words before `--help` are parsed, and nothing runs.
                let ran = sandbox.run(&format!("{command} {words} --help"));
                assert_eq!(ran.code, 0, "indoubt {command} {words}\n{}", ran.stderr);
            }
        }
        sandbox.run("--version").exits(0);
        sandbox.run("-V").exits(0);
        sandbox.run("help run").exits(0);
    }
}

#[test]
fn every_system_bug_fault_and_property_keeps_its_name() {
    for sandbox in commits().map(copy_of) {
        let old = json(&sandbox, "list.json");
        let new = serde_json::from_str(&sandbox.run("list --json").exits(0).stdout).unwrap();
        assert_eq!(lost_fields(&old, &new, "list"), [""; 0]);
        let parts = [
            ("systems", "system"),
            ("bugs", "bug"),
            ("faults", "fault"),
            ("properties", "property"),
        ];
        for (part, key) in parts {
            let (mut lost, kept) = (names(&old, part, key), names(&new, part, key));
            lost.retain(|name| !kept.contains(name));
            assert!(lost.is_empty(), "gone from the {part}: {lost:?}");
        }
        for faults in [&names(&old, "faults", "fault").join(","), "default", "all", "none"] {
            sandbox
                .run(&format!("gate 2pc --budget 1us --require compatibility --faults {faults}"))
                .exits(3);
        }
    }
}

#[test]
fn the_same_commands_give_the_same_status_and_every_result_field() {
    for sandbox in commits().map(copy_of) {
        for (folder, status, words) in recorded(&sandbox) {
            let result = format!("{folder}/result.json");
            let old = json(&sandbox, &result);
            // Into the stored folder, so that a campaign has its failure however slow the machine.
            let ran = sandbox.run(&format!("{words} --out {folder} --json")).exits(status);
            let new = json(&sandbox, &result);
            assert_eq!(serde_json::from_str::<Value>(&ran.stdout).unwrap(), new);
            let lost = lost_fields(&old, &new, "result");
            assert!(lost.is_empty(), "`indoubt {words}` has lost {lost:?}");
        }
    }
}

#[test]
fn stored_runs_keep_their_verdicts_in_check_report_and_replay() {
    let violated = |result: &Value| {
        let properties = result["properties"].as_object().unwrap().iter();
        let violated = properties.filter(|(_, status)| *status == "violated");
        violated.map(|(name, _)| name.clone()).collect::<Vec<_>>()
    };
    for sandbox in commits().map(copy_of) {
        let runs = ["pass", "hunt", "gate"].map(|run| sandbox.path(run));
        for run in runs.into_iter().chain(entries(&sandbox, "campaign/failures")) {
            let run = run.strip_prefix(sandbox.path("")).unwrap().display();
            let old = json(&sandbox, &format!("{run}/result.json"));
            for command in ["check", "report", "replay"] {
                let ran = sandbox.run(&format!("{command} {run} --json"));
                let ran = ran.exits(i32::from(old["verdict"] == "fail"));
                let new: Value = serde_json::from_str(&ran.stdout).unwrap();
                assert_eq!(new["verdict"], old["verdict"], "{command} {run}");
                assert_eq!(violated(&new), violated(&old), "{command} {run}");
            }
            assert!(sandbox.read(&format!("{run}/report.html")).contains("2pc"), "{run}");
        }
        sandbox.run("report compare").exits(0).says("2pc");
        sandbox.run("report inconclusive").exits(3);
    }
}

#[test]
fn a_stored_campaign_goes_on_and_keeps_its_failure() {
    for sandbox in commits().map(copy_of) {
        let campaign = || json(&sandbox, "campaign/result.json")["campaign"].take();
        let old = campaign();
        sandbox.run("report campaign").exits(1).says("1 distinct failure");
        let spent = old["spent_s"].as_f64().unwrap();
        let resume = format!("campaign plan.toml --out campaign --time {}s", spent as u64 + 5);
        sandbox.run(&resume).exits(1).says("Resuming");
        let new = campaign();
        assert!(new["spent_s"].as_f64() > Some(spent), "{new}");
        let is_the_old = |failure: &Value| failure["first_s"] == old["failures"][0]["first_s"];
        assert!(new["failures"].as_array().unwrap().iter().any(is_the_old), "{new}");
    }
}

#[test]
fn stored_regressions_fail_with_the_bug_and_pass_without_it() {
    for sandbox in commits().map(copy_of) {
        let gate = "gate 2pc --set timeout=1s --faults none --regressions regressions --out out";
        let status = || sandbox.result()["gate"]["regressions"][0]["status"].take();
        sandbox.run(&format!("{gate} --set bug=commit-before-log")).exits(1);
        assert_eq!(status(), "failed");
        sandbox.run(&format!("{gate} --budget 10s")).exits(0);
        assert_eq!(status(), "passed");
    }
}

#[test]
#[ignore = "needs git history, and every database of the examples"]
fn examples_and_starters_pass_and_their_schedules_take_effect() {
    for sandbox in commits().map(checkout) {
        let manifest = sandbox.path("harness/starters/rust/Cargo.toml");
        fs::rename(manifest.with_extension("toml.in"), manifest).unwrap();
        let folders = ["examples", "harness/starters"].map(|folder| entries(&sandbox, folder));
        for system in folders.concat().iter().filter(|path| path.join("system.toml").exists()) {
            let run = |words: &str, more: &[PathBuf]| {
                let mut command = sandbox.command(&format!("run --seed 1 --out out {words}"));
                Ran::from(command.args(more).arg(system).output().unwrap())
            };
            run("--faults none --time 1s", &[]).exits(0);
            for file in entries(&sandbox, system) {
                if file.extension().is_some_and(|extension| extension == "json") {
                    // Some show a bug, and some its fix.
                    let ran = run("--schedule", &[file]);
                    assert!([0, 1].contains(&ran.code), "{}\n{}", ran.stdout, ran.stderr);
                    assert!(!sandbox.events("fault").is_empty(), "{}", ran.stdout);
                }
            }
        }
    }
}

#[test]
#[ignore = "needs git history"]
fn built_ins_take_their_variables_and_copies_of_their_files_still_work() {
    for sandbox in commits().map(checkout) {
        for path in entries(&sandbox, "sut/systems") {
            let name = path.file_stem().unwrap().display();
            let file: toml::Table = fs::read_to_string(&path).unwrap().parse().unwrap();
            let set = |(key, value): (_, &toml::Value)| {
                format!(" --set {key}={}", value.to_string().trim_matches('"'))
            };
            let vars: String = file["vars"].as_table().unwrap().iter().map(set).collect();
            sandbox.run(&format!("doctor {name}{vars}")).exits(0);
            sandbox.run(&format!("doctor sut/systems/{name}.toml")).exits(0);
        }
    }
}

#[test]
#[ignore = "needs git history"]
fn the_example_plan_runs_each_of_its_tests() {
    for sandbox in commits().map(checkout) {
        let ran = sandbox.run("campaign examples/campaign/nightly.toml --time 1s --out out");
        // So little time may be too little for a pass.
        assert!([0, 3].contains(&ran.code), "{}\n{}", ran.stdout, ran.stderr);
        for test in sandbox.result()["campaign"]["tests"].as_array().unwrap() {
            assert!(test["trials"].as_u64() > Some(0), "{}", ran.stdout);
        }
    }
}
