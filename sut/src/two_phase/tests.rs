//! Tests of two-phase commit: faults at chosen points, and then at random.
//! The simulation itself fails any test in which a transfer is decided both ways.

use super::coordinator::KEPT_OUTCOMES;
use super::variant::{Presume, Termination};
use super::{Coordinator, Message, Participant, Variant};
use crate::client::Reply;
use crate::machine::{Data, Outcome, Txn};
use crate::role::reads;
use crate::simulation::NODES;

type Cluster = crate::simulation::Cluster<Coordinator, Participant>;

fn variant(presume: Presume, termination: Termination) -> Cluster {
    let variant = Variant { presume, termination };
    Cluster::new(
        |config| Coordinator::new(config, variant),
        |config| Participant::new(config, variant),
    )
}

fn new_cluster() -> Cluster {
    variant(Presume::default(), Termination::default())
}

/// Both have voted yes on transfer 1, and the votes are lost.
fn in_doubt() -> Cluster {
    lose_the_votes(new_cluster())
}

fn lose_the_votes(mut cluster: Cluster) -> Cluster {
    cluster.transfer(1, 5);
    cluster.deliver_only(|flight| flight.to != "c");
    cluster
}

/// The coordinator has committed transfer 1, and nobody has heard.
fn decided() -> Cluster {
    let mut cluster = in_doubt();
    cluster.receive("p1", "c", Message::Yes { txn: 1 });
    cluster.receive("p2", "c", Message::Yes { txn: 1 });
    cluster.outputs.in_flight.clear();
    cluster
}

fn ask(txn: Txn) -> Message {
    Message::Ask { txn, participants: ["p1".into(), "p2".into()].into() }
}

#[test]
fn rivals_queue_and_only_the_overdraft_aborts() {
    let mut cluster = new_cluster();
    cluster.transfer(3, 60);
    cluster.read(4);
    cluster.transfer(2, 60);
    cluster.transfer(1, 40);
    cluster.deliver();
    assert!(cluster.has_failed(2));
    let accounts = cluster.accounts_read(4);
    assert_eq!((accounts[0].balance, accounts[1].last), (40, Some(3)));
    assert_eq!(cluster.inspect("p1"), (0, vec![3, 1], vec![]));
    assert_eq!(cluster.inspect("p2"), (200, vec![3, 1], vec![]));
}

#[test]
fn in_doubt_participant_keeps_its_locks_after_restart() {
    let mut cluster = in_doubt();
    cluster.restart("p1");
    cluster.restart("p1");
    cluster.transfer(2, 5);
    cluster.deliver_if(|flight| flight.to == "p1");
    cluster.time_out("p1");
    assert_eq!(cluster.outputs.decisions[&2], Outcome::Abort);
    assert_eq!(cluster.inspect("p1"), (100, vec![], vec![1]));
}

#[test]
fn participants_all_in_doubt_block_until_the_restarted_coordinator_aborts() {
    let mut cluster = in_doubt();
    cluster.time_out("p1");
    cluster.time_out("p2");
    cluster.deliver();
    assert!(cluster.outputs.decisions.is_empty());
    cluster.restart("c");
    cluster.deliver();
    assert_eq!(cluster.inspect("p2"), (100, vec![], vec![]));
}

#[test]
fn unacknowledged_commit_survives_compaction_and_is_applied_once() {
    let mut cluster = decided();
    cluster.restart("c");
    cluster.restart("c");
    cluster.deliver();
    assert_eq!(cluster.inspect("p1"), (95, vec![1], vec![]));
}

#[test]
fn peer_that_committed_and_compacted_tells_the_outcome() {
    let mut cluster = decided();
    cluster.receive("c", "p1", Message::Commit { txn: 1 });
    cluster.restart("p1");
    cluster.restart("p1");
    cluster.time_out("p2");
    cluster.deliver_if(|flight| flight.to != "c");
    assert_eq!(cluster.inspect("p2"), (105, vec![1], vec![]));
}

#[test]
fn peer_that_answered_abort_refuses_the_late_prepare() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    cluster.receive("p1", "p2", ask(1));
    cluster.restart("p2");
    cluster.deliver();
    assert!(cluster.has_failed(1));
}

#[test]
fn repeated_request_is_answered_and_not_run_again() {
    let mut cluster = decided();
    cluster.restart("c");
    cluster.deliver();
    cluster.outputs.replies.clear();
    cluster.transfer(1, 5);
    assert!(cluster.outputs.in_flight.is_empty());
    assert_eq!(cluster.reply(1), Some(&Reply::Committed { txn: 1 }));
}

#[test]
fn below_the_mark_nothing_runs_and_nothing_is_presumed() {
    let mut cluster = new_cluster();
    cluster.transfer(1, 5);
    let prepare = cluster.outputs.in_flight[0].message.clone();
    for txn in 2..3 * KEPT_OUTCOMES as Txn {
        cluster.deliver();
        cluster.transfer(txn, 0);
    }
    cluster.deliver();
    NODES.iter().for_each(|node| cluster.restart(node));
    cluster.deliver();

    cluster.transfer(1, 5);
    assert!(matches!(cluster.reply(1), Some(Reply::Unknown { .. })));
    cluster.receive("c", "p1", prepare);
    cluster.receive("p2", "p1", ask(1));
    let sent = cluster.outputs.in_flight.drain(..).map(|flight| flight.message);
    assert!(sent.eq([Message::No { txn: 1 }, Message::Answer { txn: 1, outcome: None }]));
}

