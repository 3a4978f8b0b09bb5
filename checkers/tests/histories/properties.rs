//! Each property against a history that breaks it, and a near twin that does not.

use indoubt_checkers::Decision::{Abort, Commit};
use indoubt_checkers::Property::*;
use indoubt_checkers::{Isolation, Phase, Settled, Status, What};

use crate::script::{End, Script, balances, lists, node};

/// Transfer 1 moves 5 from p1 to p2.
fn one(end: End) -> Script {
    Script::new().transfer(1, 0, 1, 5, end)
}

fn whole() -> Settled {
    lists([95, 105, 100], [&[1], &[1], &[]])
}

fn half() -> Settled {
    lists([95, 100, 100], [&[1], &[], &[]])
}

fn untouched() -> Settled {
    lists([100; 3], [&[]; 3])
}

#[test]
fn read_needs_every_account_none_negative_and_the_total() {
    for bad in [&[95, 100, 100][..], &[-1, 201, 100], &[200, 100], &[i64::MAX, i64::MAX, 302]] {
        let mut script = Script::new().read(2, bad).settle(untouched());
        assert!(script.breaks(&[Conservation]).starts_with("read 2 saw"));
        assert_eq!(script.findings().stats.bad_reads, 1);
        script.header.promises.isolation = Isolation::None;
        script.passes();
    }
    let emptied = Script::new().transfer(1, 0, 1, 100, What::Ok).read(2, &[0, 200, 100]);
    emptied.settle(balances(&[0, 200, 100])).passes();
}

#[test]
fn final_state_needs_every_account() {
    let mut settled = balances(&[100; 3]);
    Script::new().settle(settled.clone()).passes();
    node(&mut settled, "p3").balances.clear();
    Script::new().settle(settled).breaks(&[Conservation]);
}

#[test]
fn lists_name_the_transfer_that_lost_the_money() {
    assert_eq!(
        one(What::Info).settle(half()).breaks(&[Agreement, Conservation]),
        "p1 committed transfer 1 (5 from account 0 on p1, 5 to account 1 on p2) and p2 did not, so 5 was lost"
    );
    one(What::Info).settle(whole()).passes();
    one(What::Info).settle(untouched()).passes();
}

#[test]
fn transfer_in_doubt_breaks_only_termination() {
    let mut settled = half();
    node(&mut settled, "p2").in_doubt = Some(vec![1]);
    assert!(!one(What::Ok).checker().would_violate(&settled));
    assert!(
        one(What::Ok)
            .decide("c", 1, Commit)
            .settle(settled)
            .breaks(&[Termination])
            .contains("in doubt on p2")
    );
    one(What::Ok).settle(half()).breaks(&[Agreement, Durability, Conservation]);
}

#[test]
fn locked_account_may_hide_a_transfer_in_doubt() {
    let settled = balances(&[95, 100, 100]);
    one(What::Info).settle(Settled { locked: vec![1], ..settled.clone() }).breaks(&[Termination]);
    one(What::Info).settle(settled).breaks(&[Agreement, Ledger, Conservation]);
}

#[test]
fn printed_decisions_of_two_nodes_must_match() {
    let committed = one(What::Info).decide("p1", 1, Commit);
    committed.clone().decide("p2", 1, Abort).breaks(&[Agreement]);
    committed
        .clone()
        .decide("p1", 1, Abort)
        .decide("p2", 1, Commit)
        .breaks(&[Agreement, Irrevocability]);
    committed.clone().decide("p1", 1, Abort).breaks(&[Irrevocability]);
    committed.decide("p2", 1, Commit).settle(whole()).passes();
}

#[test]
fn printed_decision_must_match_the_lists() {
    one(What::Info).decide("c", 1, Abort).settle(whole()).breaks(&[Agreement]);
    one(What::Info).decide("c", 1, Commit).settle(untouched()).breaks(&[Agreement]);
    let late = one(What::Info).phase(Phase::Settle).decide("c", 1, Commit);
    late.then(What::Settled(untouched())).settle(whole()).passes();
}

#[test]
fn reads_and_strangers_in_events_and_lists_are_ignored() {
    let script = one(What::Ok).read(2, &[100; 3]).decide("p1", 2, Commit).decide("p2", 2, Abort);
    script.settle(lists([95, 105, 100], [&[1, 2], &[1, 77], &[1]])).passes();
}

