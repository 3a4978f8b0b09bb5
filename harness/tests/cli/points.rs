//! Schedules written by hand: their faults land at the very message or sync that they name.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, transfer};

/// Whether that copy of the first scripted transfer's message arrived before the first restart.
fn arrived(sandbox: &Sandbox, kind: &str, to: &str) -> bool {
    let healed = sandbox.events("heal")[0]["t"].as_u64();
    sandbox.events("message").iter().any(|message| {
        (&message["kind"], &message["from"], &message["to"])
            == (&json!(kind), &json!("c"), &json!(to))
            && message["txn"] == 1001
            && message["lost"].is_null()
            && message["t"].as_u64() < healed
    })
}

fn cut_the_commit(system: &str, times: usize) {
    for (chosen, other) in [("p1", "p2"), ("p2", "p1")].into_iter().cycle().take(times) {
        let sandbox = Sandbox::new();
        let when =
            json!({"after": "message", "from": "c", "to": chosen, "kind": "commit", "cut": true});
        let schedule = json!({"operations": [transfer(0, 1)], "faults": [{"fault": "kill", "nodes": ["c"], "when": when, "for": "0s"}]});
        sandbox.play(system, &schedule).exits(0);
        assert!(arrived(&sandbox, "commit", chosen) && !arrived(&sandbox, "commit", other));
    }
}

#[test]
fn a_cut_broadcast_reaches_the_chosen_receiver_alone() {
    cut_the_commit("2pc --set timeout=1s", 4);
}

#[test]
#[ignore = "a hundred runs"]
fn a_cut_broadcast_is_the_same_a_hundred_times_on_a_loaded_machine() {
    std::thread::scope(|scope| {
        for _ in 0..10 {
            scope.spawn(|| cut_the_commit("2pc --set timeout=2s", 10));
        }
    });
}

#[test]
fn a_system_with_a_connection_for_each_request_has_the_same_points() {
    let sandbox = Sandbox::new();
    let when = json!({"before": "message", "from": "c", "to": "p2", "kind": "commit"});
    let schedule = json!({"operations": [transfer(0, 1)], "faults": [{"fault": "kill", "nodes": ["c"], "when": when, "for": "0s"}]});
    sandbox.play("@examples/python", &schedule).exits(0);
    assert!(arrived(&sandbox, "commit", "p1") && !arrived(&sandbox, "commit", "p2"));
}

#[test]
fn power_before_a_sync_loses_the_record_and_after_it_does_not() {
    for (side, lost) in [("before", true), ("after", false)] {
        let sandbox = Sandbox::new();
        let since = json!({"after": "message", "to": "p1", "kind": "prepare", "txn": 1001});
        let when = json!({"since": since, side: "sync", "node": "p1"});
        let schedule = json!({"operations": [transfer(0, 1)], "faults": [{"fault": "power", "nodes": ["p1"], "when": when, "for": "0s"}]});
        sandbox.play("2pc --set timeout=1s", &schedule).exits(0);
        let detail = sandbox.events("fault")[0]["detail"].to_string();
        assert!(detail.contains(&format!("{side} p1 synced wal")), "{detail}");
        assert_eq!(detail.contains("unsynced bytes"), lost, "{detail}");
    }
}

#[test]
fn a_second_fault_lands_during_recovery_and_a_fault_ends_at_a_point() {
    let sandbox = Sandbox::new();
    let faults = json!([
        {"fault": "kill", "nodes": ["p1"], "for": "0s"},
        {"fault": "power", "nodes": ["p1"], "when": {"ended": 1, "before": "sync", "node": "p1"}, "for": "0s"},
        {"fault": "pause", "nodes": ["p2"], "when": {"ended": 2}, "until": {"after": "message", "kind": "abort"}},
    ]);
    let mut step = transfer(0, 1);
    step["when"] = json!({"began": 3});
    sandbox.play("2pc", &json!({"operations": [step], "faults": faults})).exits(0);
    let of_p1 =
        |kind| sandbox.events(kind).into_iter().filter(|event| event["node"] == "p1").count();
    assert_eq!(of_p1("start"), of_p1("ready") + 1, "one life ended before it listened");
    let abort =
        sandbox.events("message").into_iter().find(|message| message["kind"] == "abort").unwrap();
    assert_eq!(sandbox.events("heal")[2]["id"], 3);
    assert!(sandbox.events("heal")[2]["t"].as_u64() >= abort["t"].as_u64());
}

