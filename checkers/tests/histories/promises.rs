//! The properties that rest on votes, states, surveys and the calm phase, each with near twins.

use indoubt_checkers::Decision::{Abort, Commit};
use indoubt_checkers::Property::*;
use indoubt_checkers::Vote::{No, Yes};
use indoubt_checkers::{Cause, Effect, Inspection, Micros, Phase, Settled, Status, Vote, What};

use crate::entries::assert_cause;
use crate::script::{Script, lists};

pub const SECOND: Micros = 1_000_000;

/// Transfer 1 moves 5 from p1 to p2. Only the caller knows how it ends.
pub fn begun() -> Script {
    let mut script = Script::new().invoke(1, 0, 1, 5);
    script.header.promises.settle = SECOND;
    script
}

pub fn whole() -> Settled {
    lists([95, 105, 100], [&[1], &[1], &[]])
}

pub fn untouched() -> Settled {
    lists([100; 3], [&[]; 3])
}

pub fn vote(node: &str, value: Vote) -> What {
    What::Vote { node: node.into(), txn: 1, value }
}

pub fn state(node: &str, value: &str) -> What {
    What::State { node: node.into(), txn: 1, value: value.into() }
}

pub fn exit(node: &str) -> What {
    What::Exit { node: node.into(), status: String::new(), provoked: true }
}

#[test]
fn a_node_may_repeat_a_decision_but_not_change_it() {
    let decided = begun().decide("c", 1, Abort).then(exit("c"));
    let message = decided.clone().decide("c", 1, Commit).breaks(&[Irrevocability]);
    assert!(message.starts_with("c aborted transfer 1") && message.ends_with("later committed it"));
    decided.decide("c", 1, Abort).settle(untouched()).passes();
}

#[test]
fn a_commit_may_not_vanish_between_settlings() {
    begun().settle(whole()).settle(untouched()).breaks(&[Irrevocability]);
    begun().settle(untouched()).settle(whole()).passes();
}

#[test]
fn a_commit_needs_every_no_to_be_followed_by_a_yes() {
    let refused = begun().then(vote("p2", No));
    assert!(refused.clone().settle(whole()).breaks(&[Validity]).ends_with("although p2 voted no"));
    refused.clone().settle(untouched()).passes();
    refused.clone().end(1, What::Ok).then(vote("p2", Yes)).settle(whole()).passes();
    // The yes may have been lost with the node.
    refused.then(exit("p2")).end(1, What::Ok).settle(whole()).passes();
    begun().then(vote("p3", No)).settle(whole()).passes();
}

#[test]
fn a_late_no_takes_nothing_back_but_an_early_one_does() {
    let voted = begun().then(vote("p2", Yes));
    voted.clone().then(vote("p2", No)).end(1, What::Ok).settle(whole()).breaks(&[Validity]);
    voted.end(1, What::Ok).then(vote("p2", No)).settle(whole()).passes();
}

#[test]
fn a_calm_transfer_may_be_retried_for_all_of_settle_and_no_longer() {
    let refused = begun().end(1, What::Fail).phase(Phase::Calm).transfer(2, 0, 1, 5, What::Fail);
    let given_up = |script: Script, t| script.at(t, What::Phase { phase: Phase::Faults });
    given_up(refused.clone(), 2 * SECOND).settle(untouched()).breaks(&[NonTriviality]);
    given_up(refused.clone(), SECOND / 2).settle(untouched()).passes();
    let retried = given_up(refused.transfer(3, 0, 1, 5, What::Ok), 2 * SECOND);
    retried.settle(lists([95, 105, 100], [&[3], &[3], &[]])).passes();
}

fn surveyed(script: Script, began: Micros, in_doubt: &[u64]) -> Script {
    let inspection = Inspection { in_doubt: Some(in_doubt.into()), ..Inspection::default() };
    let mut script =
        script.at(began, What::Survey { began, nodes: [("p1".into(), inspection)].into() });
    script.header.promises.non_blocking = Some(1);
    script.settle(untouched())
}

