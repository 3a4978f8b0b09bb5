//! The cases of two-phase commit, on a coordinator and two participants.
//! Correct variants have no counterexample, and each bug that the model can express has one.

use super::{Bounds, Case, Delivery, Transfers};
use crate::machine::Config;
use crate::naive;
use crate::two_phase::{Coordinator, Participant};

const ONE: Bounds =
    Bounds { delivery: Delivery::Lossy, transfers: Transfers::Affordable, crashes: 2, timeouts: 2 };
const OVERDRAWN: Bounds = Bounds { transfers: Transfers::Overdrawn, ..ONE };
const RIVALS: Bounds = Bounds { transfers: Transfers::Rivals, crashes: 1, timeouts: 0, ..ONE };
const ORDERED: Bounds = Bounds { delivery: Delivery::Ordered, crashes: 1, timeouts: 1, ..ONE };

fn config() -> Config {
    Config::default()
}

#[test]
fn correct_variant_has_no_counterexample() {
    let case = Case::new(config()).nodes::<Coordinator>(&["c"]).nodes::<Participant>(&["p1", "p2"]);
    for bounds in [ONE, OVERDRAWN, ORDERED, RIVALS] {
        case.assert_correct(bounds);
    }
}

#[test]
fn committing_without_a_protocol_loses_money() {
    let case = Case::new(config()).nodes::<naive::Coordinator>(&["c"]);
    case.nodes::<naive::Participant>(&["p1", "p2"]).assert_breaks("conservation", ORDERED);
}
