//! Two-phase commit as the group's leader runs it, over any replicated log: it proposes each step,
//! and acts once the step is applied. Nothing here is durable, for a successor starts from the log.

use std::collections::{BTreeMap, BTreeSet};

use super::Timer;
use super::transfers::{Command, Transfers};
use crate::bank::Change;
use crate::bug::Bug;
use crate::client::{self, Leg, Reply};
use crate::machine::{Announcement, Config, Effects, Machine, NodeId, Outcome, Txn, Wait};
use crate::two_phase::Message;

/// Longer than a participant waits before it asks its peers, so that they can abort first if a
/// prepare was lost.
const VOTE_WAIT: Wait = Wait::timeouts(2);

/// A machine whose messages and timers include a leader's.
pub(crate) trait WithLeader: Machine<Message: From<Message>, Timer = Timer> {}

impl<M: Machine<Message: From<Message>, Timer = Timer>> WithLeader for M {}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Leader {
    config: Config,
    active: BTreeMap<Txn, Transfer>,
    proposals: Vec<Command>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Transfer {
    participants: BTreeSet<NodeId>,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// No prepare leaves before the start is replicated, so a successor knows whom to tell.
    Beginning(BTreeMap<NodeId, Vec<Change>>),
    Voting {
        yes: BTreeSet<NodeId>,
    },
    Deciding,
    Telling {
        outcome: Outcome,
        acknowledged: BTreeSet<NodeId>,
    },
}

impl Leader {
    /// Finishes what earlier leaders began. `applied` must hold all that they committed.
    pub fn take_over(
        config: &Config,
        applied: &Transfers,
        out: &mut Effects<impl WithLeader>,
    ) -> Self {
        let mut leader =
            Self { config: config.clone(), active: BTreeMap::new(), proposals: Vec::new() };
        for (&txn, participants) in &applied.active {
            let transfer = Transfer { participants: participants.clone(), phase: Phase::Deciding };
            leader.active.insert(txn, transfer);
            match applied.outcomes.get(&txn) {
                Some(&outcome) => leader.tell(txn, outcome, out),
                None => leader.decide(txn, Outcome::Abort, out),
            }
        }
        leader
    }

    /// Tells clients that their outcomes are unknown: a successor may yet commit what was proposed.
    pub fn resign(self, out: &mut Effects<impl WithLeader>) {
        for txn in self.active.into_keys() {
            out.cancel_timer(Timer::Overdue(txn));
            out.reply(Reply::unknown(txn, "the leader was deposed"));
        }
    }

    /// The commands to append to the log, in order.
    pub fn take_proposals(&mut self) -> Vec<Command> {
        std::mem::take(&mut self.proposals)
    }

    pub fn begin(
        &mut self,
        txn: Txn,
        legs: Vec<Leg>,
        applied: &Transfers,
        out: &mut Effects<impl WithLeader>,
    ) {
        if let Some(&outcome) = applied.outcomes.get(&txn) {
            return out.reply(Reply::decided(txn, outcome));
        }
        if self.active.contains_key(&txn) {
            return;
        }
        let parts = client::parts(legs);
        let participants: BTreeSet<_> = parts.keys().cloned().collect();
        if participants.is_empty() || !participants.is_subset(&self.config.peers) {
            return out.reply(Reply::failed(txn, "the legs must name known participants"));
        }
        self.proposals.push(Command::Begin { txn, participants: participants.clone() });
        self.active.insert(txn, Transfer { participants, phase: Phase::Beginning(parts) });
    }

    /// A command that this leader proposed for `txn` is now part of `applied`.
    pub fn on_applied(
        &mut self,
        txn: Txn,
        applied: &Transfers,
        out: &mut Effects<impl WithLeader>,
    ) {
        let Some(Transfer { participants, phase }) = self.active.get_mut(&txn) else {
            return;
        };
        match (&mut *phase, applied.outcomes.get(&txn)) {
            (Phase::Beginning(parts), None) if applied.active.contains_key(&txn) => {
                for (node, changes) in std::mem::take(parts) {
                    let (participants, mark) = (participants.clone(), applied.mark);
                    out.send(&node, Message::Prepare { txn, changes, participants, mark });
                }
                *phase = Phase::Voting { yes: BTreeSet::new() };
                out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
            }
            (Phase::Beginning(_), _) => {
                // Not a failure: this may be a copy of a request that committed long ago.
                out.reply(Reply::unknown(txn, "the request is too old"));
                self.active.remove(&txn);
            }
            // The commit point: a majority holds the decision, so every later leader does.
            (Phase::Deciding, Some(&outcome)) => self.tell(txn, outcome, out),
            _ => {}
        }
    }

    /// An `ask` needs no answer: whoever leads resends the decision until it is acknowledged.
    pub fn on_message(
        &mut self,
        from: &NodeId,
        message: &Message,
        out: &mut Effects<impl WithLeader>,
    ) {
        let (Message::Yes { txn } | Message::No { txn } | Message::Ack { txn }) = *message else {
            return;
        };
        let Some(Transfer { participants, phase }) = self.active.get_mut(&txn) else {
            return;
        };
        match (message, phase) {
            (Message::Yes { .. }, Phase::Voting { yes }) => {
                yes.insert(from.clone());
                if participants.is_subset(yes) {
                    self.decide(txn, Outcome::Commit, out);
                }
            }
            (Message::No { .. }, Phase::Voting { .. }) => self.decide(txn, Outcome::Abort, out),
            (Message::Ack { .. }, Phase::Telling { acknowledged, .. }) => {
                acknowledged.insert(from.clone());
                if participants.is_subset(acknowledged) {
                    self.active.remove(&txn);
                    self.proposals.push(Command::End { txn });
                    out.cancel_timer(Timer::Overdue(txn));
                }
            }
            _ => {}
        }
    }

    pub fn on_overdue(&mut self, txn: Txn, out: &mut Effects<impl WithLeader>) {
        match self.active.get(&txn).map(|transfer| &transfer.phase) {
            Some(Phase::Voting { .. }) => self.decide(txn, Outcome::Abort, out),
            _ => self.send_decision(txn, out),
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<impl WithLeader>) {
        self.proposals.push(Command::Decide { txn, outcome });
        self.enter(txn, Phase::Deciding);
        out.cancel_timer(Timer::Overdue(txn));
        if self.config.bug == Bug::SendBeforeReplicate {
            self.tell(txn, outcome, out);
        }
    }

    fn tell(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<impl WithLeader>) {
        self.enter(txn, Phase::Telling { outcome, acknowledged: BTreeSet::new() });
        out.announce(Announcement::Decide { txn, value: outcome });
        self.send_decision(txn, out);
        out.reply(Reply::decided(txn, outcome));
    }

    fn send_decision(&self, txn: Txn, out: &mut Effects<impl WithLeader>) {
        if let Some(Transfer { participants, phase: Phase::Telling { outcome, acknowledged } }) =
            self.active.get(&txn)
        {
            out.broadcast(participants.difference(acknowledged), Message::decision(txn, *outcome));
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        }
    }

    fn enter(&mut self, txn: Txn, phase: Phase) {
        self.active.entry(txn).and_modify(|transfer| transfer.phase = phase);
    }
}