#[test]
fn survivors_must_decide_within_settle_when_few_enough_are_down() {
    let down = begun().then(exit("c"));
    let message = surveyed(down.clone(), 2 * SECOND, &[1]).breaks(&[NonBlocking]);
    assert!(message.starts_with("p1 was still in doubt") && message.ends_with("only c down"));
    surveyed(down.clone(), SECOND / 2, &[1]).passes();
    let back = What::Ready { node: "p2".into() };
    surveyed(down.clone().then(exit("p2")).then(back), 2 * SECOND, &[1]).passes();
    surveyed(down.clone().fault("partition", "p1"), 2 * SECOND, &[1]).passes();
    surveyed(down.fault("reset", "p1"), 2 * SECOND, &[1]).passes();
}

#[test]
fn a_fault_counts_as_a_crash_by_its_effect_and_not_by_its_name() {
    let stuck = |fault| surveyed(begun().fault(fault, "c").then(exit("c")), 2 * SECOND, &[1]);
    stuck("meteor").with_effect(Effect::Crash).breaks(&[NonBlocking]);
    for excused in [stuck("meteor"), stuck("kill").with_effect(Effect::Freeze)] {
        assert_eq!(excused.findings().properties[&NonBlocking], Status::NotChecked);
    }
}

#[test]
fn an_earlier_fault_excuses_blocking_only_if_it_is_known_to_last() {
    let stuck = |fault| {
        let mut script = begun().then(exit("c"));
        let earlier = Script::empty(0).fault(fault, "p1").events;
        script.events.splice(..0, earlier);
        surveyed(script, 2 * SECOND, &[1])
    };
    stuck("meteor").breaks(&[NonBlocking]);
    stuck("meteor").with_effect(Effect::Disturbance).passes();
    stuck("clock").passes();
}

#[test]
fn a_failed_call_of_any_name_excuses_an_exit() {
    let died = What::Exit { node: "p1".into(), status: String::new(), provoked: false };
    let started = begun().then(What::Start { node: "p1".into() });
    let script = started.fault("meteor", "p1").then(died).settle(untouched());
    script.breaks(&[Recovery]);
    script.with_effect(Effect::FailedCall).passes();
}

#[test]
fn exclusive_states_clash_only_where_the_overlap_is_certain() {
    let mut uncertain = begun().then(state("p1", "uncertain"));
    uncertain.header.promises.exclusive = vec![("uncertain".into(), "committed".into())];
    let committed = uncertain.decide("p2", 1, Commit);
    let message = committed.clone().then(What::CaughtUp).breaks(&[Compatibility]);
    assert!(message.starts_with("p1 was uncertain while p2 was committed"));
    let cause = Cause::ExclusiveStates { first: "uncertain".into(), second: "committed".into() };
    assert_cause(&committed.clone().then(What::CaughtUp).findings().violations[0], cause);
    let stopped = committed.clone().fault("meteor", "p1").with_effect(Effect::FailedCall);
    stopped.then(What::CaughtUp).settle(whole()).passes();
    committed
        .clone()
        .then(state("p1", "committable"))
        .then(What::CaughtUp)
        .settle(whole())
        .passes();
    committed
        .then(exit("p1"))
        .then(state("p1", "uncertain"))
        .then(What::CaughtUp)
        .settle(whole())
        .passes();
}

#[test]
fn time_in_doubt_runs_from_the_yes_to_the_decision() {
    let voted = begun().at(100, vote("p1", Yes)).at(200, vote("p2", Yes));
    let decided = voted.at(900, What::Decide { node: "p2".into(), txn: 1, value: Commit });
    let doubt = decided.findings().stats.in_doubt;
    assert_eq!(
        (doubt.longest.len(), doubt.longest[0].us, doubt.by_node["p2"].total_us),
        (1, 700, 700)
    );
}