#[test]
fn mark_does_not_pass_an_unacknowledged_commit() {
    let mut cluster = decided();
    cluster.receive("c", "p1", Message::Commit { txn: 1 });
    for txn in 2..3 * KEPT_OUTCOMES as Txn {
        cluster.transfer(txn, 1000);
        cluster.deliver();
    }
    cluster.time_out("p2");
    cluster.deliver_if(|flight| flight.to != "c");
    assert_eq!(cluster.inspect("p2"), (105, vec![1], vec![]));
}

/// p1 has taken over and committed transfer 1. p2 has pledged, and nobody else has heard.
fn taken_over(presume: Presume) -> Cluster {
    let mut cluster = lose_the_votes(variant(presume, Termination::Takeover));
    cluster.time_out("p1");
    cluster.time_out("p1");
    cluster.deliver_only(|flight| flight.to != "c");
    cluster
}

/// Restarts the coordinator, which loses an unforced start, and moves the mark past transfer 1.
fn move_the_mark(cluster: &mut Cluster) {
    cluster.restart("c");
    for txn in 2..3 * KEPT_OUTCOMES as Txn {
        cluster.transfer(txn, 1000);
        cluster.deliver();
    }
    cluster.restart("p1");
}

#[test]
fn polled_participant_refuses_the_coordinators_abort_after_a_restart() {
    let mut cluster = taken_over(Presume::Nothing);
    cluster.restart("p2");
    cluster.restart("p2");
    cluster.outputs.in_flight.clear();
    cluster.time_out("c");
    cluster.deliver_if(|flight| flight.to != "p1");
    assert_eq!(cluster.inspect("p2"), (100, vec![], vec![1]));
    cluster.deliver();
    assert_eq!(cluster.reply(1), Some(&Reply::Committed { txn: 1 }));
}

#[test]
fn commit_of_a_takeover_outlives_the_mark_of_a_coordinator_that_lost_the_start() {
    let mut cluster = taken_over(Presume::Abort);
    move_the_mark(&mut cluster);
    cluster.time_out("p2");
    cluster.deliver();
    assert_eq!(cluster.inspect("p2"), (105, vec![1], vec![]));
}

#[test]
fn pledged_participant_aborts_once_the_peer_that_refused_has_forgotten() {
    let mut cluster = variant(Presume::Abort, Termination::Takeover);
    cluster.transfer(1, 1000);
    cluster.deliver_if(|flight| flight.to != "c");
    cluster.time_out("p2");
    cluster.time_out("p2");
    cluster.outputs.in_flight.clear();
    move_the_mark(&mut cluster);
    cluster.time_out("p2");
    cluster.deliver();
    assert_eq!(cluster.inspect("p2"), (100, vec![], vec![]));
}

#[test]
fn presumed_abort_is_not_acknowledged() {
    let mut cluster = lose_the_votes(variant(Presume::Abort, Termination::Wait));
    cluster.time_out("c");
    cluster.deliver_if(|flight| flight.to != "c");
    assert!(cluster.has_failed(1) && cluster.outputs.in_flight.is_empty());
}

#[test]
fn read_fails_if_a_lock_was_lost_even_when_it_was_taken_again() {
    for lose_lock in [Cluster::restart, Cluster::time_out] {
        let mut cluster = new_cluster();
        cluster.read(1);
        cluster.deliver_if(|flight| flight.to != "p2");
        lose_lock(&mut cluster, "p1");
        cluster.transfer(2, 5);
        cluster.deliver_if(|flight| flight.message.txn() == Some(2));
        cluster.receive("c", "p1", reads::Message::ReadLock { txn: 1 }.into());
        cluster.deliver();
        assert!(cluster.has_failed(1));
    }
}

#[test]
fn random_faults_break_no_promise() {
    for seed in 1..=300_u64 {
        let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut below = |bound: usize| {
            state ^= state << 13;
            state ^= state >> 7;
            state ^= state << 17;
            state as usize % bound
        };
        let presume = [Presume::Nothing, Presume::Abort][below(2)];
        let terminations = [Termination::Wait, Termination::Cooperative, Termination::Takeover];
        let mut cluster = variant(presume, terminations[below(3)]);
        for txn in 1..300 {
            let in_flight = cluster.outputs.in_flight.len();
            match below(40) {
                0 => cluster.restart(NODES[below(3)]),
                1 => cluster.time_out(NODES[below(3)]),
                2 => cluster.read(txn),
                3..=5 => cluster.transfer(txn, below(140) as i64 - 70),
                _ if in_flight == 0 => {}
                6 => drop(cluster.outputs.in_flight.remove(below(in_flight))),
                choice => {
                    let flight = cluster.outputs.in_flight.remove(below(in_flight)).unwrap();
                    cluster.receive(&flight.from, &flight.to, flight.message.clone());
                    if choice < 11 {
                        cluster.outputs.in_flight.push_back(flight);
                    }
                }
            }
        }
        for node in NODES.repeat(3) {
            cluster.time_out(node);
            cluster.deliver();
        }
        assert_atomic(&mut cluster, seed);
    }
}

fn assert_atomic(cluster: &mut Cluster, seed: u64) {
    let (first, second) = (cluster.inspect("p1"), cluster.inspect("p2"));
    assert_eq!(first.0 + second.0, 200, "seed {seed}");
    assert_eq!(first.1, second.1, "seed {seed}");
    assert!(first.2.is_empty() && second.2.is_empty(), "seed {seed}");
    for reply in &cluster.outputs.replies {
        let holds = match reply {
            Reply::Committed { txn } => first.1.contains(txn),
            Reply::Failed { txn: Some(txn), .. } => !first.1.contains(txn),
            Reply::Balances { accounts, .. } => accounts[0].last == accounts[1].last,
            _ => true,
        };
        assert!(holds, "seed {seed}: {reply:?}");
    }
}
