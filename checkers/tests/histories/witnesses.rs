//! For each property: a history with its witness, and the nearest ones without.

use indoubt_checkers::Decision::{Abort, Commit};
use indoubt_checkers::Property::*;
use indoubt_checkers::Vote::{No, Yes};
use indoubt_checkers::{
    self as checkers, Inspection, Micros, Node, Phase, Property, Reply, Role, Status, Txn, What,
};

use crate::promises::{SECOND, begun, exit, state, untouched, vote, whole};
use crate::script::{End, Script, balances, lists};

/// Each history that lacks the witness comes with some words of the reason.
#[track_caller]
fn needs(property: Property, with: Script, without: &[(Script, &str)]) {
    let findings = with.findings();
    assert_eq!(
        findings.properties[&property],
        Status::Held,
        "{}",
        findings.why_unchecked(property)
    );
    for (script, words) in without {
        let findings = script.findings();
        assert_eq!(findings.properties[&property], Status::NotChecked, "{:?}", script.events);
        let reason = findings.why_unchecked(property);
        assert!(reason.contains(words), "{reason}");
    }
}

/// The only transfer moves 5 from p1 to p2.
fn only(end: End) -> Script {
    Script::empty(3).transfer(1, 0, 1, 5, end)
}

fn ready(node: &str) -> What {
    What::Ready { node: node.into() }
}

#[test]
fn conservation_needs_a_commit_and_a_total() {
    let uncommitted = only(What::Fail).read(2, &[100; 3]);
    let without = [(only(What::Ok), "final state"), (uncommitted, "no transfer committed")];
    needs(Conservation, only(What::Ok).read(2, &[95, 105, 100]), &without);
    needs(Conservation, only(What::Ok).settle(balances(&[95, 105, 100])), &[]);
}

#[test]
fn agreement_needs_two_nodes_to_decide_one_transfer() {
    let mut one_node = only(What::Ok);
    one_node.header.accounts[1].node = "p1".into();
    let mut settled = balances(&[95, 105, 100]);
    let moved = settled.nodes.remove("p2").unwrap();
    settled.nodes.get_mut("p1").unwrap().balances.extend(moved.balances);
    let one_node = one_node.settle(settled);
    needs(Agreement, one_node.clone().decide("c", 1, Commit), &[(one_node, "two nodes")]);
    needs(Agreement, only(What::Ok).settle(balances(&[95, 105, 100])), &[]);
}

#[test]
fn irrevocability_needs_a_second_look_at_a_decision() {
    let decided = begun().decide("c", 1, Abort);
    let restarted = decided.clone().then(exit("c")).then(ready("c"));
    needs(Irrevocability, restarted, &[(decided, "seen twice")]);
    let listed = begun().settle(whole());
    needs(Irrevocability, listed.clone().settle(whole()), &[(listed, "seen twice")]);
}

#[test]
fn validity_needs_a_vote_of_no() {
    let aborted = |script: Script| script.end(1, What::Fail).settle(untouched());
    let without = [
        (aborted(begun().then(vote("p2", Yes))), "voted no"),
        (aborted(begun()), "printed a `vote`"),
    ];
    needs(Validity, aborted(begun().then(vote("p2", No))), &without);
}

#[test]
fn non_triviality_needs_a_calm_commit() {
    let calm = |end| Script::new().phase(Phase::Calm).transfer(1, 0, 1, 5, end);
    needs(NonTriviality, calm(What::Ok), &[(calm(What::Info), "calm phase")]);
}

