//! The cases of two-phase commit, on a coordinator and two or three participants.
//! Correct variants have no counterexample, and each bug that the model can express has one.

use super::{Bounds, Case, Delivery, Transfers, lossy};
use crate::bug::{Bug, bugs};
use crate::naive;
use crate::two_phase::variant::{Presume, Termination};
use crate::two_phase::{Coordinator, Participant, Variant};

const ONE: Bounds = lossy(Transfers::Affordable, 2, 2);
const OVERDRAWN: Bounds = lossy(Transfers::Overdrawn, 2, 2);
const RIVALS: Bounds = lossy(Transfers::Rivals, 1, 0);
const WIDE: Bounds = lossy(Transfers::Affordable, 1, 0);

const TWO: &[&str] = &["p1", "p2"];
const THREE: &[&str] = &["p1", "p2", "p3"];

/// Each bug, the property that it must break, and bounds that are enough.
const COUNTEREXAMPLES: &[(&str, &str, Bounds)] = &[
    ("commit-before-log", "agreement", ONE),
    ("decision-not-forced", "agreement", ONE),
    ("vote-before-log", "conservation", ONE),
    ("vote-not-forced", "conservation", ONE),
    ("ack-before-force", "irrevocability", ONE),
    ("timeout-aborts", "agreement", ONE),
    ("heuristic-commit", "agreement", ONE),
    ("missing-vote-is-yes", "validity", ONE),
    ("forget-before-acks", "agreement", ONE),
    ("undecided-is-abort", "agreement", ONE),
    ("compaction-drops-decision", "agreement", ONE),
    ("recover-as-abort", "agreement", ONE),
    ("recover-without-locks", "ledger", RIVALS),
    ("commit-applied-twice", "applied-once", ONE),
    ("peer-answer-not-binding", "agreement", ONE),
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
    for bounds in [ONE, OVERDRAWN, RIVALS] {
        case(Bug::None, variant, TWO).assert_correct(bounds);
    }
    case(Bug::None, variant, THREE).assert_correct(WIDE);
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
    let bounds = Bounds { delivery: Delivery::Ordered, ..WIDE };
    case.nodes(TWO, naive::Participant::new).assert_breaks("conservation", bounds);
}
