//! The cases of quorum three-phase commit, on a coordinator and two or three participants.
//! The network is lossy, which covers every partition. Three participants test the rule for ties.

use super::{Case, Transfers, lossy};
use crate::bug::Bug;
use crate::three_phase::quorum::{Coordinator, Participant};

/// To keep the states few, the `waiting` participants never time out.
fn case(timing_out: &[&str], waiting: &[&str]) -> Case {
    Case::new(Bug::None)
        .nodes(&["c"], Coordinator::new)
        .nodes(timing_out, Participant::new)
        .nodes_with_timers(waiting, Participant::new, |_| false)
}

#[test]
fn rival_elections_give_no_counterexample() {
    case(&["p1", "p2"], &[]).assert_correct(lossy(Transfers::Affordable, 0, 2));
}

#[test]
fn crash_gives_no_counterexample() {
    let case = case(&["p1", "p2"], &[]);
    case.assert_correct(lossy(Transfers::Affordable, 1, 0));
    case.assert_correct(lossy(Transfers::Overdrawn, 1, 1));
}

#[test]
fn tie_among_four_sites_gives_no_counterexample() {
    case(&["p1"], &["p2", "p3"]).assert_correct(lossy(Transfers::Affordable, 0, 1));
}