#[test]
fn a_raw_link_offers_connect_burst_and_close() {
    for (occasion, outcome) in [("connect", "info"), ("burst", "info"), ("close", "ok")] {
        let sandbox = Sandbox::new();
        let fault = json!({"fault": "reset", "when": {"before": occasion, "from": "client0"}});
        sandbox.write(
            "plan",
            json!({"operations": [transfer(0, 1), transfer(0, 1)], "faults": [fault]}).to_string(),
        );
        sandbox.run_toy("sound", "--schedule plan").exits(0);
        assert!(
            sandbox.events("fault")[0]["detail"]
                .to_string()
                .contains(&format!("before {occasion}"))
        );
        let ended = |kind| sandbox.events(kind).iter().any(|event| event["txn"] == 1001);
        // A connection that is reset as it opens may fail before anything is sent.
        assert!(ended(outcome) || (occasion == "connect" && ended("fail")), "{occasion}");
    }
}

#[test]
fn a_first_point_that_never_comes_is_inconclusive_and_a_later_one_is_listed() {
    let never = json!({"fault": "kill", "nodes": ["c"], "when": {"after": "message", "kind": "unheard-of"}});
    let blink = json!({"fault": "pause", "nodes": ["c"], "for": "1ms"});
    let schedule = |faults: Value| json!({"patience": "100ms", "operations": [transfer(0, 1)], "faults": faults});
    Sandbox::new()
        .play("2pc", &schedule(json!([never, blink])))
        .exits(3)
        .says("first fault never took effect");
    Sandbox::new()
        .play("2pc", &schedule(json!([blink, never])))
        .exits(0)
        .says("fault 2 of the schedule");
}

#[test]
fn a_message_that_cannot_be_dropped_is_not_said_to_be_out_of_reach() {
    let sandbox = Sandbox::new();
    // Under the wrong framing every message is a burst.
    sandbox.python_example(&[("json-lines", "length-prefixed")]);
    let fault = json!({"fault": "drop", "when": {"before": "message", "kind": "burst"}});
    sandbox.write("plan", json!({"operations": [transfer(0, 1)], "faults": [fault]}).to_string());
    let run = sandbox.run("run python --schedule plan");
    run.exits(3).says("(drop) reached its point").says("cannot act on that message");
}

#[test]
fn a_saved_schedule_runs_again() {
    let sandbox = Sandbox::new();
    sandbox.run("run 2pc --time 1s --seed 5 --faults all --out first").exits(0);
    sandbox.run("run 2pc --schedule first/schedule.json --out out").exits(0);
    assert_eq!(sandbox.read("first/schedule.json"), sandbox.read("out/schedule.json"));
}

#[test]
fn a_mistake_in_a_schedule_shows_its_line() {
    let mistakes = [
        (r#"{"fault": "kil"}"#, "did you mean `kill`?"),
        (r#"{"fault": "kill", "nodes": ["p9"]}"#, "unknown name `p9`"),
        (r#"{"fault": "kill", "nodes": ["p1x"]}"#, "did you mean `p1`?"),
        (r#"{"fault": "kill"}"#, "needs `nodes`"),
        (r#"{"fault": "drop", "when": {"at": "1s"}}"#, "a point before a message"),
        (r#"{"fault": "kill", "nodes": ["c"], "when": {"ended": 1}}"#, "no fault 1"),
        (
            r#"{"fault": "kill", "nodes": ["c"], "when": {"befor": "sync"}}"#,
            "did you mean `before`?",
        ),
    ];
    for (fault, cause) in mistakes {
        let sandbox = Sandbox::new();
        sandbox.write("plan", format!("{{\"faults\": [\n{fault}\n]}}"));
        sandbox.run("run 2pc --schedule plan").exits(2).says("plan:2:").says(cause);
    }
    Sandbox::new().play("2pc", &json!({"format": 2, "novel": true})).exits(2).says("format 2");
}

#[test]
fn a_mistake_in_a_script_shows_its_line() {
    let mistakes = [
        (r#""f": "transfer", "f": "read"}"#, "plan:3:20", "duplicate field `f`"),
        (r#""f": "transfer", "legs": [{"account": "x"}]}"#, "plan:3:41", "invalid type"),
        (r#""f": "raed"}"#, "plan:3:11", "did you mean `read`?"),
        (r#""f": "transfer", "legs": []}"#, "plan:2:1", "two or more legs"),
    ];
    for (step, place, cause) in mistakes {
        let sandbox = Sandbox::new();
        sandbox.write("plan", format!("{{\"faults\": [], \"operations\": [\n{{\n{step}\n]}}"));
        sandbox.run("run 2pc --schedule plan").exits(2).says(place).says(cause);
    }
}

#[test]
fn a_long_run_keeps_a_bounded_window_of_messages() {
    let sandbox = Sandbox::new();
    let steps: Vec<Value> = (0..1500).map(|n| transfer(n % 2, 1 - n % 2)).collect();
    sandbox.play("2pc --time 5m", &json!({"operations": steps, "faults": []})).exits(0);
    let kept = sandbox.events("message").len() + sandbox.events("sync").len();
    assert!((10_000..11_000).contains(&kept), "{kept}");
}
