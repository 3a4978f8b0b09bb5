//! Tests of sagas whose steps and compensations cross.
//! The model check tries every interleaving, but reaches neither reads nor the low-water mark.

use super::coordinator::KEPT_OUTCOMES;
use super::{Coordinator, Message, Participant};
use crate::client::Reply;
use crate::machine::Txn;

type Cluster = crate::simulation::Cluster<Coordinator, Participant>;

fn new_cluster() -> Cluster {
    Cluster::new(Coordinator::new, Participant::new)
}

/// Starts transfer 1, and takes its message to `node` out of the network.
fn with_step_held(node: &str) -> (Cluster, Message) {
    let mut cluster = new_cluster();
    cluster.transfer(1, 60);
    cluster.deliver_if(|flight| flight.to != node);
    let held = cluster.outputs.in_flight.pop_front().unwrap().message;
    (cluster, held)
}

#[test]
fn compensation_that_overtakes_its_step_wins_even_after_a_restart() {
    for node in ["p1", "p2"] {
        let (mut cluster, step) = with_step_held(node);
        cluster.time_out("c");
        cluster.deliver();
        cluster.restart(node);
        cluster.receive("c", node, step);
        assert!(cluster.has_failed(1));
        assert_eq!(cluster.inspect("p1"), (100, vec![], vec![]));
        assert_eq!(cluster.inspect("p2"), (100, vec![], vec![]));
    }
}

#[test]
fn credit_that_arrives_before_its_compensation_stands() {
    let (mut cluster, credit) = with_step_held("p2");
    cluster.restart("c");
    cluster.receive("c", "p2", credit);
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (40, vec![1], vec![]));
    assert_eq!(cluster.inspect("p2"), (160, vec![1], vec![]));
}

#[test]
fn money_in_flight_can_be_neither_read_nor_spent() {
    let (mut cluster, _) = with_step_held("p2");
    cluster.read(2);
    cluster.transfer(3, 60);
    cluster.deliver();
    let accounts = cluster.accounts_read(2);
    assert_eq!(accounts.iter().map(|account| account.balance).sum::<i64>(), 140);
    assert!(cluster.has_failed(3));
    assert_eq!(cluster.inspect("p1"), (40, vec![], vec![1]));
}

#[test]
fn mark_waits_for_an_open_saga_and_then_bars_its_late_step() {
    let (mut cluster, credit) = with_step_held("p2");
    let last = 2 * KEPT_OUTCOMES as Txn + 9;
    let run = |cluster: &mut Cluster, txn| {
        cluster.transfer(txn, if txn % 2 == 0 { 1 } else { -1 });
        cluster.deliver();
    };
    (2..=last).for_each(|txn| run(&mut cluster, txn));
    cluster.time_out("c");
    cluster.deliver();
    (last + 1..=last + 2).for_each(|txn| run(&mut cluster, txn));
    cluster.restart("c");
    cluster.receive("c", "p2", credit);
    cluster.transfer(2, 1);
    cluster.deliver();
    assert!(matches!(cluster.reply(2), Some(Reply::Unknown { .. })), "it is forgotten");
    assert_eq!((cluster.inspect("p1").0, cluster.inspect("p2").0), (100, 100));
}
