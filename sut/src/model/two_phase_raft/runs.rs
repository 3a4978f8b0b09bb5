//! Tests of the real group, `noraft` included, in memory: snapshots, and seeded runs with loss,
//! repeats, reordering, rival leaders and crashes. A *split* is a transfer decided both ways.

use std::collections::{BTreeMap, VecDeque};

use crate::bank::Account;
use crate::bug::Bug;
use crate::client::{Leg, Reply, Request};
use crate::machine::{Announcement, Config, Event, Machine, NodeId, Outcome, Txn};
use crate::model::node::{Node, Output};
use crate::model::steps::Input;
use crate::two_phase_raft::Coordinator;

const NAMES: [&str; 5] = ["c1", "c2", "c3", "p1", "p2"];
const MEMBERS: usize = 3;
const SEEDS: u64 = 60;
/// A network that is still busy after this many deliveries fails the test.
const MAX_DELIVERIES: usize = 10_000;

/// A node of either role.
trait Member {
    fn feed(&mut self, input: Input, syncs: bool) -> Vec<Output>;
    fn crash(&mut self);
}

impl<M: Machine> Member for Node<M> {
    /// A timer of any name fires them all.
    fn feed(&mut self, input: Input, syncs: bool) -> Vec<Output> {
        let events = match input {
            Input::Start => vec![Event::Start],
            Input::Request(request) => vec![Event::Request(request)],
            Input::Message(from, line) => {
                vec![Event::Message(from, serde_json::from_slice(&line).unwrap())]
            }
            Input::Timer(_) => {
                std::mem::take(&mut self.timers).into_iter().map(Event::Timer).collect()
            }
            Input::Disconnected(peer) => vec![Event::Disconnected(peer)],
        };
        events.into_iter().flat_map(|event| self.step(event, syncs)).collect()
    }

    fn crash(&mut self) {
        let crashed = self.crashes().next().unwrap();
        *self = crashed;
    }
}

#[derive(Default)]
struct Run {
    nodes: Vec<Box<dyn Member>>,
    in_flight: VecDeque<(usize, Input)>,
    /// Nothing reaches or leaves this node.
    cut_off: Option<usize>,
    outcomes: BTreeMap<Txn, Outcome>,
    last_reply: Option<Reply>,
    is_split: bool,
    snapshots: usize,
}

impl Run {
    fn new(bug: Bug) -> Self {
        let mut run = Self::default();
        for (place, name) in NAMES.into_iter().enumerate() {
            let peers = NAMES.into_iter().filter(|&peer| peer != name).map(NodeId::from).collect();
            let config = Config { name: name.into(), peers, bug };
            run.nodes.push(match place {
                ..MEMBERS => Box::new(Node::new(Coordinator::new(config))),
                _ => Box::new(Node::new(super::participant(config))),
            });
            run.feed(place, Input::Start, true);
            let accounts = vec![Account { id: place as u64, balance: 100, last: None }];
            run.feed(place, Input::Request(Request::Setup { accounts }), true);
        }
        run
    }

