//! Small histories, and the episodes and stories that they give.

use indoubt_checkers::{Findings, Property, Reader};
use serde_json::{Value, json};

use crate::episode::{Action, Collector, Episode};

mod own_ids;

/// Events are written with their time in milliseconds.
type Line = (u64, Value);

fn findings(violations: Value) -> Findings {
    let verdict = if violations == json!([]) { "pass" } else { "fail" };
    let findings = json!({"format": 1, "system": "s", "seed": 1, "verdict": verdict,
        "properties": {}, "violations": violations, "stats": {}});
    serde_json::from_value(findings).unwrap()
}

fn violation(property: &str, txn: Option<u64>, nodes: &[&str], ms: u64) -> Value {
    json!({"property": property, "txn": txn, "nodes": nodes, "message": "the checker's words", "t": ms * 1000})
}

fn told(lines: &[Line], findings: &Findings) -> (Option<Episode>, Vec<String>) {
    let header = json!({"format": 1,
        "nodes": [{"name": "c", "role": "coordinator"}, {"name": "p1", "role": "participant"},
            {"name": "p2", "role": "participant"}],
        "accounts": [{"id": 0, "node": "p1", "balance": 50}, {"id": 1, "node": "p2", "balance": 50}]});
    let mut text = format!("{header}\n");
    for (ms, mut event) in lines.iter().cloned() {
        event["t"] = json!(ms * 1000);
        text += &format!("{event}\n");
    }
    let mut reader = Reader::new(text.as_bytes()).unwrap();
    let header = reader.header().clone();
    let mut collector = Collector::new(&header, findings);
    reader.entries().for_each(|entry| collector.observe(entry.unwrap()));
    let episode = collector.episode(findings);
    let story = super::tell(episode.as_ref(), &header, findings);
    (episode, story.into_iter().map(|sentence| sentence.text).collect())
}

fn transfer(txn: u64) -> Value {
    json!({"type": "invoke", "client": 0, "txn": txn, "f": "transfer",
        "legs": [{"account": 0, "delta": -5}, {"account": 1, "delta": 5}]})
}

fn reply(outcome: &str, txn: u64) -> Value {
    json!({"type": outcome, "client": 0, "txn": txn})
}

fn printed(kind: &str, node: &str, value: &str) -> Value {
    json!({"type": kind, "node": node, "txn": 7, "value": value})
}

fn message(from: &str, to: &str, kind: &str, txn: Option<u64>, sent_ms: u64) -> Value {
    json!({"type": "message", "from": from, "to": to, "kind": kind, "txn": txn, "sent": sent_ms * 1000, "text": kind})
}

fn fault(name: &str, nodes: &[&str], detail: &str) -> Value {
    json!({"type": "fault", "id": 1, "fault": name, "nodes": nodes, "detail": detail})
}

fn settled(on_p1: &[u64], on_p2: &[u64]) -> Value {
    json!({"type": "settled", "stable": true, "nodes": {
        "p1": {"balances": {"0": 50 - 5 * on_p1.len()}, "committed": on_p1},
        "p2": {"balances": {"1": 50 + 5 * on_p2.len()}, "committed": on_p2}}})
}

