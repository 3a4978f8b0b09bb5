//! The typed facts beside events and violations: as stored, and as recovered from released files.

use indoubt_checkers::Effect::*;
use indoubt_checkers::*;

use crate::script::Script;

fn fault(fault: &str, detail: &str) -> Event {
    let (fault, detail) = (fault.into(), detail.into());
    Event { t: 1, what: What::Fault { id: 1, fault, nodes: vec!["p1".into()], detail } }
}

fn start_failed(cause: &str) -> Event {
    Event { t: 2, what: What::StartFailed { node: "p1".into(), cause: cause.into() } }
}

fn released(name: &str, detail: &str) -> Impact {
    Entry::from(fault(name, detail)).impact().unwrap().clone()
}

fn message(kind: &str, txn: Option<Txn>) -> Option<Point> {
    Some(Point::Message { from: "c".into(), to: "p1".into(), kind: kind.into(), txn })
}

fn sync(file: &str) -> Option<Point> {
    Some(Point::Sync { node: "p1".into(), file: file.into() })
}

/// The cause is stored, and the wording gives the same one to a result that has none stored.
#[track_caller]
pub fn assert_cause(violation: &Violation, cause: Cause) {
    let mut json = serde_json::to_value(violation).unwrap();
    let stored = json.as_object_mut().unwrap().remove("cause").unwrap();
    assert_eq!(serde_json::from_value::<Cause>(stored).unwrap(), cause);
    assert_eq!(serde_json::from_value::<Violation>(json).unwrap().cause(), Some(cause));
}

#[test]
fn facts_survive_a_write_and_a_read() {
    let mut impact = Impact::new(Crash, "hit");
    (impact.point, impact.brief) = (message("go", Some(7)), Some("p1 was hit".into()));
    impact.lost = vec![LostWrite::new("p1".into(), "wal".into(), 9, true)];
    let mut envelope = Envelope::default();
    (envelope.conn, envelope.stream, envelope.reply, envelope.error) = (3, 5, true, true);
    (envelope.refines, envelope.hex) = (Some("burst".into()), "00ff".into());
    let (from, to, kind, text) = ("c".into(), "p1".into(), "burst 0x00".into(), "00 ff".into());
    let sent = What::Message(Message { from, to, kind, txn: None, sent: 1, lost: false, text });
    let invoke = What::Invoke { client: 1, txn: 7, op: Op::Read };
    let entries = [
        Entry::message(Event { t: 1, what: sent }, envelope),
        Entry::invoke_in(Event { t: 1, what: invoke }, "client0".into()),
        Entry::fault(fault("meteor", "p1 was hit hard"), impact),
        Entry::from(Event { t: 1, what: What::Heal { id: 1 } }),
        Entry::start_failed(start_failed("dawdled"), StartFailure::TimedOut),
    ];
    let (mut file, bare) = (Vec::new(), fault("kill", "p1 was killed"));
    let mut writer = Writer::new(&mut file, &Header::default()).unwrap();
    entries.iter().for_each(|entry| writer.append_entry(entry).unwrap());
    writer.append(&bare).unwrap();
    let read: Result<Vec<_>, _> = Reader::new(&file[..]).unwrap().entries().collect();
    assert_eq!(read.unwrap(), [&entries[..], &[bare.into()]].concat());
}

#[test]
fn released_faults_get_their_effects_and_labels() {
    for (name, detail, effect, label) in [
        ("kill", "c and p1 were killed", Crash, "killed"),
        ("power", "p1 lost power", Crash, "lost power"),
        ("dir-loss", "p1 lost power, losing the unsynced name of p1's wal", Crash, "dir-loss"),
        ("pause", "p1 was paused", Freeze, "paused"),
        ("partition", "the links from c to p1 were cut", Cut, "partition from c to p1"),
        ("partition", "the nemesis ran start-partition: majority", Cut, "partition"),
        ("delay", "the links of p1 were slowed (5ms of latency)", Slow, "delay"),
        ("reorder", "a message was set aside", Reorder, "reorder"),
        ("reset", "the connections on the links of p1 were reset", Glitch, "reset"),
        ("disk-error", "p1 got EIO from fsync", FailedCall, "disk-error"),
        ("clock", "p1 had the clock moved by 9 ms, with a drift of 0%", Disturbance, "clock"),
    ] {
        assert_eq!(released(name, detail), Impact::new(effect, label));
    }
}

#[test]
fn released_faults_get_their_points() {
    for (detail, point) in [
        ("p1 was killed before commit 7 from c reached p1", message("commit", Some(7))),
        ("a message was dropped after COMMIT ok from c reached p1", message("COMMIT ok", None)),
        ("the links from c to p2 were cut after 200 from c reached p1", message("200", None)),
        ("p1 lost power before p1 synced wal, losing 9 unsynced bytes of p1's wal", sync("wal")),
        ("p1 was killed after p1 synced its folder", sync(".")),
    ] {
        assert_eq!(released("kill", detail).point, point, "{detail}");
    }
}

#[test]
fn only_a_long_released_list_of_losses_gets_a_brief() {
    let brief = |files| {
        let losses = vec!["9 unsynced bytes of p1's wal"; files].join(", ");
        released("power", &format!("p1 lost power, losing {losses}")).brief
    };
    assert_eq!(brief(4), None);
    assert_eq!(brief(5).unwrap(), "p1 lost power, losing 9 unsynced bytes of p1's wal and more");
}

#[test]
fn recovery_takes_its_cause_from_the_recorded_failure_before_the_wording() {
    let violation = |entry: Entry| {
        let mut checker = Script::new().checker();
        checker.observe_entry(&entry);
        checker.finish().violations.remove(0)
    };
    let slow = start_failed("did not accept a connection within 10s");
    assert_cause(&violation(slow.clone().into()), Cause::SlowStart);
    assert_cause(&violation(start_failed("exited with status 1").into()), Cause::FailedStart);
    let exit = What::Exit { node: "p1".into(), status: "status 1".into(), provoked: false };
    assert_cause(&violation(Event { t: 2, what: exit }.into()), Cause::UnprovokedExit);
    let quoted = violation(Entry::start_failed(slow, StartFailure::Other));
    assert_eq!(quoted.cause(), Some(Cause::FailedStart));
}
