//! How one site of `3pc` gets from doubt to a decision: the precommit round, the election of a new
//! coordinator, termination, and recovery.
//! Nothing here is logged, because a site that has crashed takes no part in termination.

use std::collections::BTreeSet;

use super::Message;
use super::detector::FailureDetector;
use crate::bug::Bug;
use crate::machine::{Announcement, Config, Data, Effects, NodeId, Outcome, Txn, Wait};
use crate::three_phase::sites::{LoggedPart, Part, Sites};
use crate::three_phase::termination::{Input, Site, Termination, Timer};

/// The first coordinator's index in the order of succession.
const FIRST_COORDINATOR: usize = 0;
/// Fires after the events that have already arrived, which may report the loss of older
/// connections.
const NEXT_ROUND: Wait = Wait { percent: 0 };

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    txn: Txn,
    /// The sites, in the order in which they succeed a dead coordinator.
    order: Vec<NodeId>,
    /// This node's index in `order`.
    rank: usize,
    bug: Bug,
    committable: bool,
    phase: Phase,
    detector: FailureDetector,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// Waits for a coordinator. `answered` is the rank of the last whose poll it answered: those of
    /// lower rank are ignored.
    Following {
        answered: usize,
    },
    /// Has become the coordinator, and collects the states of the sites after it.
    Polling {
        awaited: BTreeSet<NodeId>,
        uncertain: BTreeSet<NodeId>,
        any_committable: bool,
    },
    Precommitting {
        awaited: BTreeSet<NodeId>,
    },
    /// Has restarted. `awaited` are the sites not known to have restarted undecided too.
    Recovering {
        awaited: BTreeSet<NodeId>,
    },
}

impl Termination for Doubt {
    type Message = Message;
    type Durable = ();

    const SITES: fn(Vec<NodeId>) -> Sites = Sites::Order;
    const LOGGED_PART: fn(Part) -> LoggedPart = |part| LoggedPart::Nested { part };

    fn new(txn: Txn, order: &[NodeId], config: &Config) -> Self {
        Self {
            txn,
            order: order.to_vec(),
            rank: order.iter().take_while(|node| **node != config.name).count(),
            bug: config.bug,
            committable: false,
            phase: Phase::Following { answered: FIRST_COORDINATOR },
            detector: FailureDetector::default(),
        }
    }

    fn step(
        &mut self,
        input: Input<Message>,
        out: &mut Effects<impl Site<Self>>,
    ) -> Option<Outcome> {
        let recovering = matches!(self.phase, Phase::Recovering { .. });
        let trusted = self.trusts_first_coordinator();
        match input {
            Input::VotedYes => out.set_timer(Timer::Overdue(self.txn), Wait::TIMEOUT),
            Input::AllVotedYes => {
                self.enter(Phase::Precommitting { awaited: self.others().cloned().collect() }, out)
            }
            Input::Restarted => {
                self.announce("recovering", out);
                self.enter(Phase::Recovering { awaited: self.others().cloned().collect() }, out);
            }
            Input::Heard(from) => self.detector.heard(&from),
            // A restarted node waits for all the others, up or down: any of them may have decided.
            Input::Overdue if recovering => self.ask(out),
            Input::Disconnected(_) if recovering => {}
            Input::Message(from, message) => self.on_message(&from, message, out),
            Input::Disconnected(node) => {
                // While votes may be out, a participant that is down may yet come up and vote.
                let counts = !trusted || node == self.order[FIRST_COORDINATOR];
                if counts && self.watched().contains(&node) && self.detector.disconnected(&node) {
                    out.set_timer(Timer::Redial(self.txn), NEXT_ROUND);
                }
            }
            Input::Overdue => {
                self.ask(out);
                self.watched().iter().for_each(|node| self.detector.unanswered(node));
            }
            Input::Redial => {
                for node in self.watched() {
                    if self.detector.redial(&node) {
                        out.send(&node, self.question());
                    }
                }
            }
        }
        let outcome = self.advance(out);
        let deposed = trusted && !self.trusts_first_coordinator();
        if deposed && outcome.is_none() && matches!(self.phase, Phase::Following { .. }) {
            self.ask(out);
        }
        outcome
    }

    fn is_question(message: &Message) -> bool {
        matches!(
            message,
            Message::Ping { .. }
                | Message::Ask { .. }
                | Message::Poll { .. }
                | Message::Precommit { .. }
        )
    }

    /// A ping only checks that its receiver is up, and a coordinator that is up finishes the vote.
    fn early_answer(question: &Message, is_coordinator: bool) -> Option<Message> {
        let is_ping = matches!(question, Message::Ping { .. });
        (is_ping || is_coordinator).then_some(Message::Undecided { txn: question.txn()? })
    }

    /// Precommits are not logged, so it may have sent one that the others have committed on.
    fn aborts_after_restart(bug: Bug) -> bool {
        bug == Bug::RecoveredCoordinatorAborts
    }
}

impl Doubt {
    fn others(&self) -> impl Iterator<Item = &NodeId> {
        self.order.iter().take(self.rank).chain(self.order.iter().skip(self.rank + 1))
    }

