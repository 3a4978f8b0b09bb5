//! Tests of what the model check leaves open: that a quorum decides and a minority does not, and
//! the low-water mark, which takes more transfers than the model's bounds allow.

use super::Message::{Poll, Preabort, Precommit};
use super::{Coordinator, Participant};
use crate::bank::{Account, Change};
use crate::client::Request;
use crate::machine::{Config, Effect, Effects, Event, Outcome};
use crate::simulation::{self, NODES};
use crate::three_phase::Message;
use crate::three_phase::sites::{Part, Sites};
use crate::three_phase::termination::Timer;

type Cluster = simulation::Cluster<Coordinator, Participant>;

fn new_cluster() -> Cluster {
    Cluster::new(Coordinator::new, Participant::new)
}

/// Both have voted yes, and only the coordinator has precommitted.
fn precommitted() -> Cluster {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster
        .deliver_only(|flight| !matches!(flight.message, Message::Termination(Precommit { .. })));
    cluster
}

/// Lets `leader` time out, and loses all messages to or from `absent`.
fn lead_without(cluster: &mut Cluster, leader: &str, absent: &str) -> Option<Outcome> {
    cluster.time_out(leader);
    cluster.deliver_only(|flight| flight.from != absent && flight.to != absent);
    cluster.outputs.decisions.get(&1).copied()
}

#[test]
fn site_alone_waits_and_any_two_decide() {
    for (leader, absent, outcome) in
        [("p1", "p2", Outcome::Commit), ("p2", "p1", Outcome::Commit), ("p1", "c", Outcome::Abort)]
    {
        let mut cluster = precommitted();
        for _ in 0..30 {
            assert_eq!(lead_without(&mut cluster, leader, leader), None);
        }
        assert_eq!(lead_without(&mut cluster, leader, absent), Some(outcome));
    }
}

/// The case in which Skeen's protocol blocks a connected majority.
#[test]
fn majority_with_a_precommit_and_a_later_preabort_aborts() {
    let mut cluster = precommitted();
    cluster.time_out("p1");
    cluster.deliver_if(|it| {
        it.to != "c" && !matches!(it.message, Message::Termination(Preabort { .. }))
    });
    NODES.into_iter().for_each(|node| cluster.restart(node));
    cluster.outputs.in_flight.clear();
    assert!(cluster.outputs.decisions.is_empty());
    assert_eq!(lead_without(&mut cluster, "p1", "p2"), Some(Outcome::Abort));
}

#[test]
fn polled_site_that_has_not_voted_aborts_for_good() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    let late = cluster.outputs.in_flight.pop_back().unwrap();
    cluster.deliver();
    assert_eq!(lead_without(&mut cluster, "p1", "c"), Some(Outcome::Abort));
    cluster.restart("p2");
    cluster.receive("c", "p2", late.message);
    assert_eq!(cluster.outputs.in_flight.pop_back().unwrap().message, Message::No { txn: 1 });
    assert_eq!(cluster.inspect("p1"), (100, vec![], vec![]));
}

#[test]
fn only_participant_of_a_transfer_decides_without_the_coordinator() {
    let mut node = Participant::new(Config { name: "p1".into(), ..Config::default() });
    let accounts = vec![Account { id: 1, balance: 100, last: None }];
    let changes = vec![Change { account: 1, delta: 0 }];
    let part = Part { changes, sites: Sites::Sites(vec!["c".into(), "p1".into()]) };
    let prepare = Message::Prepare { txn: 1, part, mark: 0 };
    Effects::of(&mut node, Event::Request(Request::Setup { accounts }));
    Effects::of(&mut node, Event::Message("c".into(), prepare));
    let effects = Effects::of(&mut node, Event::Timer(Timer::Overdue(1)));
    assert!(effects.contains(&Effect::Send("c".into(), Message::Abort { txn: 1 })));
}

#[test]
fn forgotten_commit_is_not_taken_for_a_missing_vote() {
    let mut cluster = new_cluster();
    for txn in 1..=2100 {
        cluster.transfer(txn, 0);
        cluster.deliver();
    }
    for (txn, answer) in [(1, None), (2100, Some(Message::Commit { txn: 2100 }))] {
        cluster.receive("p1", "p2", Poll { txn, election: Default::default() }.into());
        assert_eq!(cluster.outputs.in_flight.pop_back().map(|flight| flight.message), answer);
    }
}
