//! What the page says: its first screen, the logs, the money and the operations.

use std::fs;

use indoubt_checkers::Findings;
use indoubt_reports::{Context, Report, summary_with};
use serde_json::json;

use crate::sample::{MARKUP, Sample, UNPRINTABLE, words, write_log, written};

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in: {text}");
    }
}

fn page_of_hunt((report, findings): (Report, Findings), hunt: serde_json::Value) -> String {
    let mut context = Context::default();
    context.hunt = serde_json::from_value(hunt).unwrap();
    written(&report, &findings, &context, tempfile::tempdir().unwrap().path())
}

fn section(page: &str, id: &str) -> String {
    words(page, &format!("<section id=\"{id}\""), "</section>")
}

#[test]
fn the_first_screen_has_the_violation_the_fault_and_the_command() {
    let top = words(&Sample::split("p1", "c was killed").page(), "<body", "<nav");
    let phrases = ["FAIL bank agreement", "Transaction transfer 2", "c was killed", "replay out"];
    assert_says(&top, &phrases);
}

#[test]
fn a_fault_is_told_and_drawn_as_a_crash_by_its_effect_and_not_its_name() {
    let shows_crash = |name: &str, impact| {
        let mut sample = Sample::split("p1", "c went dark");
        let at = sample.events.iter().position(|event| event["type"] == "fault").unwrap();
        (sample.events[at]["fault"], sample.events[at]["impact"]) = (json!(name), impact);
        sample.events.insert(at + 1, json!({"t": 7_500, "type": "ready", "node": "c"}));
        let page = sample.page();
        assert_says(&page, &["c went dark."]);
        ["c started again", ">crash</text>", ">down</text>"].map(|text| page.contains(text))
    };
    assert_eq!(shows_crash("meteor", json!({"effect": "crash", "label": "hit"})), [true; 3]);
    assert_eq!(shows_crash("kill", json!({"effect": "freeze", "label": "hit"})), [false; 3]);
    // A stored history may have the name alone.
    assert_eq!(shows_crash("dir-loss", json!(null)), [true; 3]);
}

#[test]
fn names_messages_errors_variables_and_logs_stay_text() {
    let dir = tempfile::tempdir().unwrap();
    write_log(dir.path(), "c.log", [b"   0.003500 bad \xff\xfe ", MARKUP.as_bytes()].concat());
    let sample = Sample::split(MARKUP, MARKUP);
    let page = sample.page_in(dir.path());
    assert!(page.contains("bad \u{fffd}\u{fffd} &lt;script&gt;&quot;x&quot;&amp;"));
    assert_eq!(["<script", "</script", "<img"].map(|tag| page.matches(tag).count()), [1, 1, 0]);
    assert!(!page.contains(UNPRINTABLE));

    let (report, findings) = sample.judged();
    let summary = summary_with(&findings, &report.story(&findings));
    assert!(summary.contains(r"\u{1b}[2J\n") && !summary.contains(UNPRINTABLE));
}

#[test]
fn a_message_shows_the_nearby_lines_of_both_ends_across_a_rotation() {
    let dir = tempfile::tempdir().unwrap();
    let early = "   0.000100 long before\n".to_owned() + &"   0.000200 filler\n".repeat(20);
    write_log(dir.path(), "c.log.1", early + "   0.003900 about to send\n");
    write_log(dir.path(), "c.log", "   0.004100 sent\n");
    write_log(dir.path(), "p1.log", "   0.005100 received\n");
    let page = Sample::split("p1", "x").page_in(dir.path());
    let card = words(&page, "c sent commit to p1</h3>", "</article>");
    assert_says(&card, &["about to send 0.004000 ◀ this event 0.004100 sent", "0.005100 received"]);
    assert!(!card.contains("long before"));
}

#[test]
fn a_name_never_leads_out_of_the_logs_folder() {
    let dir = tempfile::tempdir().unwrap();
    let outside = dir.path().join("outside");
    fs::write(outside.with_extension("log"), "0.005 private\n").unwrap();
    write_log(dir.path(), "p2.log", "0.005 public\n");
    std::os::unix::fs::symlink("../outside.log", dir.path().join("logs/link.log")).unwrap();
    for name in ["../outside", outside.to_str().unwrap(), "link"] {
        let page = Sample::split(name, "x").page_in(dir.path());
        assert!(page.contains("0.005 public") && !page.contains("private"), "{name}");
    }
}

#[test]
fn a_transfer_that_one_node_committed_is_expected_on_both() {
    let money = section(&Sample::split("p1", "x").page(), "money");
    assert_says(&money, &["1 p2 100 108 103 −5 0 p1 100 92 92 Total 200 200 195 −5"]);
}

#[test]
fn an_unknown_transfer_widens_what_is_expected_unless_lists_rule_it_out() {
    let money = |committed| {
        let mut sample = Sample::new("p1", 2);
        sample.transfer(1, 1, 5);
        sample.add(2, json!({"type": "info", "client": 0, "txn": 1}));
        sample.settle(json!({
            "p1": {"balances": {"0": 95}, "committed": committed},
            "p2": {"balances": {"1": 105}, "committed": committed},
        }));
        section(&sample.page(), "money")
    };
    assert_says(&money(json!(null)), &["0 p1 100 95 to 100 95 1 p2 100 100 to 105 105 Total"]);
    assert_says(&money(json!([])), &["0 p1 100 100 95 −5 1 p2 100 100 105 +5 Total"]);
}

