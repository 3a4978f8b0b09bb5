//! One node's way from doubt to the decision of one transfer: the precommit round, election,
//! termination and recovery. Both roles use it, and force the outcome that it arrives at.
//! Nothing here is logged, because a node that has crashed takes no part in termination.

use std::collections::BTreeSet;

use super::Message;
use super::detector::Detector;
use crate::bug::Bug;
use crate::machine::{Announcement, Config, Data, Effects, NodeId, Outcome, Txn, Wait};
use crate::three_phase::sites::{LoggedPart, Part, Sites};
use crate::three_phase::termination::{Input, Site, Termination, Timer};

/// The first coordinator's place in the order of succession.
const FIRST: usize = 0;
/// Ends after the events already at hand, which may still tell of older connections.
const MOMENT: Wait = Wait { percent: 0 };

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    txn: Txn,
    order: Vec<NodeId>,
    /// This node's place in `order`.
    rank: usize,
    bug: Bug,
    committable: bool,
    duty: Duty,
    detector: Detector,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Duty {
    /// Waits for a coordinator, and ignores those before the latest that it has `answered`.
    Following {
        answered: usize,
    },
    Polling {
        awaited: BTreeSet<NodeId>,
        uncertain: BTreeSet<NodeId>,
        any_committable: bool,
    },
    Precommitting {
        awaited: BTreeSet<NodeId>,
    },
    /// Has crashed. `awaited` are those not known to have crashed undecided too.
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
            duty: Duty::Following { answered: FIRST },
            detector: Detector::default(),
        }
    }

    fn step(
        &mut self,
        input: Input<Message>,
        out: &mut Effects<impl Site<Self>>,
    ) -> Option<Outcome> {
        let recovering = matches!(self.duty, Duty::Recovering { .. });
        let trusted = self.trusts_first_coordinator();
        match input {
            Input::VotedYes => out.set_timer(Timer::Overdue(self.txn), Wait::TIMEOUT),
            Input::AllVotedYes => {
                self.take_up(Duty::Precommitting { awaited: self.others().cloned().collect() }, out)
            }
            Input::Restarted => {
                self.announce("recovering", out);
                self.take_up(Duty::Recovering { awaited: self.others().cloned().collect() }, out);
            }
            Input::Heard(from) => self.detector.heard(&from),
            // A restarted node waits for all the others, up or down: any of them may have decided.
            Input::Overdue if recovering => self.ask(out),
            Input::Disconnected(_) if recovering => {}
            Input::Message(from, message) => self.on_message(&from, message, out),
            Input::Disconnected(node) => {
                // While votes may be out, a participant that is down may yet come up and vote.
                let counts = !trusted || node == self.order[FIRST];
                if counts && self.watched().contains(&node) && self.detector.disconnected(&node) {
                    out.set_timer(Timer::Redial(self.txn), MOMENT);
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
        if deposed && outcome.is_none() && matches!(self.duty, Duty::Following { .. }) {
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

    /// It must not: precommits are not logged, so the others may have committed on one.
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
        match (&mut self.duty, message) {
            (Duty::Recovering { .. }, message) if Self::is_question(&message) => {
                out.send(from, Message::Recovering { txn });
            }
            (Duty::Recovering { awaited }, Message::Recovering { .. }) => {
                awaited.remove(from);
            }
            (_, Message::Recovering { .. }) => self.detector.restarted(from),
            (_, Message::Ping { .. } | Message::Ask { .. }) => {
                out.send(from, Message::Undecided { txn });
            }
            (Duty::Following { answered }, Message::Poll { .. }) if sender >= *answered => {
                *answered = sender;
                out.send(from, Message::State { txn, committable: self.committable });
            }
            (Duty::Following { answered }, Message::Precommit { .. }) if sender >= *answered => {
                self.become_committable(out);
                out.send(from, Message::Precommitted { txn });
            }
            (
                Duty::Polling { awaited, uncertain, any_committable },
                Message::State { committable, .. },
            ) => {
                if awaited.remove(from) && !committable {
                    uncertain.insert(from.clone());
                }
                *any_committable |= committable;
            }
            (Duty::Precommitting { awaited }, Message::Precommitted { .. }) => {
                awaited.remove(from);
            }
            _ => {}
        }
    }

    /// Goes as far as the answers and deaths so far allow.
    fn advance(&mut self, out: &mut Effects<impl Site<Self>>) -> Option<Outcome> {
        let next = match &self.duty {
            Duty::Following { answered } => {
                if self.bug == Bug::CommittableCommitsAlone
                    && self.committable
                    && self.detector.is_dead(&self.order[FIRST])
                {
                    return Some(Outcome::Commit);
                }
                if !self.are_dead(self.order.iter().take(self.rank).skip(*answered)) {
                    return None;
                }
                Duty::Polling {
                    awaited: self.order.iter().skip(self.rank + 1).cloned().collect(),
                    uncertain: BTreeSet::new(),
                    any_committable: self.committable,
                }
            }
            Duty::Polling { any_committable: true, .. } if self.bug == Bug::SkipPrecommitRound => {
                return Some(Outcome::Commit);
            }
            Duty::Polling { awaited, .. } if !self.are_dead(awaited) => return None,
            // Nobody commits while a live node is uncertain, and all these now ignore precommits.
            Duty::Polling { any_committable: false, .. } => return Some(Outcome::Abort),
            // If this node committed now and died, the uncertain would go on to abort.
            Duty::Polling { uncertain, .. } => {
                let awaited = uncertain.clone();
                self.become_committable(out);
                Duty::Precommitting { awaited }
            }
            Duty::Precommitting { awaited } => {
                if self.bug == Bug::AckTimeoutAborts
                    && awaited.iter().any(|node| self.detector.is_suspect(node))
                {
                    return Some(Outcome::Abort);
                }
                return self.are_dead(awaited).then_some(Outcome::Commit);
            }
            // Total failure. No log holds a decision, so none was announced, and with their
            // precommits lost all are uncertain: each arrives at the same end of termination.
            Duty::Recovering { awaited } => return awaited.is_empty().then_some(Outcome::Abort),
        };
        self.take_up(next, out);
        self.advance(out)
    }

    fn take_up(&mut self, duty: Duty, out: &mut Effects<impl Site<Self>>) {
        self.duty = duty;
        self.ask(out);
    }

    fn ask(&self, out: &mut Effects<impl Site<Self>>) {
        out.broadcast(&self.watched(), self.question());
        out.set_timer(Timer::Overdue(self.txn), Wait::TIMEOUT);
    }

    fn question(&self) -> Message {
        let txn = self.txn;
        match self.duty {
            Duty::Following { .. } if self.trusts_first_coordinator() => Message::Ping { txn },
            Duty::Following { .. } | Duty::Recovering { .. } => Message::Ask { txn },
            Duty::Polling { .. } => Message::Poll { txn },
            Duty::Precommitting { .. } => Message::Precommit { txn },
        }
    }

    /// Those whom the question is for. A follower watches everyone at once, so that it need not
    /// sit out one silence after another.
    fn watched(&self) -> Vec<NodeId> {
        match &self.duty {
            Duty::Following { .. } | Duty::Recovering { .. } => self.others().cloned().collect(),
            Duty::Polling { awaited, .. } | Duty::Precommitting { awaited } => {
                awaited.iter().cloned().collect()
            }
        }
    }

    fn trusts_first_coordinator(&self) -> bool {
        self.duty == Duty::Following { answered: FIRST }
            && !self.detector.is_dead(&self.order[FIRST])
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
