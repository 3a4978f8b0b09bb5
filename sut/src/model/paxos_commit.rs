//! The cases of Paxos Commit, on a leader, two participants, and one acceptor or three.
//! Three show that majorities overlap; one leaves room for more crashes and rival ballots.

use super::{Case, Transfers, lossy};
use crate::bug::Bug;
use crate::paxos_commit::{Acceptor, Leader, Participant};

const ONE: &[&str] = &["a1"];
const THREE: &[&str] = &["a1", "a2", "a3"];

fn case(bug: Bug, acceptors: &[&str]) -> Case {
    Case::new(bug)
        .nodes(&["c"], Leader::new)
        .nodes(acceptors, Acceptor::new)
        .nodes(&["p1", "p2"], Participant::new)
}

#[test]
fn crash_and_rival_ballots_give_no_counterexample() {
    let case = case(Bug::None, ONE);
    case.assert_correct(lossy(Transfers::Affordable, 1, 2));
    case.assert_correct(lossy(Transfers::Overdrawn, 1, 1));
}

#[test]
fn takeover_through_any_majority_gives_no_counterexample() {
    case(Bug::None, THREE).assert_correct(lossy(Transfers::Affordable, 0, 1));
}

#[test]
fn acceptor_that_does_not_force_breaks_agreement() {
    case(Bug::AcceptNotForced, ONE).assert_breaks("agreement", lossy(Transfers::Affordable, 1, 1));
}

#[test]
fn leader_that_ignores_an_accepted_yes_breaks_agreement() {
    case(Bug::LeaderIgnoresAccepted, ONE)
        .assert_breaks("agreement", lossy(Transfers::Affordable, 0, 1));
}
