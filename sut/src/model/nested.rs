//! The cases of nested transactions, on a root and two participants or three.
//! The first participant hosts the parent, so with three there are siblings on other nodes too.

use super::{Case, Transfers, lossy};
use crate::bug::Bug;
use crate::nested::{Participant, Root};

const TWO: &[&str] = &["p1", "p2"];

fn case(bug: Bug, participants: &[&str]) -> Case {
    Case::new(bug).nodes(&["c"], Root::new).nodes(participants, Participant::new)
}

#[test]
fn retries_and_orphans_give_no_counterexample() {
    let case = case(Bug::None, TWO);
    case.assert_correct(lossy(Transfers::Affordable, 1, 1));
    case.assert_correct(lossy(Transfers::Affordable, 0, 3));
    case.assert_correct(lossy(Transfers::Overdrawn, 1, 1));
    case.assert_correct(lossy(Transfers::Rivals, 0, 1));
}

#[test]
fn siblings_on_three_nodes_give_no_counterexample() {
    case(Bug::None, &["p1", "p2", "p3"]).assert_correct(lossy(Transfers::Affordable, 0, 1));
}

#[test]
fn child_whose_commit_is_final_breaks_conservation() {
    let bounds = lossy(Transfers::Affordable, 1, 0);
    case(Bug::ChildCommitFinal, TWO).assert_breaks("conservation", bounds);
}
