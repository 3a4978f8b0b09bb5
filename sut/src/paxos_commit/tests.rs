//! What the model check cannot reach, tried on one role at a time: forgetting, and backing off.
//! Both take more transfers or timeouts than its bounds allow.

use super::leader::KEPT_OUTCOMES;
use super::{Acceptor, Ballot, Leader, Message, Timer};
use crate::client::{Leg, Request};
use crate::machine::{Config, Effect, Effects, Event, Machine, Txn, Wait};
use crate::simulation::sent;

fn config(name: &str) -> Config {
    let peers = ["c", "a1", "p1"].into_iter().filter(|&peer| peer != name).map(Into::into);
    Config { name: name.into(), peers: peers.collect(), ..Config::default() }
}

fn ballot(round: u64, owner: &str) -> Ballot {
    Ballot { round, owner: owner.into() }
}

/// Returns the mark that the prepare carries.
fn begin(leader: &mut Leader, txn: Txn) -> Txn {
    let legs = vec![Leg { account: 0, node: "p1".into(), delta: 0 }];
    match sent(leader, Event::Request(Request::Transfer { txn, legs }))[..] {
        [Message::Prepare { mark, .. }] => mark,
        ref other => panic!("the leader sent {other:?}"),
    }
}

fn finish(leader: &mut Leader, txn: Txn) {
    for message in [Message::No { txn }, Message::Ack { txn }] {
        sent(leader, Event::Message("p1".into(), message));
    }
}

#[test]
fn mark_waits_for_an_unacknowledged_transfer_and_then_catches_up() {
    let mut leader = Leader::new(config("c"));
    let last = 5 * KEPT_OUTCOMES as Txn;
    begin(&mut leader, 1);
    for txn in 2..last {
        assert_eq!(begin(&mut leader, txn), 0);
        finish(&mut leader, txn);
    }
    finish(&mut leader, 1);
    assert!(begin(&mut leader, last) >= last - 2 * KEPT_OUTCOMES as Txn);
}

#[test]
fn acceptor_forgets_below_the_mark_and_is_silent_there() {
    let mut acceptor = Acceptor::new(config("a1"));
    let claim = |txn, mark| {
        Event::Message("c".into(), Message::Claim { txn, ballot: ballot(1, "c"), mark })
    };
    for txn in 1..=10 {
        assert_eq!(sent(&mut acceptor, claim(txn, txn)).len(), 1);
        assert_eq!(acceptor.checkpoint().len(), 2);
    }
    assert_eq!(sent(&mut acceptor, claim(9, 0)), []);
}

#[test]
fn silence_keeps_the_ballot_and_a_restart_does_not() {
    let claim = |round| [Message::Claim { txn: 1, ballot: ballot(round, "c"), mark: 0 }];
    let mut leader = Leader::new(config("c"));
    begin(&mut leader, 1);
    for _ in 0..2 {
        assert_eq!(sent(&mut leader, Event::Timer(Timer::Overdue(1))), claim(1));
    }
    let mut restarted = Leader::new(config("c"));
    leader.checkpoint().into_iter().for_each(|record| restarted.replay(record));
    assert_eq!(sent(&mut restarted, Event::Start), claim(2));
}

#[test]
fn outbid_proposer_backs_off_longer_each_time() {
    let mut leader = Leader::new(config("c"));
    begin(&mut leader, 1);
    for (round, timeouts) in [(10, 2), (20, 4), (30, 8), (40, 16), (50, 16)] {
        sent(&mut leader, Event::Timer(Timer::Overdue(1)));
        let outbid = Message::Outbid { txn: 1, promised: ballot(round, "p1") };
        let effects = Effects::of(&mut leader, Event::Message("a1".into(), outbid));
        assert_eq!(effects, [Effect::SetTimer(Timer::Overdue(1), Wait::timeouts(timeouts))]);
    }
}
