//! The cases of `2pc-raft`. Raft multiplies the states, so those with faults put the leader on an
//! abstract log, and [`runs`] takes the real group through faults in long seeded runs.

mod runs;

use super::{Bounds, Case, Delivery, Transfers, lossy};
use crate::bug::Bug;
use crate::client::Request;
use crate::machine::{Config, Data, Effects, Event, Machine, Txn};
use crate::two_phase::{Message, Participant, Variant};
use crate::two_phase_raft::leader::Leader;
use crate::two_phase_raft::transfers::{self, Command};
use crate::two_phase_raft::{Coordinator, Timer};

/// The whole group as one node. Its log stands for what a majority holds, so a force is a round of
/// replication, and a crash is a change of leader that may lose the entries still under way.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Group {
    config: Config,
    log: Vec<Command>,
    leader: Option<Leader>,
}

impl Data for Command {
    fn txn(&self) -> Option<Txn> {
        None
    }
}

impl Group {
    fn new(config: Config) -> Self {
        Self { config, log: Vec::new(), leader: None }
    }

    fn applied(&self) -> transfers::Transfers {
        let mut applied = transfers::Transfers::default();
        self.log.iter().for_each(|command| applied.apply(command));
        applied
    }
}

impl Machine for Group {
    type Message = Message;
    type Record = Command;
    type Timer = Timer;

    fn replay(&mut self, command: Command) {
        self.log.push(command);
    }

    fn checkpoint(&self) -> Vec<Command> {
        self.log.clone()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        let applied = self.applied();
        let mut leader =
            self.leader.take().unwrap_or_else(|| Leader::take_over(&self.config, &applied, out));
        match event {
            Event::Request(Request::Transfer { txn, legs }) => {
                leader.begin(txn, legs, &applied, out)
            }
            Event::Message(from, message) => leader.on_message(&from, &message, out),
            Event::Timer(Timer::Overdue(txn)) => leader.on_overdue(txn, out),
            _ => {}
        }
        for command in leader.take_proposals() {
            out.force(command.clone());
            self.replay(command.clone());
            leader.on_applied(command.txn(), &self.applied(), out);
        }
        self.leader = Some(leader);
    }
}

fn participant(config: Config) -> Participant {
    Participant::new(config, Variant::default())
}

fn on_abstract_log(bug: Bug) -> Case {
    Case::new(bug).nodes(&["c"], Group::new).nodes(&["p1", "p2"], participant)
}

#[test]
fn changes_of_leader_give_no_counterexample() {
    let case = on_abstract_log(Bug::None);
    case.assert_correct(lossy(Transfers::Affordable, 2, 2));
    case.assert_correct(lossy(Transfers::Overdrawn, 2, 2));
    case.assert_correct(lossy(Transfers::Rivals, 1, 0));
}

#[test]
fn decision_sent_before_it_is_replicated_breaks_agreement() {
    let case = on_abstract_log(Bug::SendBeforeReplicate);
    case.assert_breaks("agreement", lossy(Transfers::Affordable, 1, 0));
}

#[test]
fn first_election_and_a_commit_give_no_counterexample_with_noraft_inside() {
    let case = Case::new(Bug::None)
        .nodes(&["c1", "c2", "c3"], Coordinator::new)
        .nodes(&["p1", "p2"], participant);
    case.assert_correct(Bounds {
        delivery: Delivery::Ordered,
        ..lossy(Transfers::Affordable, 0, 0)
    });
}
