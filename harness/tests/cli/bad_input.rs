//! Bad input and bad set-up give exit status 2, and an error that says where and why.

use std::path::Path;

use crate::formats::format_1;
use crate::sandbox::{Ran, Sandbox};

const SYSTEM: &str = r#"name = "x"
[vars]
colour = "red"
[[nodes]]
name = "p"
role = "participant"
command = ["true", "{port}"]
[driver]
command = ["true"]
"#;
const CYCLE: &str = r#"after = ["q"]
[[nodes]]
name = "q"
role = "other"
command = ["true"]
after = ["p"]
[driver]"#;

#[test]
fn a_mistake_in_the_system_file_shows_its_line_and_the_nearest_name() {
    let mistakes = [
        ("role =", "rolle =", "system.toml:6:1", "did you mean `role`?"),
        ("{port}", "{prot}", "system.toml:7:20", "did you mean `port`?"),
        ("{port}", "{var:color}", "system.toml:7:20", "did you mean `colour`?"),
        ("\"participant", "\"particpant", "system.toml:6:8", "did you mean `participant`?"),
        ("participant", "other", "system.toml:4:1", "nothing would hold the accounts"),
        (r#"["true"]"#, r#""true""#, "system.toml:9:11", "no shell splits them"),
        (r#"["true"]"#, "[]", "system.toml:9:11", "a program and its arguments"),
        ("name = \"p\"", "name = \"../p\"", "system.toml:5:8", "a node's name"),
        ("[driver]", "count = -1\n[driver]", "system.toml:8:9", "whole number"),
        ("[driver]", "[driver]\ntimeout = 5", "system.toml:9:11", "length of time"),
        ("[vars]", "network = \"virtaul\"\n[vars]", "system.toml:2:11", "did you mean `virtual`?"),
        ("[driver]", "port = 80\n[driver]", "system.toml:8:8", "needs `network = \"virtual\"`"),
        ("[driver]", "port = 0\n[driver]", "system.toml:8:8", "from 1 to 65535"),
        ("[driver]", "wire = { port = 80 }\n[driver]", "system.toml:8:17", "a node's own table"),
        ("[driver]", "after = [\"q\"]\n[driver]", "system.toml:8:10", "unknown node `q`"),
        ("[driver]", "after = [\"p\"]\n[driver]", "system.toml:8:10", "cannot start after itself"),
        ("[driver]", CYCLE, "system.toml:13:10", "q cannot start after p"),
        ("[vars]", "init = [\"{port}\"]\n[vars]", "system.toml:2:9", "only a node has a `{port}`"),
    ];
    for (right, wrong, place, cause) in mistakes {
        let sandbox = Sandbox::new();
        sandbox.write("system.toml", SYSTEM.replace(right, wrong));
        sandbox.run("run .").exits(2).says(place).says(cause);
    }
}

#[test]
fn a_system_file_reads_the_same_however_it_was_saved() {
    let text = SYSTEM.replace("{port}", "{prot}").replace('\n', "\r\n");
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16] {
        let sandbox = Sandbox::new();
        sandbox.write("system.toml", bytes);
        sandbox.run("run system.toml").exits(2).says("system.toml:7:20");
    }
}

#[test]
fn a_misspelt_option_suggests_the_nearest_name() {
    let sandbox = Sandbox::new();
    sandbox.run("run 2pc --set timout=1s").exits(2).says("did you mean `timeout`?");
    sandbox.run("run 2pc --faults kil").exits(2).says("did you mean `kill`?");
    sandbox.run("run niave").exits(2).says("did you mean `naive`?");
}

#[test]
fn a_node_that_cannot_start_shows_its_command_and_last_lines() {
    let sandbox = Sandbox::new();
    sandbox.run_toy("no-start", "").exits(2).says("toy.py node no-start").says("flux capacitor");
    sandbox
        .run_toy("deaf", "--set start_timeout=300ms")
        .exits(2)
        .says("did not accept a connection");
    sandbox.write("system.toml", SYSTEM.replace("true\", ", "no-such-program\", "));
    sandbox.run("run .").exits(2).says("no-such-program").says("No such file");
}

#[test]
fn chatter_on_a_drivers_output_is_quoted() {
    Sandbox::new().run_toy("chatter", "").exits(2).says("connecting...").says("standard error");
}

#[test]
fn a_damaged_history_is_never_a_pass() {
    let sandbox = Sandbox::new();
    sandbox.run("run 2pc --time 100ms --faults none --out out").exits(0);
    sandbox
        .write("damaged", sandbox.read("out/history.jsonl").replacen("\"invoke\"", "\"invoke", 1));
    sandbox.run("check damaged").exits(2).says("damaged").says("line");
}

#[test]
fn list_names_what_is_built_in() {
    let sandbox = Sandbox::new();
    sandbox.run("list").exits(0).says("2pc").says("partition").says("conservation");
    sandbox.run("list faults --json").exits(0).says(r#""fault": "kill""#);
}

#[test]
fn a_schedule_may_not_crash_a_client_that_does_not_coordinate() {
    let sandbox = Sandbox::new();
    let play = |fault| sandbox.play("2pc", &serde_json::json!({"faults": [fault]})).exits(2);
    for client in ["client0", "clients"] {
        play(serde_json::json!({"fault": "kill", "nodes": [client]})).says("`coordinates = true`");
    }
    play(serde_json::json!({"fault": "clock", "nodes": ["client0"], "jump_ms": 1}))
        .says("`coordinates = true`");
}

#[test]
fn an_old_kernel_runs_no_system_and_still_reads_what_was_stored() {
    let sandbox = format_1();
    let on_linux_2_6 = |words: &str| {
        let mut command = sandbox.command_of(Path::new("setarch"), "x86_64 --uname-2.6");
        Ran::from(
            command.arg(env!("CARGO_BIN_EXE_indoubt")).args(words.split(' ')).output().unwrap(),
        )
    };
    for words in [
        "run 2pc",
        "hunt 2pc",
        "replay run",
        "campaign plan.toml",
        "gate 2pc",
        "compare 2pc",
        "doctor 2pc",
    ] {
        on_linux_2_6(words).exits(2).says("needs Linux 5.9 or later").says("this is 2.6");
    }
    assert!(!sandbox.path("indoubt-out").exists());
    for (words, code) in [("check run", 1), ("report run", 1), ("export run", 0)] {
        on_linux_2_6(words).exits(code);
    }
}
