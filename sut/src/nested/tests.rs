//! Tests of nested transactions: retries, aborts of a parent, and orphans.

use super::{Attempt, Message, Participant, Root};
use crate::machine::Outcome;

type Cluster = crate::simulation::Cluster<Root, Participant>;

fn new_cluster() -> Cluster {
    Cluster::new(Root::new, Participant::new)
}

/// Both children of transfer 1 have committed provisionally, and p1 has not heard from p2.
fn answer_lost() -> Cluster {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster.deliver_only(|flight| flight.from != "p2");
    cluster
}

/// A transfer of all the payer's money commits, so transfer 1 left neither changes nor locks.
#[track_caller]
fn assert_undone(cluster: &mut Cluster) {
    cluster.transfer(2, 100);
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (0, vec![2], vec![]));
    assert_eq!(cluster.inspect("p2"), (200, vec![2], vec![]));
}

#[test]
fn rivals_and_a_read_queue_without_deadlock() {
    let mut cluster = new_cluster();
    cluster.transfer(3, 60);
    cluster.read(4);
    cluster.transfer(2, 60);
    cluster.transfer(1, 40);
    cluster.deliver();
    assert!(cluster.has_failed(2));
    let accounts = cluster.accounts_read(4);
    assert_eq!((accounts[0].balance, accounts[1].balance), (40, 160));
    assert_eq!(cluster.inspect("p2"), (200, vec![3, 1], vec![]));
}

#[test]
fn retried_child_replaces_its_orphan_and_keeps_its_sibling() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster.deliver_if(|flight| flight.from != "p2");
    let silent = super::outbox::Timer::ChildSilent(1);
    cluster.fire("p1", silent);
    cluster.deliver_if(|flight| !matches!(flight.message, Message::Prepare { .. }));
    let survivors = cluster.outputs.in_flight.iter().map(|flight| match flight.message {
        Message::Prepare { survivor: Attempt { parent, child }, .. } => (parent, child),
        _ => unreachable!(),
    });
    assert_eq!(survivors.collect::<Vec<_>>(), [(1, 1), (1, 2)]);
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (95, vec![1], vec![]));
    assert_eq!(cluster.inspect("p2"), (105, vec![1], vec![]));
}

#[test]
fn parent_undoes_its_children_without_the_root() {
    let mut cluster = new_cluster();
    cluster.transfer(1, -500);
    cluster.deliver_only(|flight| flight.to != "c");
    assert_undone(&mut cluster);
}

#[test]
fn orphans_of_a_restarted_root_are_undone() {
    let mut cluster = answer_lost();
    cluster.restart("c");
    cluster.deliver();
    assert_undone(&mut cluster);
}

#[test]
fn orphan_that_hears_nothing_undoes_itself() {
    let mut cluster = answer_lost();
    cluster.restart("p1");
    cluster.time_out("p2");
    assert_undone(&mut cluster);
}

#[test]
fn parent_that_died_is_retried_and_the_transfer_applied_once() {
    let mut cluster = answer_lost();
    cluster.restart("p1");
    cluster.time_out("c");
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (95, vec![1], vec![]));
    assert_eq!(cluster.inspect("p2"), (105, vec![1], vec![]));
}

#[test]
fn survivor_lost_in_a_crash_aborts_the_transfer() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster.deliver_if(|flight| flight.to != "c");
    cluster.restart("p2");
    cluster.deliver();
    assert_eq!(cluster.outputs.decisions[&1], Outcome::Abort);
    assert_undone(&mut cluster);
}
