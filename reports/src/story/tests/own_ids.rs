//! Stories of a system that prints no events, and whose messages carry ids of its own.

use super::*;

#[derive(Default)]
struct History(Vec<Line>);

impl History {
    /// Heartbeats throughout, and two transfers without faults.
    fn calm() -> Self {
        let mut history = Self::default();
        for ms in (0..9000).step_by(333) {
            history.ask(ms, "p1", "ping", 0).answer(ms, "p1", "ping-ok", "");
        }
        for txn in [1, 2] {
            let ms = txn * 100;
            history.prepare(ms, txn).commit(ms + 20, "p1", txn).commit(ms + 25, "p2", txn);
            history.at(ms + 30, reply("ok", txn));
        }
        history
    }

    fn at(&mut self, ms: u64, event: Value) -> &mut Self {
        self.0.push((ms, event));
        self
    }

    fn last(&mut self) -> &mut Value {
        &mut self.0.last_mut().unwrap().1
    }

    fn ask(&mut self, ms: u64, to: &str, kind: &str, txn: u64) -> &mut Self {
        let mut event = message("c", to, kind, None, ms);
        event["text"] =
            json!(if txn > 0 { format!(r#"{{"xid":"9.{}"}}"#, txn + 20) } else { "{}".into() });
        event["via"] = json!({"conn": u64::from(kind == "ping")});
        self.at(ms, event)
    }

    fn answer(&mut self, ms: u64, from: &str, kind: &str, text: &str) -> &mut Self {
        let mut event = message(from, "c", kind, None, ms + 2);
        event["text"] = json!(text);
        let (conn, error) = (u64::from(kind == "ping-ok"), kind.ends_with("error"));
        event["via"] = json!({"conn": conn, "reply": true, "error": error});
        self.at(ms + 2, event)
    }

    fn sync(&mut self, ms: u64, node: &str, file: &str) -> &mut Self {
        self.at(ms, json!({"type": "sync", "node": node, "file": file}))
    }

    fn prepare(&mut self, ms: u64, txn: u64) -> &mut Self {
        self.at(ms, transfer(txn));
        for (at, node) in [(ms + 5, "p1"), (ms + 10, "p2")] {
            self.ask(at, node, "prepare", txn).sync(at + 1, node, &format!("wal.{txn}"));
            self.answer(at, node, "prepare-ok", "");
        }
        self
    }

    fn commit(&mut self, ms: u64, node: &str, txn: u64) -> &mut Self {
        self.ask(ms, node, "commit", txn).sync(ms + 1, node, &format!("wal.{txn}"));
        self.answer(ms, node, "commit-ok", "")
    }

    fn crash(&mut self, ms: u64, node: &str) -> &mut Self {
        self.at(ms, fault("kill", &[node], &format!("{node} was killed")));
        self.at(ms + 5, json!({"type": "heal", "id": 1}));
        self.at(ms + 5, json!({"type": "start", "node": node}));
        self.at(ms + 6, json!({"type": "ready", "node": node}))
    }

    /// Of transfer 7, which p2 lacks in the end.
    fn story(&mut self) -> Vec<String> {
        self.at(9000, settled(&[7], &[])).0.sort_by_key(|(ms, _)| *ms);
        told(&self.0, &findings(json!([violation("durability", Some(7), &["p2"], 9000)]))).1
    }
}

#[test]
fn retry_error_reply_and_sweep_are_told_and_heartbeats_are_not() {
    let mut history = History::calm();
    history.prepare(1000, 7).commit(1020, "p1", 7).ask(1025, "p2", "commit", 7);
    history.last()["lost"] = json!(true);
    history.crash(1026, "p2").at(1040, reply("ok", 7));
    history.ask(1200, "p2", "commit", 7).answer(
        1200,
        "p2",
        "commit-error",
        r#"{"error":"not now"}"#,
    );
    history.ask(3000, "p2", "list", 0).answer(3000, "p2", "list-ok", r#"{"open":["9.27"]}"#);
    history.ask(3005, "p2", "abort", 7).answer(3005, "p2", "abort-ok", "");
    let expected = [
        "client0 began transfer 7 (5 from account 0 on p1, 5 to account 1 on p2), which the system calls 9.27.",
        "c sent prepare to p1 and p2, then commit to p1, and was answered; c sent commit to p2.",
        "p2 was killed.",
        "The commit message from c to p2 was lost; p2 started again; client0 was told that it committed.",
        "c sent commit to p2 again, which answered commit-error (not now).",
        "1.8 s later, c sent list to p2, whose answer listed its id, then sent abort to p2, which answered abort-ok; c sent no further commit to p2.",
        "In the end it was committed on p1, and not applied on p2.",
    ];
    assert_eq!(history.story(), expected);
}

#[test]
fn request_that_only_one_participant_got_is_missed_and_one_that_none_got_is_not() {
    let story = |reaches_p1| {
        let mut history = History::calm();
        history.prepare(1000, 7);
        if reaches_p1 {
            history.commit(1020, "p1", 7);
        }
        history.crash(1030, "c").at(1040, reply("info", 7)).story().concat()
    };
    assert!(story(true).contains("c never sent commit to p2."), "{}", story(true));
    assert!(!story(false).contains("never"), "{}", story(false));
}

#[test]
fn sync_of_a_new_kind_of_file_is_told_and_one_of_the_next_log_file_is_not() {
    let mut history = History::calm();
    history.prepare(1000, 7).sync(1015, "p2", "snapshot").commit(1020, "p1", 7).crash(1026, "p2");
    history
        .ask(1200, "p2", "commit", 7)
        .answer(1200, "p2", "commit-ok", "")
        .at(1210, reply("ok", 7));
    let story = history.story().concat();
    assert!(story.contains("p2 synced snapshot, which other operations do not"), "{story}");
    assert!(story.contains("answered commit-ok without the usual sync of wal.*"), "{story}");
    assert!(!story.contains("wal.7"), "{story}");
}

#[test]
fn recovery_is_found_by_its_id_far_into_a_long_history() {
    let mut history = History::calm();
    history.prepare(1000, 7).commit(1020, "p1", 7).crash(1026, "c").at(1040, reply("info", 7));
    for ms in [1500, 6000] {
        (0..4000).for_each(|_| _ = history.ask(ms, "p1", "ping", 0));
    }
    history.ask(5000, "p2", "abort", 7).answer(5000, "p2", "abort-ok", "");
    let story = history.story().concat();
    assert!(story.contains("c sent abort to p2, which answered abort-ok"), "{story}");
}

#[test]
fn message_that_may_be_a_concurrent_transfers_is_marked() {
    let mut history = History::calm();
    let mut other = transfer(8);
    other["client"] = json!(1);
    history.at(999, other).prepare(1000, 7).crash(1030, "p2").at(1040, reply("ok", 7));
    let story = history.story().concat();
    assert!(story.contains("may be another") && story.contains("prepare?"), "{story}");
}

#[test]
fn reversed_decision_is_no_retry() {
    let mut history = History::calm();
    history.prepare(1000, 7).commit(1020, "p1", 7).ask(1025, "p2", "commit", 7);
    history.last()["lost"] = json!(true);
    history.crash(1026, "c").ask(1200, "p2", "commit", 7);
    history.last()["text"] = json!(r#"{"xid":"9.27","apply":false}"#);
    let story = history.at(1210, reply("ok", 7)).story().concat();
    assert!(
        story.contains("sent commit (apply: false) to p2") && !story.contains("p2 again"),
        "{story}"
    );
}

#[test]
fn later_crash_is_told_only_if_nothing_else_went_wrong() {
    let story = |is_aborted| {
        let mut history = History::calm();
        history
            .prepare(1000, 7)
            .commit(1020, "p1", 7)
            .commit(1030, "p2", 7)
            .at(1040, reply("ok", 7));
        if is_aborted {
            history.ask(1025, "p2", "abort", 7).answer(1025, "p2", "abort-ok", "");
        }
        history.crash(4000, "p1").crash(5000, "p2").story().concat()
    };
    assert!(story(false).contains("p2 was killed") && !story(false).contains("p1 was killed"));
    assert!(!story(true).contains("killed"), "{}", story(true));
}

#[test]
fn nothing_is_said_to_be_missing_once_a_long_history_may_have_left_it_out() {
    let story = |tries: u64| {
        let mut history = History::calm();
        history.prepare(1000, 7).commit(1020, "p1", 7).crash(1026, "p2").at(1040, reply("ok", 7));
        (0..5000).for_each(|_| _ = history.ask(1500, "p1", "ping", 0));
        for ms in (2000..).step_by(10).take(tries as usize) {
            history.ask(ms, "p2", "commit", 7).answer(ms, "p2", "commit-error", "busy");
        }
        history.story().concat()
    };
    assert!(story(5).contains("no further commit"), "{}", story(5));
    assert!(!story(60).contains("no further commit"), "{}", story(60));
}
