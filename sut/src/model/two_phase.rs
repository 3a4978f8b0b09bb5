//! The cases of two-phase commit, on a coordinator and two or three participants.
//! Correct variants have no counterexample, and each bug that the model can express has one.

use super::{Bounds, Case, Delivery, Transfers, lossy};
use crate::bug::{Bug, bugs};
use crate::naive;
use crate::two_phase::variant::{Presume, Termination};
use crate::two_phase::{Coordinator, Participant, Variant};

const AFFORDABLE: Bounds = lossy(Transfers::Affordable, 2, 2);
const OVERDRAWN: Bounds = lossy(Transfers::Overdrawn, 2, 2);
const RIVALS: Bounds = lossy(Transfers::Rivals, 1, 0);
const ONE_CRASH: Bounds = lossy(Transfers::Affordable, 1, 0);

const TWO: &[&str] = &["p1", "p2"];
const THREE: &[&str] = &["p1", "p2", "p3"];

/// Each bug, the property that it must break, and bounds that are enough.
const COUNTEREXAMPLES: &[(&str, &str, Bounds)] = &[
    ("commit-before-log", "agreement", AFFORDABLE),
    ("decision-not-forced", "agreement", AFFORDABLE),
    ("vote-before-log", "conservation", AFFORDABLE),
    ("vote-not-forced", "conservation", AFFORDABLE),
    ("ack-before-force", "irrevocability", AFFORDABLE),
    ("timeout-aborts", "agreement", AFFORDABLE),
    ("heuristic-commit", "agreement", AFFORDABLE),
    ("missing-vote-is-yes", "validity", AFFORDABLE),
    ("forget-before-acks", "agreement", AFFORDABLE),
    ("undecided-is-abort", "agreement", AFFORDABLE),
    ("compaction-drops-decision", "agreement", AFFORDABLE),
    ("recover-as-abort", "agreement", AFFORDABLE),
    ("recover-without-locks", "ledger", RIVALS),
    ("commit-applied-twice", "applied-once", AFFORDABLE),
    ("peer-answer-not-binding", "agreement", AFFORDABLE),
    ("early-unlock", "ledger", Bounds { crashes: 0, ..RIVALS }),
];

/// The first breaks only liveness, and the others are not in a state machine.
const BEYOND_THE_MODEL: &[&str] =
    &["orphaned-prepare", "unknown-reported-failed", "torn-tail-fatal", "fsync-error-retried"];

fn case(bug: Bug, variant: Variant, participants: &[&str]) -> Case {
    Case::new(bug)
        .nodes(&["c"], move |config| Coordinator::new(config, variant))
        .nodes(participants, move |config| Participant::new(config, variant))
}

fn assert_correct(presume: Presume, termination: Termination) {
    let variant = Variant { presume, termination };
    for bounds in [AFFORDABLE, OVERDRAWN, RIVALS] {
        case(Bug::None, variant, TWO).assert_correct(bounds);
    }
    case(Bug::None, variant, THREE).assert_correct(ONE_CRASH);
}

#[test]
fn presuming_nothing_and_waiting_is_safe() {
    assert_correct(Presume::Nothing, Termination::Wait);
}

#[test]
fn presuming_nothing_and_asking_peers_is_safe() {
    assert_correct(Presume::Nothing, Termination::Cooperative);
}

#[test]
fn presuming_nothing_and_taking_over_is_safe() {
    assert_correct(Presume::Nothing, Termination::Takeover);
}

#[test]
fn presuming_abort_and_waiting_is_safe() {
    assert_correct(Presume::Abort, Termination::Wait);
}

#[test]
fn presuming_abort_and_asking_peers_is_safe() {
    assert_correct(Presume::Abort, Termination::Cooperative);
}

#[test]
fn presuming_abort_and_taking_over_is_safe() {
    assert_correct(Presume::Abort, Termination::Takeover);
}

#[test]
fn every_bug_within_the_model_has_a_counterexample() {
    for name in bugs().filter(|bug| bug.system == "2pc").map(|bug| bug.name) {
        let Some(&(_, property, bounds)) = COUNTEREXAMPLES.iter().find(|row| row.0 == name) else {
            assert!(BEYOND_THE_MODEL.contains(&name), "{name} has no case");
            continue;
        };
        println!("{name}:");
        case(Bug::named("2pc", name).unwrap(), Variant::default(), TWO)
            .assert_breaks(property, bounds);
    }
}

#[test]
fn committing_without_a_protocol_loses_money() {
    let case = Case::new(Bug::None).nodes(&["c"], naive::Coordinator::new);
    let bounds = Bounds { delivery: Delivery::Ordered, ..ONE_CRASH };
    case.nodes(TWO, naive::Participant::new).assert_breaks("conservation", bounds);
}
