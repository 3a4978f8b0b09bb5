//! The cases of two-phase commit, on a coordinator and two or three participants.
//! Correct variants have no counterexample, and each bug that the model can express has one.

use super::{Bounds, Case, Delivery, Transfers};
use crate::bug::{Bug, bugs};
use crate::machine::Config;
use crate::naive;
use crate::two_phase::variant::{Presume, Termination};
use crate::two_phase::{Coordinator, Participant, Variant};

const ONE: Bounds =
    Bounds { delivery: Delivery::Lossy, transfers: Transfers::Affordable, crashes: 2, timeouts: 2 };
const OVERDRAWN: Bounds = Bounds { transfers: Transfers::Overdrawn, ..ONE };
const RIVALS: Bounds = Bounds { transfers: Transfers::Rivals, crashes: 1, timeouts: 0, ..ONE };
const WIDE: Bounds = Bounds { crashes: 1, timeouts: 0, ..ONE };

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

fn case(config: &Config, participants: &[&str]) -> Case {
    Case::new(config.clone()).nodes::<Coordinator>(&["c"]).nodes::<Participant>(participants)
}

fn assert_correct(presume: Presume, termination: Termination) {
    let config = Config { variant: Variant { presume, termination }, ..Config::default() };
    for bounds in [ONE, OVERDRAWN, RIVALS] {
        case(&config, TWO).assert_correct(bounds);
    }
    case(&config, THREE).assert_correct(WIDE);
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
        let config = Config { bug: Bug::named("2pc", name).unwrap(), ..Config::default() };
        case(&config, TWO).assert_breaks(property, bounds);
    }
}

#[test]
fn committing_without_a_protocol_loses_money() {
    let case = Case::new(Config::default()).nodes::<naive::Coordinator>(&["c"]);
    let bounds = Bounds { delivery: Delivery::Ordered, ..WIDE };
    case.nodes::<naive::Participant>(TWO).assert_breaks("conservation", bounds);
}
