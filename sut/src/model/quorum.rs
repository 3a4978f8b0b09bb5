//! The cases of `quorum`, on a coordinator and three replicas with quorums of two.
//! One timeout is enough to move a transfer off the first replicas, and so to leave one stale.

use super::{Bounds, Case, Delivery, Transfers, lossy};
use crate::bug::Bug;
use crate::quorum::{Coordinator, Quorums, Replica};

const RIVALS: Bounds =
    Bounds { delivery: Delivery::Ordered, transfers: Transfers::Rivals, crashes: 0, timeouts: 1 };

fn case(bug: Bug) -> Case {
    let quorums = Quorums { r: 2, w: 2 };
    Case { writers: Some(quorums.w), ..Case::new(bug) }
        .nodes(&["c"], move |config| Coordinator::new(config, quorums))
        .nodes(&["p1", "p2", "p3"], Replica::new)
}

#[test]
fn crash_and_fallback_on_a_lossy_network_give_no_counterexample() {
    case(Bug::None).assert_correct(lossy(Transfers::Affordable, 1, 1));
}

#[test]
fn rivals_on_different_quorums_give_no_counterexample() {
    case(Bug::None).assert_correct(Bounds { timeouts: 2, ..RIVALS });
}

#[test]
fn disjoint_quorums_spend_the_same_money_twice() {
    case(Bug::QuorumsDisjoint).assert_breaks("no-overdraft", RIVALS);
}
