//! The cases of the saga, on a coordinator and two or three participants.
//! Payees do not vote and a debit shows before its outcome, so some properties are its own.

use stateright::Property;

use super::cluster::{Cluster, OPENING_BALANCE, State};
use super::properties::{self, each_ledger};
use super::steps::Status;
use super::{Bounds, Case, Transfers, lossy};
use crate::bug::Bug;
use crate::saga::{Coordinator, Participant};

fn case(bug: Bug, participants: &[&str]) -> Case {
    Case { properties: saga_properties, ..Case::new(bug) }
        .nodes(&["c"], Coordinator::new)
        .nodes(participants, Participant::new)
}

fn saga_properties(bounds: Bounds) -> Vec<Property<Cluster>> {
    let mut all = properties::all(bounds);
    all.retain(|property| !["validity", "ledger", "abort"].contains(&property.name));
    all.push(Property::always("ledger", ledger));
    all.push(Property::always("never-orphaned", never_orphaned));
    all.push(Property::sometimes("abort", |cluster, state: &State| {
        state.facts.is_aborted_at(cluster.participants[0])
    }));
    all
}

/// A transfer in doubt is a debit that has been taken.
fn ledger(cluster: &Cluster, state: &State) -> bool {
    each_ledger(cluster, state, |accounts, applied, in_doubt| {
        let delta = cluster.deltas[accounts[0].id as usize - 1];
        accounts[0].balance == OPENING_BALANCE + delta * (applied.len() + in_doubt.len()) as i64
    })
}

/// Participants never ask, so money in flight is lost once the coordinator has nothing to resend.
fn never_orphaned(cluster: &Cluster, state: &State) -> bool {
    let is_settled = each_ledger(cluster, state, |_, _, in_doubt| in_doubt.is_empty());
    let mut steps = cluster.steps();
    let coordinator = steps.view(0, state.nodes[0]);
    is_settled || coordinator.status == Status::Down || !coordinator.timers.is_empty()
}

#[test]
fn crashes_and_compensations_give_no_counterexample() {
    let two = case(Bug::None, &["p1", "p2"]);
    two.assert_correct(lossy(Transfers::Affordable, 3, 2));
    two.assert_correct(lossy(Transfers::Overdrawn, 3, 2));
    two.assert_correct(lossy(Transfers::Rivals, 1, 1));
}

#[test]
fn credit_after_the_pivot_gives_no_counterexample() {
    case(Bug::None, &["p1", "p2", "p3"]).assert_correct(lossy(Transfers::Affordable, 3, 2));
}

#[test]
fn debit_before_the_log_is_orphaned_by_a_crash() {
    case(Bug::StepNotLogged, &["p1", "p2"])
        .assert_breaks("never-orphaned", lossy(Transfers::Affordable, 1, 0));
}