#[test]
fn the_wrong_account_leads_a_capped_table() {
    let mut sample = Sample::new("p1", 1000);
    let balances = |first| (first..1000).step_by(2).map(|id| (format!("{id}"), json!(100)));
    let [even, mut odd] = [0, 1].map(|first| balances(first).collect::<serde_json::Map<_, _>>());
    odd["999"] = json!(101);
    sample.settle(json!({"p1": {"balances": even}, "p2": {"balances": odd}}));
    let money = section(&sample.page(), "money");
    assert_says(&money, &["Off by 999 p2 100 100 101 +1 0 p1", "Not listed: 950 accounts"]);
}

#[test]
fn without_a_final_state_the_first_bad_read_is_shown() {
    let mut sample = Sample::new("p1", 2);
    for (txn, seen) in [(1, 100), (2, 93), (3, 80)] {
        sample.add(txn, json!({"type": "invoke", "client": 0, "txn": txn, "f": "read"}));
        let value = json!({"0": 100, "1": seen});
        sample.add(txn, json!({"type": "ok", "client": 0, "txn": txn, "value": value}));
    }
    assert_says(&section(&sample.page(), "money"), &["first bad read: read 2", "Total 200 193 −7"]);
}

#[test]
fn thinning_keeps_the_violating_the_unknown_and_the_slowest() {
    let mut sample = Sample::new("p1", 2);
    let mut t = 0;
    for txn in 1..=3000 {
        sample.transfer(t, txn, 0);
        t += if txn == 1202 { 900_000 } else { 10 };
        let outcome = if txn == 1404 { "info" } else { "ok" };
        sample.add(t, json!({"type": outcome, "client": 0, "txn": txn}));
        if txn == 1606 {
            for (node, value) in [("p1", "commit"), ("p2", "abort")] {
                sample.add(t, json!({"type": "decide", "node": node, "txn": txn, "value": value}));
            }
        }
    }
    let page = sample.page();
    let left_out = 3000 - page.matches("<tr data-outcome").count();
    let counted = format!("Of 3,000 operations, 2,{:03} are left out", left_out - 2000);
    assert_says(
        &section(&page, "operations"),
        &[&counted, " 1202 ok", " 1404 unknown", " 1606 ok"],
    );
}

#[test]
fn a_hunt_is_told_apart_from_the_trial_that_it_shows() {
    let mut sample = Sample::new("p1", 2);
    sample.transfer(1, 1, 5);
    sample.add(2, json!({"type": "ok", "client": 0, "txn": 1}));
    sample.settle(json!({"p1": {"balances": {"0": 95}}, "p2": {"balances": {"1": 105}}}));
    let (report, mut findings) = sample.judged();
    (findings.seed, findings.stats.committed) = (3, 900);
    let points = json!({"after yes": {"kill": 2, "power": 0}});
    let hunt = json!({"trials": 40, "coverage": {"tried": 1, "untried": 1, "points": points}});
    let page = page_of_hunt((report, findings), hunt);
    let phrases = [
        "PASS bank 900 transfers committed and 0 faults took effect in 40 trials",
        "A hunt with seed 3",
        "kill 1 of 1 power 0 of 1 after yes 2 ○",
        "a single trial, with seed 7 and 1 operation.",
        "Latency by outcome: bank, seed 7",
    ];
    assert_says(&words(&page, "<body", "<footer"), &phrases);
}

#[test]
fn a_case_that_needs_only_the_closing_crash_is_told_apart_from_one_that_needs_nothing() {
    let top = |alone: bool| {
        let hunt = json!({"faults": 0, "transfers": 1, "closing_crash_alone": alone});
        words(&page_of_hunt(Sample::split("p1", "x").judged(), hunt), "<body", "<nav")
    };
    assert_says(&top(true), &["Shrunk to 1 transfer (the closing crash alone shows it)"]);
    assert_says(&top(false), &["Shrunk to 0 faults and 1 transfer"]);
}

#[test]
fn an_inconclusive_run_says_what_to_do_and_how_the_logs_end() {
    let dir = tempfile::tempdir().unwrap();
    write_log(dir.path(), "p1.log", "   0.100000 no such table\n");
    let text = words(&Sample::new("p1", 2).page_in(dir.path()), "<body", "<footer");
    assert_says(&text, &["no transfer committed", "What to do Get one transfer", "no such table"]);
}

#[test]
fn pictures_are_small_enough_to_attach() {
    let dir = tempfile::tempdir().unwrap();
    Sample::split("p1", "x").page_in(dir.path());
    for file in ["diagram.png", "latency.png", "throughput.png", "total.png"] {
        let bytes = fs::metadata(dir.path().join(file)).unwrap().len();
        assert!(bytes < 120_000, "{file} has {bytes} bytes");
    }
}

#[test]
fn another_runs_picture_is_removed_and_no_draft_is_left() {
    let dir = tempfile::tempdir().unwrap();
    for file in ["cycle.png", "mine.png"] {
        fs::write(dir.path().join(file), "old").unwrap();
    }
    Sample::split("p1", "x").page_in(dir.path());
    let mut files: Vec<_> = fs::read_dir(&dir).unwrap().map(|f| f.unwrap().file_name()).collect();
    files.sort();
    let expected = "diagram.png latency.png mine.png report.html throughput.png total.png";
    assert_eq!(files.join(" ".as_ref()), expected);
}