fn split() -> Vec<Line> {
    let mut answer = message("c", "p2", "verdict", Some(7), 1032);
    answer["text"] = json!(r#"{"from":"c","kind":"verdict","outcome":"undo"}"#);
    vec![
        (10, transfer(7)),
        (12, printed("vote", "p2", "yes")),
        (13, printed("vote", "p1", "yes")),
        (16, message("c", "p1", "go", Some(7), 15)),
        (17, printed("decide", "p1", "commit")),
        (20, fault("power", &["c"], "c lost power after go 7 from c reached p1")),
        (25, json!({"type": "start", "node": "c"})),
        (30, json!({"type": "ready", "node": "c"})),
        (1031, message("p2", "c", "query", Some(7), 1030)),
        (1033, answer),
        (1035, printed("decide", "p2", "abort")),
        (2000, settled(&[7], &[])),
    ]
}

fn split_findings() -> Findings {
    let total = violation("conservation", None, &["p1", "p2"], 2000);
    findings(json!([total, violation("agreement", Some(7), &["p1", "p2"], 1035)]))
}

#[test]
fn split_decision_is_told_in_the_systems_own_words_and_ends_with_the_damage() {
    let (episode, story) = told(&split(), &split_findings());
    let expected = [
        "client0 began transfer 7 (5 from account 0 on p1, 5 to account 1 on p2).",
        "p1 and p2 voted yes; c sent go to p1; p1 decided commit.",
        "c lost power after go 7 from c reached p1.",
        "c started again.",
        "1 s later, p2 sent query to c; c sent verdict (undo) to p2; p2 decided abort.",
        "In the end it was committed on p1, and not applied on p2; 5 units vanished (the total is 95, not 100).",
    ];
    assert_eq!(story, expected);
    let episode = episode.unwrap();
    assert_eq!(episode.lanes, ["client0", "c", "p1", "p2"]);
    let conflict = episode.steps.iter().filter(|step| step.in_violation).map(|step| step.t / 1000);
    assert_eq!(conflict.collect::<Vec<_>>(), [17, 1035, 2000, 2000]);
}

#[test]
fn transaction_deep_in_a_long_history_is_told_as_in_a_short_one() {
    let noise = (1, message("c", "p1", "go", Some(3), 1));
    let long = [vec![noise; 8000], split()].concat();
    assert_eq!(told(&long, &split_findings()).1, told(&split(), &split_findings()).1);
}

#[test]
fn terminal_does_not_repeat_what_a_violation_says() {
    let mut findings = split_findings();
    findings.violations[1].message = "transfer 7 (5 from account 0 on p1) split".into();
    let story = ["c began transfer 7 (5 from account 0 on p1).", "The checker's words.", "5 went."];
    let text = crate::summary_with(&findings, &story.map(String::from));
    assert!(text.contains("\n  1. c began transfer 7.\n  2. 5 went.\n\n"), "{text}");
}

#[test]
fn repeated_exchange_folds_into_its_first() {
    let mut lines = vec![(10, transfer(7))];
    for ms in (100..5100).step_by(10) {
        lines.push((ms, message("p1", "c", "query", Some(7), ms)));
        lines.push((ms + 1, message("c", "p1", "wait", Some(7), ms + 1)));
    }
    let findings = findings(json!([violation("termination", Some(7), &["p1"], 6000)]));
    let (episode, story) = told(&lines, &findings);
    let repeats: Vec<_> = episode.unwrap().steps.iter().map(|step| step.repeats).collect();
    assert_eq!(repeats, [None, Some((500, 5_090_000)), Some((500, 5_091_000))]);
    assert_eq!(story[1], "p1 sent query to c repeatedly; c sent wait to p1 repeatedly.");
}

#[test]
fn message_is_held_only_if_it_waited_under_a_fault_of_its_link() {
    let is_held = |name, nodes: &[&str]| {
        let lines = [
            (10, transfer(7)),
            (20, fault(name, nodes, "it struck")),
            (500, json!({"type": "heal", "id": 1})),
            (501, message("c", "p1", "go", Some(7), 15)),
        ];
        let steps = told(&lines, &findings(json!([]))).0.unwrap().steps;
        steps.iter().any(|step| matches!(step.action, Action::Message { held: true, .. }))
    };
    assert!(is_held("partition", &["p1"]));
    assert!(!is_held("partition", &["p2"]));
    assert!(!is_held("kill", &["c"]));
}

#[test]
fn messages_that_name_no_transaction_are_taken_by_time_without_the_set_up() {
    let lines = [
        (1, message("c", "p1", "hello", None, 1)),
        (2, transfer(6)),
        (3, message("c", "p1", "earlier", None, 3)),
        (4, reply("ok", 6)),
        (5, transfer(5)),
        (6, reply("ok", 5)),
        (10, transfer(7)),
        (11, message("c", "p1", "hello", None, 11)),
        (12, message("client1", "c", "foreign", None, 12)),
        (20, reply("ok", 7)),
        (30, transfer(8)),
        (31, message("c", "p1", "later", None, 31)),
        (32, message("c", "p1", "own", None, 13)),
    ];
    let findings = findings(json!([violation("durability", Some(7), &["p1"], 90)]));
    let steps = told(&lines, &findings).0.unwrap().steps;
    let sent = steps.iter().filter(|step| matches!(step.action, Action::Message { .. }));
    assert_eq!(sent.map(|step| &step.detail).collect::<Vec<_>>(), ["own"]);
}

#[test]
fn pass_shows_a_transfer_that_a_fault_hit_and_has_no_story() {
    let calm = [(1, transfer(6)), (2, reply("ok", 6))];
    let (episode, story) = told(&[&calm[..], &split()].concat(), &findings(json!([])));
    assert_eq!((episode.unwrap().txn, story.len()), (Some(7), 0));
    assert_eq!(told(&calm, &findings(json!([]))).0.unwrap().txn, Some(6));
}

#[test]
fn bad_read_among_bare_operations_is_told_with_the_fault_before_it() {
    let lines = [
        (10, fault("partition", &[], "the network split")),
        (30, json!({"type": "invoke", "client": 2, "txn": 9, "f": "read"})),
        (40, json!({"type": "ok", "client": 2, "txn": 9, "value": {"0": 45, "1": 50}})),
    ];
    let findings = findings(json!([violation("conservation", Some(9), &[], 40)]));
    let expected = [
        "The network split.",
        "client2 began read 9.",
        "client2's read saw a total of 95.",
        "The checker's words.",
    ];
    assert_eq!(told(&lines, &findings).1, expected);
}

#[test]
fn closing_crash_is_told_only_if_the_damage_showed_after_it() {
    let lines = [
        (10, transfer(7)),
        (20, reply("ok", 7)),
        (100, settled(&[7], &[7])),
        (110, json!({"type": "phase", "phase": "closing-crash"})),
        (120, fault("power", &["p1", "p2"], "p1 and p2 lost power")),
        (200, settled(&[7], &[])),
    ];
    let story =
        |ms| told(&lines, &findings(json!([violation("durability", Some(7), &["p2"], ms)]))).1;
    let expected = [
        "In the closing crash, p1 and p2 lost power.",
        "It had been committed on p1 and p2, but in the end was committed on p1, and not applied on p2.",
    ];
    assert_eq!(story(200)[2..], expected);
    assert!(!story(100).concat().contains("crash"));
}

#[test]
fn every_property_has_a_story_with_its_fault_with_a_transaction_or_without() {
    for property in Property::ALL {
        for txn in [Some(7), None] {
            let findings = findings(json!([violation(property.name(), txn, &["c", "p2"], 2000)]));
            let story = told(&split(), &findings).1;
            assert!(story.iter().any(|text| text.starts_with("c lost power")), "{story:?}");
            let last = story.last().unwrap();
            assert!(last.contains("checker's words") || last.contains("not applied"), "{story:?}");
            assert_eq!(told(&[], &findings).1, ["The checker's words."]);
        }
    }
}

fn episode_of(lines: &[Line], property: &str, txn: Option<u64>) -> (Episode, Vec<String>) {
    let (episode, story) = told(lines, &findings(json!([violation(property, txn, &["p1"], 900)])));
    (episode.unwrap(), story)
}

#[test]
fn like_failures_to_start_fold_into_the_first() {
    let failed = |ms, cause| (ms, json!({"type": "start-failed", "node": "p1", "cause": cause}));
    let crash = (5, fault("kill", &["p1"], "p1 was killed"));
    let lines = [crash, failed(10, "torn"), failed(20, "torn"), failed(30, "full")];
    let steps = episode_of(&lines, "recovery", None).0.steps;
    let repeats: Vec<_> = steps.iter().map(|step| step.repeats).collect();
    assert_eq!(repeats, [None, Some((2, 20_000)), None]);
}

#[test]
fn each_request_keeps_its_answer_and_is_told_once() {
    let mut lines = vec![(10, transfer(7))];
    for (ms, kind) in [(11, "BEGIN"), (13, "UPDATE"), (15, "UPDATE")] {
        let mut request = message("c", "p1", kind, Some(7), ms);
        request["text"] = json!(format!("{kind} {ms}"));
        let answer = message("p1", "c", &format!("{kind} ok"), Some(7), ms + 1);
        lines.extend([(ms, request), (ms + 1, answer)]);
    }
    let (episode, story) = episode_of(&lines, "durability", Some(7));
    assert_eq!(episode.steps.len(), 7);
    assert_eq!(story[1], "c sent BEGIN and UPDATE to p1, and was answered.");
}

#[test]
fn partition_names_its_sides() {
    let lines = [
        (10, transfer(7)),
        (12, fault("partition", &["c", "p1"], "the links between [p1] and [c] were cut")),
        (13, reply("ok", 7)),
    ];
    let episode = episode_of(&lines, "durability", Some(7)).0;
    let sides = "partition between [p1] and [c]";
    assert_eq!(episode.steps[1].impact().unwrap().label, sides);
}

#[test]
fn syncs_are_said_to_be_left_out_if_unrecorded_or_cut_and_not_otherwise() {
    let caveat = |rounds: u64, is_traced: bool| {
        let mut lines = vec![(10, transfer(7))];
        for ms in (20..).step_by(5).take(rounds as usize) {
            lines.push((ms, message("c", "p1", &format!("go{ms}"), Some(7), ms)));
            lines.extend(
                is_traced.then(|| (ms + 1, json!({"type": "sync", "node": "p1", "file": "wal"}))),
            );
            lines.push((ms + 2, printed("vote", "p1", "yes")));
        }
        episode_of(&lines, "durability", Some(7)).0.sync_caveat
    };
    assert_eq!(caveat(1, true), None);
    assert!(caveat(1, false).unwrap().contains("none was recorded"));
    assert!(caveat(30, true).unwrap().contains("among the events left out"));
}

#[test]
fn lost_update_gives_the_actual_and_the_expected_balance() {
    let mut lost = violation("ledger", Some(7), &["p1"], 900);
    lost["message"] = json!("lost update: p1 committed transfer 7, but account 0 ends wrong");
    let mut end = settled(&[6, 7], &[6, 7]);
    end["nodes"]["p1"]["balances"]["0"] = json!(45);
    let (episode, story) = told(&[(10, transfer(7)), (900, end)], &findings(json!([lost])));
    let offence = episode.unwrap().steps.into_iter().find(|step| step.in_violation).unwrap();
    let expected = "committed, but account 0 holds 45, not 40";
    assert!(matches!(offence.action, Action::Final(found) if found.to_string() == expected));
    assert_eq!(story.last().unwrap(), "Account 0 holds 45, not 40.");
}