    fn on_message(&mut self, from: &NodeId, message: Message, out: &mut Effects<impl Site<Self>>) {
        let Some(sender) = self.order.iter().position(|node| node == from) else {
            return;
        };
        let txn = self.txn;
        self.detector.heard(from);
        match (&mut self.phase, message) {
            (Phase::Recovering { .. }, message) if Self::is_question(&message) => {
                out.send(from, Message::Recovering { txn });
            }
            (Phase::Recovering { awaited }, Message::Recovering { .. }) => {
                awaited.remove(from);
            }
            (_, Message::Recovering { .. }) => self.detector.restarted(from),
            (_, Message::Ping { .. } | Message::Ask { .. }) => {
                out.send(from, Message::Undecided { txn });
            }
            (Phase::Following { answered }, Message::Poll { .. }) if sender >= *answered => {
                *answered = sender;
                out.send(from, Message::State { txn, committable: self.committable });
            }
            (Phase::Following { answered }, Message::Precommit { .. }) if sender >= *answered => {
                self.become_committable(out);
                out.send(from, Message::Precommitted { txn });
            }
            (
                Phase::Polling { awaited, uncertain, any_committable },
                Message::State { committable, .. },
            ) => {
                if awaited.remove(from) && !committable {
                    uncertain.insert(from.clone());
                }
                *any_committable |= committable;
            }
            (Phase::Precommitting { awaited }, Message::Precommitted { .. }) => {
                awaited.remove(from);
            }
            _ => {}
        }
    }

    /// Moves through as many phases as the answers and the detected crashes allow.
    fn advance(&mut self, out: &mut Effects<impl Site<Self>>) -> Option<Outcome> {
        let next = match &self.phase {
            Phase::Following { answered } => {
                if self.bug == Bug::CommittableCommitsAlone
                    && self.committable
                    && self.detector.is_dead(&self.order[FIRST_COORDINATOR])
                {
                    return Some(Outcome::Commit);
                }
                if !self.are_dead(self.order.iter().take(self.rank).skip(*answered)) {
                    return None;
                }
                Phase::Polling {
                    awaited: self.order.iter().skip(self.rank + 1).cloned().collect(),
                    uncertain: BTreeSet::new(),
                    any_committable: self.committable,
                }
            }
            Phase::Polling { any_committable: true, .. } if self.bug == Bug::SkipPrecommitRound => {
                return Some(Outcome::Commit);
            }
            Phase::Polling { awaited, .. } if !self.are_dead(awaited) => return None,
            // Nobody has committed, since live sites are uncertain. Nor will anyone: the polled
            // sites now ignore the old coordinator's precommit.
            Phase::Polling { any_committable: false, .. } => return Some(Outcome::Abort),
            // Precommit first: if this node committed now and died, the uncertain sites would
            // abort.
            Phase::Polling { uncertain, .. } => {
                let awaited = uncertain.clone();
                self.become_committable(out);
                Phase::Precommitting { awaited }
            }
            Phase::Precommitting { awaited } => {
                if self.bug == Bug::AckTimeoutAborts
                    && awaited.iter().any(|node| self.detector.is_suspect(node))
                {
                    return Some(Outcome::Abort);
                }
                return self.are_dead(awaited).then_some(Outcome::Commit);
            }
            // Total failure: every site has restarted undecided, so no decision was announced.
            // Precommits are not logged, so all are uncertain and each aborts.
            Phase::Recovering { awaited } => return awaited.is_empty().then_some(Outcome::Abort),
        };
        self.enter(next, out);
        self.advance(out)
    }

    fn enter(&mut self, phase: Phase, out: &mut Effects<impl Site<Self>>) {
        self.phase = phase;
        self.ask(out);
    }

    fn ask(&self, out: &mut Effects<impl Site<Self>>) {
        out.broadcast(&self.watched(), self.question());
        out.set_timer(Timer::Overdue(self.txn), Wait::TIMEOUT);
    }

    fn question(&self) -> Message {
        let txn = self.txn;
        match self.phase {
            Phase::Following { .. } if self.trusts_first_coordinator() => Message::Ping { txn },
            Phase::Following { .. } | Phase::Recovering { .. } => Message::Ask { txn },
            Phase::Polling { .. } => Message::Poll { txn },
            Phase::Precommitting { .. } => Message::Precommit { txn },
        }
    }

    /// The sites that [`Self::question`] goes to. A follower asks all at once, so that it need not
    /// time out on one dead site after another.
    fn watched(&self) -> Vec<NodeId> {
        match &self.phase {
            Phase::Following { .. } | Phase::Recovering { .. } => self.others().cloned().collect(),
            Phase::Polling { awaited, .. } | Phase::Precommitting { awaited } => {
                awaited.iter().cloned().collect()
            }
        }
    }

    fn trusts_first_coordinator(&self) -> bool {
        self.phase == Phase::Following { answered: FIRST_COORDINATOR }
            && !self.detector.is_dead(&self.order[FIRST_COORDINATOR])
    }

    fn are_dead<'a>(&self, nodes: impl IntoIterator<Item = &'a NodeId>) -> bool {
        nodes.into_iter().all(|node| self.detector.is_dead(node))
    }

    fn become_committable(&mut self, out: &mut Effects<impl Site<Self>>) {
        if !std::mem::replace(&mut self.committable, true) {
            self.announce("committable", out);
        }
    }

    fn announce(&self, value: &'static str, out: &mut Effects<impl Site<Self>>) {
        out.announce(Announcement::State { txn: self.txn, value });
    }
}
