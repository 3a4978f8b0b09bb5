//! The naive system is sound until a fault comes between two steps.
//! Both halves matter: it must pass without faults, and fail with them.

use super::{Coordinator, Participant};
use crate::client::Reply;

type Cluster = crate::simulation::Cluster<Coordinator, Participant>;

fn new_cluster() -> Cluster {
    Cluster::new(Coordinator::new, Participant::new)
}

#[test]
fn without_faults_transfers_are_whole_and_overdrafts_refused() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 60);
    cluster.read(2);
    cluster.transfer(3, 60);
    cluster.deliver();
    assert_eq!(cluster.reply(1), Some(&Reply::Committed { txn: 1 }));
    assert!(cluster.has_failed(3));
    assert_eq!(cluster.inspect("p1"), (40, vec![1], vec![]));
    assert_eq!(cluster.inspect("p2"), (160, vec![1], vec![]));
}

#[test]
fn coordinator_crash_after_the_debit_loses_the_money() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster.deliver_if(|flight| flight.to == "p1");
    cluster.restart("c");
    cluster.restart("p1");
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (95, vec![1], vec![]));
    assert_eq!(cluster.inspect("p2"), (100, vec![], vec![]));
}