    fn feed(&mut self, place: usize, input: Input, syncs: bool) {
        for output in self.nodes[place].feed(input, syncs) {
            match output {
                Output::Message(to, line) => {
                    let to = NAMES.iter().position(|&name| name == to).unwrap();
                    if self.cut_off != Some(place) && self.cut_off != Some(to) {
                        self.snapshots += usize::from(line.starts_with(br#"{"kind":"snapshot""#));
                        self.in_flight.push_back((to, Input::Message(NAMES[place].into(), line)));
                    }
                }
                Output::Announcement(Announcement::Decide { txn, value }) => self.note(txn, value),
                Output::Announcement(_) => {}
                Output::Reply(reply) => {
                    match reply {
                        Reply::Committed { txn } => self.note(txn, Outcome::Commit),
                        Reply::Failed { txn: Some(txn), .. } => self.note(txn, Outcome::Abort),
                        _ => {}
                    }
                    self.last_reply = Some(reply);
                }
            }
        }
    }

    fn note(&mut self, txn: Txn, outcome: Outcome) {
        self.is_split |= *self.outcomes.entry(txn).or_insert(outcome) != outcome;
    }

    fn transfer(&mut self, member: usize, txn: Txn, amount: i64) {
        let leg =
            |place: usize, delta| Leg { account: place as u64, node: NAMES[place].into(), delta };
        let legs = vec![leg(MEMBERS, -amount), leg(MEMBERS + 1, amount)];
        self.feed(member, Input::Request(Request::Transfer { txn, legs }), true);
    }

    fn time_out(&mut self, place: usize) {
        self.feed(place, Input::Timer(String::new()), true);
    }

    fn restart(&mut self, place: usize) {
        self.nodes[place].crash();
        self.feed(place, Input::Start, true);
    }

    fn deliver(&mut self) {
        for _ in 0..MAX_DELIVERIES {
            let Some((to, input)) = self.in_flight.pop_front() else { return };
            self.feed(to, input, true);
        }
        panic!("the network never falls quiet");
    }

    /// Each participant's applied transfers, in order of number, and those in doubt.
    fn ledgers(&mut self) -> [(Vec<Txn>, Vec<Txn>); 2] {
        [MEMBERS, MEMBERS + 1].map(|place| {
            self.feed(place, Input::Request(Request::Inspect), true);
            let Some(Reply::Inspected { mut committed, in_doubt, .. }) = self.last_reply.take()
            else {
                panic!("a participant answers an inspection");
            };
            committed.sort_unstable();
            (committed, in_doubt)
        })
    }

    /// Runs random faults, and then lets the group recover with one member still cut off.
    fn seeded(bug: Bug, seed: u64) -> Self {
        let mut draws = (0_u64..).map(|draw| crc32fast::hash(format!("{seed} {draw}").as_bytes()));
        let mut below = |bound| {
            (u64::from(draws.next().unwrap()).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize
                % bound
        };
        let (mut run, mut txn) = (Self::new(bug), 1);
        run.transfer(0, txn, 1);
        run.deliver();
        for _ in 0..600 {
            match below(100) {
                0 => run.restart(below(NAMES.len())),
                1 => run.cut_off = Some(below(2 * NAMES.len())),
                2..=3 => run.time_out(below(NAMES.len())),
                4..=9 => {
                    txn += below(2) as Txn;
                    run.transfer(below(MEMBERS), txn, txn as i64 * 37 % 140 - 70);
                }
                _ if run.in_flight.is_empty() => {}
                fate => {
                    let index = below(run.in_flight.len());
                    let (to, input) = run.in_flight.remove(index).unwrap();
                    match fate {
                        10..=12 => {}
                        13 => {
                            run.feed(to, input, false);
                            run.restart(to);
                        }
                        14..=17 => {
                            run.in_flight.push_back((to, input.clone()));
                            run.feed(to, input, true);
                        }
                        _ => run.feed(to, input, true),
                    }
                }
            }
        }
        let away = below(MEMBERS);
        run.cut_off = Some(away);
        // Enough campaigns in a row for one of the two to win, and to resend what is overdue.
        for member in [1, 1, 1, 2, 2, 2, 2] {
            run.deliver();
            run.time_out((away + member) % MEMBERS);
        }
        run.deliver();
        run
    }
}

#[test]
fn any_two_members_finish_what_random_faults_left() {
    let mut commits = 0;
    for seed in 0..SEEDS {
        let mut run = Run::seeded(Bug::None, seed);
        assert!(!run.is_split, "seed {seed}");
        let committed = run.outcomes.iter().filter(|(_, outcome)| **outcome == Outcome::Commit);
        let whole = (committed.map(|(&txn, _)| txn).collect::<Vec<_>>(), Vec::new());
        commits += whole.0.len() as u64;
        assert_eq!(run.ledgers(), [whole.clone(), whole], "seed {seed}");
    }
    assert!(commits > 2 * SEEDS, "only {commits} commits");
}

#[test]
fn random_faults_split_a_group_that_sends_before_it_replicates() {
    assert!((0..SEEDS).any(|seed| Run::seeded(Bug::SendBeforeReplicate, seed).is_split));
}

#[test]
fn member_that_catches_up_from_a_snapshot_can_lead_and_knows_the_outcomes() {
    let mut run = Run::new(Bug::None);
    run.cut_off = Some(2);
    for txn in 1..=200 {
        run.transfer(0, txn, 0);
        run.deliver();
    }
    run.cut_off = None;
    run.time_out(0);
    run.deliver();
    assert_eq!(run.snapshots, 1);

    run.cut_off = Some(0);
    (0..MEMBERS).for_each(|member| run.restart(member));
    run.time_out(2);
    run.deliver();
    run.transfer(2, 1, 0);
    assert_eq!(run.last_reply, Some(Reply::Committed { txn: 1 }));
    assert!(run.in_flight.is_empty(), "a repeated request ran again");
}