#[test]
fn acknowledged_transfer_must_survive_the_closing_crash() {
    one(What::Ok).settle(whole()).settle(untouched()).breaks(&[Irrevocability, Durability]);
    one(What::Ok).settle(whole()).settle(whole()).passes();
    let message = one(What::Ok).settle(balances(&[100; 3])).breaks(&[Durability, Ledger]);
    assert!(message.ends_with("which was acknowledged, is missing on p1 and p2"), "{message}");
    one(What::Ok).settle(balances(&[95, 105, 100])).passes();
}

#[test]
fn unknown_transfer_may_commit_between_settlings() {
    let unanswered = Script::new().invoke(1, 0, 1, 5).settle(balances(&[100; 3]));
    assert_eq!(unanswered.findings().stats.unknown, 1);
    unanswered.settle(balances(&[95, 105, 100])).passes();
    one(What::Fail)
        .settle(balances(&[100; 3]))
        .settle(balances(&[95, 105, 100]))
        .breaks(&[CleanAbort, Ledger]);
}

#[test]
fn failed_transfer_leaves_no_trace() {
    one(What::Fail).settle(whole()).breaks(&[CleanAbort]);
    one(What::Fail).decide("c", 1, Commit).breaks(&[CleanAbort]);
    Script::new()
        .invoke(1, 0, 1, 5)
        .decide("c", 1, Commit)
        .end(1, What::Fail)
        .breaks(&[CleanAbort]);
    one(What::Fail).settle(lists([95, 100, 100], [&[]; 3])).breaks(&[
        CleanAbort,
        Ledger,
        Conservation,
    ]);
    one(What::Fail).decide("c", 1, Abort).settle(untouched()).passes();
}

#[test]
fn each_leg_is_applied_once() {
    let twice = one(What::Ok).settle(lists([95, 110, 100], [&[1], &[1, 1], &[]]));
    assert!(twice.breaks(&[Ledger, Conservation]).starts_with("p2 applied transfer 1 "));
    let listed_twice = one(What::Ok).settle(lists([95, 105, 100], [&[1], &[1, 1], &[]]));
    assert!(listed_twice.breaks(&[Ledger]).starts_with("p2 listed transfer 1 "));
    one(What::Ok).settle(lists([95, 105, 100], [&[1], &[1], &[]])).passes();
}

#[test]
fn balances_alone_admit_that_there_are_several_candidates() {
    let two = one(What::Info).transfer(2, 0, 2, 5, What::Info);
    let message =
        two.clone().settle(balances(&[95, 100, 100])).breaks(&[Agreement, Ledger, Conservation]);
    assert!(message.ends_with("but not on p3; it is one of 2 candidates"), "{message}");
    two.clone().settle(balances(&[93, 104, 103])).breaks(&[Ledger]);
    two.settle(balances(&[95, 100, 105])).passes();
}

#[test]
fn one_node_s_list_binds_a_node_that_gives_none() {
    let mixed = |credited| {
        let mut settled = lists([95, credited, 100], [&[1], &[], &[]]);
        node(&mut settled, "p2").committed = None;
        one(What::Info).settle(settled)
    };
    mixed(100).breaks(&[Agreement, Ledger, Conservation]);
    mixed(105).passes();
}

#[test]
fn search_that_gives_up_leaves_the_ledger_unchecked() {
    // Even amounts never make an odd difference, but no bound shows that.
    let mut script = Script::new();
    for txn in 1..=300 {
        script =
            script.transfer(txn, txn as u32 % 3, (txn as u32 + 1) % 3, 2 * txn as i64, What::Info);
    }
    let findings = script.settle(balances(&[99, 101, 100])).findings();
    assert_eq!(findings.properties[&Ledger], Status::NotChecked);
    assert_eq!(findings.violations, []);
}

#[test]
fn only_a_disk_error_in_the_same_life_excuses_an_exit() {
    let start = || What::Start { node: "p1".into() };
    let exit = |provoked| What::Exit { node: "p1".into(), status: "status 1".into(), provoked };
    let failed = || What::StartFailed { node: "p1".into(), cause: "bad log".into() };
    let up = Script::new().then(start());
    up.clone().then(exit(false)).breaks(&[Recovery]);
    up.clone().then(exit(true)).settle(untouched()).passes();
    up.clone().fault("disk-error", "p2").then(exit(false)).breaks(&[Recovery]);

    let excused = up.fault("disk-error", "p1").then(exit(false)).then(failed());
    excused.clone().settle(untouched()).passes();
    let again = excused.then(start()).then(exit(false)).then(failed());
    assert_eq!(again.breaks(&[Recovery]), "p1 did not come back after a restart: bad log");
    assert_eq!(again.findings().violations.len(), 1);
}
