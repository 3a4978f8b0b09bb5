//! The rules that turn violations and missing evidence into a verdict.

use indoubt_checkers::{Entry, Event, Gap, Phase, Property, Settled, Verdict, What};

use crate::script::{End, Script, balances, lists};

fn calm() -> Settled {
    balances(&[100; 3])
}

#[track_caller]
fn assert_inconclusive(script: &Script, gap: Gap, reason: &str) {
    assert_eq!(script.checker().gaps(), [gap]);
    let findings = script.findings();
    assert_eq!(findings.verdict, Verdict::Inconclusive);
    assert!(findings.reason.as_ref().unwrap().contains(reason), "{findings:#?}");
}

#[test]
fn system_that_never_commits_is_inconclusive_despite_violations() {
    let run = |end: End| {
        Script::empty(3).transfer(1, 0, 1, 0, end).settle(Settled { locked: vec![0], ..calm() })
    };
    assert_inconclusive(&run(What::Fail), Gap::NoCommit, "no transfer committed");
    run(What::Ok).breaks(&[Property::Termination]);
}

#[test]
fn commit_that_only_a_node_knows_of_lets_a_violation_count() {
    let script = Script::empty(3)
        .transfer(1, 0, 1, 5, What::Info)
        .settle(lists([95, 100, 100], [&[1], &[], &[]]));
    script.breaks(&[Property::Agreement, Property::Conservation]);
}

#[test]
fn faults_that_were_asked_for_need_a_fault_and_a_commit() {
    let mut asked = Script::new().phase(Phase::Faults);
    asked.header.faults = vec!["kill".into()];
    let committed = asked.clone().transfer(1, 0, 1, 0, What::Ok);
    let closing_only =
        committed.clone().phase(Phase::ClosingCrash).fault("kill", "p1").settle(calm());
    assert_inconclusive(&closing_only, Gap::NoFault, "none took effect");
    let probe_only = asked
        .fault("kill", "p1")
        .phase(Phase::Settle)
        .transfer(1, 0, 1, 0, What::Ok)
        .settle(calm());
    assert_inconclusive(&probe_only, Gap::NoCommitUnderFaults, "while faults were on");
    committed.fault("kill", "p1").settle(calm()).passes();
}

#[test]
fn commit_is_under_faults_only_if_one_was_in_force_while_it_ran() {
    let commit = |script: Script, txn| script.transfer(txn, 0, 1, 0, What::Ok);
    let counts = |script: &Script| {
        let stats = script.findings().stats;
        (stats.committed_under_faults, stats.committed_since_first_fault)
    };
    let before = commit(Script::new().phase(Phase::Faults), 1);
    assert_eq!(counts(&before), (0, 0));
    let during = commit(before.fault("kill", "p3"), 2).invoke(3, 0, 1, 0);
    assert_eq!(counts(&during), (1, 1));
    let across = during.then(What::Heal { id: 0 }).end(3, What::Ok);
    assert_eq!(counts(&across), (2, 2));
    assert_eq!(counts(&commit(across, 4)), (2, 3));
}

#[test]
fn note_that_names_a_gap_withholds_the_pass() {
    let note = Event { t: 99, what: What::Note { text: "p1 keeps state in /var".into() } };
    for (entry, reason) in [
        (Entry::gap(note.clone(), Gap::UnseenWrites), Some("p1 keeps state in /var")),
        (Entry::from(note), None),
    ] {
        let mut checker = Script::new().settle(calm()).checker();
        checker.observe_entry(&entry);
        assert_eq!(checker.finish().reason.as_deref(), reason);
    }
}

#[test]
fn bypass_is_inconclusive_unless_something_broke() {
    let bypassed =
        Script::new().then(What::Bypass { detail: "c reached p1".into() }).settle(calm());
    assert_inconclusive(&bypassed, Gap::Bypass, "c reached p1");
    bypassed.read(2, &[0; 3]).breaks(&[Property::Conservation]);
}

#[test]
fn only_a_snapshot_after_the_last_fault_is_a_final_state() {
    let short = balances(&[95, 100, 100]);
    let unstable = Settled { stable: false, ..short.clone() };
    let unread = Settled { unread: [("p3".into(), "timed out".into())].into(), ..short.clone() };
    let gap = Gap::FinalStateUnread;
    assert_inconclusive(&Script::new(), gap, "ends before");
    assert_inconclusive(&Script::new().settle(calm()).fault("kill", "p1"), gap, "ends before");
    assert_inconclusive(&Script::new().settle(calm()).settle(unstable), gap, "still changing");
    assert_inconclusive(&Script::new().settle(unread), gap, "timed out");
    assert_inconclusive(&Script::new().settle(balances(&[100; 2])), gap, "p3 was not inspected");
    Script::new().settle(short).breaks(&[Property::Ledger, Property::Conservation]);
}

#[test]
fn impossible_history_is_not_judged() {
    let script = Script::new().end(1, What::Ok).settle(balances(&[95, 105, 100]));
    assert_inconclusive(&script, Gap::FinalStateUnread, "never invoked");
}

#[test]
fn trying_a_sweep_records_nothing() {
    let checker = Script::new().checker();
    assert!(checker.would_violate(&balances(&[95, 100, 100])));
    assert!(!checker.would_violate(&calm()));
    assert!(!checker.violated());
}

#[test]
fn only_violations_after_an_untolerated_fault_are_outside_the_promise() {
    let mut script = Script::new()
        .fault("kill", "p1")
        .read(1, &[0; 3])
        .fault("partition", "p1")
        .read(2, &[0; 3]);
    script.header.promises.tolerates = Some(vec!["kill".into()]);
    let marks: Vec<bool> =
        script.findings().violations.iter().map(|violation| violation.outside_promise).collect();
    assert_eq!(marks, [false, true]);
}

#[test]
fn violations_and_notes_are_few_and_not_repeated() {
    let note = || What::Note { text: "power is off for p1".into() };
    let script =
        (1..=20).fold(Script::new(), |script, txn| script.transfer(txn, 0, 1, 1, What::Ok));
    let lost = lists([100; 3], [&[]; 3]);
    let findings = script.then(note()).settle(lost.clone()).then(note()).settle(lost).findings();
    let txns: Vec<_> = findings.violations.iter().filter_map(|violation| violation.txn).collect();
    assert_eq!(txns, [1, 2, 3, 4, 5]);
    assert_eq!(findings.notes.len(), 1);
}

#[test]
fn every_property_is_reported_under_its_name() {
    let result = serde_json::to_value(Script::new().findings()).unwrap();
    let properties = result["properties"].as_object().unwrap();
    assert_eq!(properties.len(), Property::ALL.len());
    assert!(Property::ALL.iter().all(|property| properties.contains_key(property.name())));
}
