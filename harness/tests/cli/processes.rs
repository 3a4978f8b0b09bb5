//! The supervisor controls whole process trees, and none outlives the harness.

use std::fs;
use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::sandbox::{Ran, Sandbox, wait_until};

/// The state letter of a process, unless it is gone.
fn state(pid: &str) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    stat.rsplit(") ").next()?.chars().next().filter(|&state| state != 'Z')
}

fn daemons(sandbox: &Sandbox) -> Vec<String> {
    sandbox.read("pids").lines().map(Into::into).collect()
}

fn start_and_catch_paused(sandbox: &Sandbox) -> Child {
    let mut command = sandbox.toy("daemon", "--time 60s --faults pause");
    let harness = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("a transfer commits after a pause", || {
        let healed = sandbox.events("heal").first().and_then(|heal| heal["t"].as_u64());
        let committed = |ok: &serde_json::Value| ok["value"].is_null() && ok["t"].as_u64() > healed;
        healed.is_some() && sandbox.events("ok").iter().any(committed)
    });
    wait_until("the daemon is paused", || {
        daemons(sandbox).iter().any(|pid| state(pid) == Some('T'))
    });
    harness
}

#[test]
fn a_kill_takes_children_that_left_the_session() {
    let sandbox = Sandbox::new();
    sandbox.run_toy("daemon", "--time 2s --faults kill").exits(0);
    let daemons = daemons(&sandbox);
    assert!(daemons.len() > 1 && daemons.iter().all(|pid| state(pid).is_none()));
    // Had one survived into the next life, their beats would interleave.
    let beats = sandbox.read("beats");
    let mut turns: Vec<&str> = beats.lines().filter_map(|beat| beat.split(' ').next()).collect();
    turns.dedup();
    assert!(turns.len() <= daemons.len(), "{turns:?}");
}

#[test]
fn sigkill_of_the_harness_leaves_no_process_and_a_history_that_reads() {
    let sandbox = Sandbox::new();
    let mut harness = start_and_catch_paused(&sandbox);
    harness.kill().unwrap();
    harness.wait().unwrap();
    wait_until("the daemon is gone", || daemons(&sandbox).iter().all(|pid| state(pid).is_none()));
    sandbox.run("check out/history.jsonl").exits(3).says("final state");
}

#[test]
fn ctrl_c_still_checks_and_reports() {
    let sandbox = Sandbox::new();
    let harness = start_and_catch_paused(&sandbox);
    kill(Pid::from_raw(harness.id() as i32), Signal::SIGINT).unwrap();
    Ran::from(harness.wait_with_output().unwrap()).exits(0).says("interrupted").says("report.html");
    assert!(daemons(&sandbox).iter().all(|pid| state(pid).is_none()));
}

#[test]
fn copies_of_indoubt_do_not_collide() {
    let sandbox = Sandbox::new();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                sandbox.run("run 2pc --time 2s --faults kill --rate 100 --seed 3").exits(0)
            });
        }
    });
    assert_eq!(fs::read_dir(sandbox.path("indoubt-out")).unwrap().count(), 4);
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 1, "data folders were left behind");
}

#[test]
fn a_later_run_removes_the_folders_of_a_killed_one_and_no_others() {
    let sandbox = Sandbox::new();
    sandbox.write("indoubt-mine/notes", "");
    let markers = ["indoubt-dead", "indoubt-busy"].map(|folder| {
        sandbox.write(&format!("{folder}/.indoubt-scratch"), "");
        let marker = fs::File::open(sandbox.path(folder).join(".indoubt-scratch")).unwrap();
        marker.set_modified(std::time::UNIX_EPOCH).unwrap();
        marker
    });
    markers[1].lock().unwrap();
    sandbox.run("run 2pc --time 10ms --faults none").exits(0);
    let left =
        ["indoubt-dead", "indoubt-busy", "indoubt-mine"].map(|name| sandbox.path(name).exists());
    assert_eq!(left, [false, true, true]);
}