#[test]
fn non_blocking_needs_a_doubt_that_ends_while_a_coordinator_is_down() {
    let survey = |script: Script, began: Micros, in_doubt: &[Txn]| {
        let inspection = Inspection { in_doubt: Some(in_doubt.into()), ..Inspection::default() };
        script.at(began, What::Survey { began, nodes: [("p1".into(), inspection)].into() })
    };
    let mut idle = begun();
    idle.header.promises.non_blocking = Some(1);
    let node = |name: &str, role| Node { name: name.into(), role };
    idle.header.nodes = vec![node("c", Role::Coordinator), node("p3", Role::Participant)];
    let voted = idle.clone().then(vote("p1", Yes));
    let stranded = voted.clone().then(exit("c"));
    let late = SECOND / 2;
    let decided_at =
        |script: Script, t| script.at(t, What::Decide { node: "p1".into(), txn: 1, value: Abort });
    // Where the only commit takes two seconds, half a second is within the flight of a decision.
    let commit = What::Ok(Reply { txn: 2, ..Reply::default() });
    let mut slow = idle.clone().invoke(2, 0, 1, 5).at(2 * SECOND, commit);
    slow.events.drain(..Script::new().events.len());
    let without = [
        (survey(idle.clone().then(exit("c")), late, &[]), "no coordinator failed"),
        (survey(voted.then(exit("p3")), late, &[]), "no coordinator failed"),
        (survey(stranded.clone().decide("p1", 1, Abort), late, &[]), "no coordinator failed"),
        (survey(stranded.clone(), late, &[]), "no coordinator failed"),
        (
            survey(
                decided_at(slow.then(vote("p1", Yes)).then(exit("c")), 2 * SECOND + late),
                4 * SECOND,
                &[],
            ),
            "no coordinator failed",
        ),
        (survey(stranded.clone(), late, &[1]), "stayed in doubt for the 499ms"),
        (survey(survey(stranded.clone(), late, &[1]).then(ready("c")), SECOND, &[]), "stayed in"),
        (survey(begun().then(vote("p1", Yes)).then(exit("c")), late, &[]), "[promises]"),
    ];
    needs(NonBlocking, survey(decided_at(stranded, late / 2), late, &[]), &without);
    // A node that prints no votes shows its doubt to a survey.
    needs(NonBlocking, survey(survey(idle.then(exit("c")), late / 2, &[1]), late, &[]), &[]);
}

#[test]
fn compatibility_needs_each_state_and_two_nodes_at_once() {
    let mut script = begun().then(state("p1", "uncertain"));
    script.header.promises.exclusive = vec![("uncertain".into(), "committed".into())];
    let alone = script.clone().decide("p1", 1, Commit).then(What::CaughtUp);
    let uncertain = script.then(state("p2", "uncertain")).then(What::CaughtUp);
    let without = [(alone, "no two nodes"), (uncertain.clone(), "the state `committed`")];
    needs(Compatibility, uncertain.decide("p1", 1, Commit).decide("p2", 1, Commit), &without);
}

#[test]
fn termination_needs_lists_of_doubt_or_a_probe() {
    let settled = What::Settled(balances(&[100; 3]));
    let probed = |end| Script::new().phase(Phase::Settle).transfer(1, 0, 1, 0, end);
    let without = [(probed(What::Fail).then(settled.clone()), "no probe committed")];
    needs(Termination, probed(What::Ok).then(settled), &without);
    needs(Termination, Script::new().settle(untouched()), &[(Script::new(), "final state")]);
}

#[test]
fn durability_needs_an_acknowledged_transfer() {
    let settled = |end| only(end).settle(balances(&[95, 105, 100]));
    let without = [(settled(What::Info), "no transfer committed"), (only(What::Ok), "final state")];
    needs(Durability, settled(What::Ok), &without);
}

#[test]
fn clean_abort_needs_a_failed_transfer() {
    let ended = |end| begun().end(1, end).settle(untouched());
    needs(CleanAbort, ended(What::Fail), &[(ended(What::Info), "no transfer ended `fail`")]);
}

#[test]
fn ledger_needs_a_commit_and_a_final_state() {
    let idle = only(What::Fail).settle(balances(&[100; 3]));
    let without = [(idle, "no transfer committed"), (only(What::Ok), "final state")];
    needs(Ledger, only(What::Ok).settle(balances(&[95, 105, 100])), &without);
}

#[test]
fn isolation_needs_a_read() {
    let script = Script::new().transfer(1, 0, 1, 5, What::Ok);
    let settled = |script: Script| script.settle(lists([95, 105, 100], [&[1], &[1], &[]]));
    let read = settled(script.clone().sees(2, &[(95, 1), (105, 1), (100, 0)]));
    let without = [
        (settled(script.clone()), "no read ended `ok`"),
        (settled(script.read(2, &[95, 105, 100])), "`last`"),
        (read.clone().promising(checkers::Isolation::None), "`none`"),
    ];
    needs(Isolation, read, &without);
}

#[test]
fn recovery_needs_a_node_to_come_back_from_a_crash() {
    let started = Script::new().then(What::Start { node: "p1".into() }).then(ready("p1"));
    let crashed = started.clone().then(exit("p1"));
    let without = [(started, "started again"), (crashed.clone(), "started again")];
    needs(Recovery, crashed.then(ready("p1")), &without);
}
