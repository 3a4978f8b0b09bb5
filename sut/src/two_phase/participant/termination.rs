//! How a participant leaves doubt when the decision is overdue, and how it answers others.
//!
//! In a takeover, a participant polls its peers, and each that is in doubt *pledges* to refuse the
//! coordinator's proposal to abort. An abort must be accepted by a participant that has not
//! pledged, so once all have, the transfer commits.

use super::{Doubt, Participant, Phase, Record, TakeoverStage, Timer};
use crate::bug::Bug;
use crate::machine::{Announcement, Effects, Machine, NodeId, Outcome, Txn, Wait};
use crate::two_phase::Message;
use crate::two_phase::variant::Termination;

/// The wait from the first question to a takeover, in which a live coordinator can still abort.
const BEFORE_TAKEOVER: Wait = Wait::timeouts(2);

impl Participant {
    /// One round of questions, repeated until the doubt ends.
    pub(super) fn ask_for_outcome(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if self.config.bug == Bug::OrphanedPrepare {
            return;
        }
        let Some(Phase::InDoubt(Doubt { part, takeover, .. })) = self.transfers.get_mut(&txn)
        else {
            return;
        };
        let name = self.config.name.clone();
        let peers: Vec<_> =
            part.participants.iter().filter(|node| **node != name).cloned().collect();
        let ask = Message::Ask { txn, participants: part.participants.clone() };
        out.announce(Announcement::State { txn, value: "in-doubt" });
        out.send(&part.coordinator, ask.clone());
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        match (self.variant.termination, &takeover) {
            (Termination::Wait, _) => {}
            (Termination::Cooperative, _) => out.broadcast(&peers, ask),
            (Termination::Takeover, TakeoverStage::Waiting) => {
                *takeover = TakeoverStage::Asked;
                out.broadcast(&peers, ask);
                out.set_timer(Timer::Overdue(txn), BEFORE_TAKEOVER);
            }
            (Termination::Takeover, TakeoverStage::Asked | TakeoverStage::Pledged(_)) => {
                self.pledge(txn, out);
                out.broadcast(&peers, Message::Poll { txn });
                self.on_pledge(txn, name, out);
            }
        }
    }

    /// Takes an outcome that did not come as the coordinator's decision.
    pub(super) fn learn(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        if self.doubt(txn).is_none() {
            return;
        }
        if outcome == Outcome::Commit && self.variant.takes_over() {
            self.force(Record::Adopted { txn }, out);
            self.release(txn, outcome, out);
        } else {
            self.decide(txn, outcome, out);
        }
    }

    pub(super) fn on_ask(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if self.may_still_vote(txn) {
            if self.config.bug == Bug::PeerAnswerNotBinding {
                return out.send(from, Message::Answer { txn, outcome: Some(Outcome::Abort) });
            }
            // The asker will act on this answer, so a later prepare must get a no.
            self.decide(txn, Outcome::Abort, out);
        }
        out.send(from, Message::Answer { txn, outcome: self.outcome(txn) });
    }

    pub(super) fn on_poll(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if self.doubt(txn).is_some() {
            self.pledge(txn, out);
            out.send(from, Message::Pledge { txn });
        } else {
            self.on_ask(txn, from, out);
        }
    }

    pub(super) fn on_proposal(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if self.has_pledged(txn) {
            return out.send(from, Message::Pledge { txn });
        }
        self.learn(txn, Outcome::Abort, out);
        self.on_ask(txn, from, out);
    }

    pub(super) fn on_pledge(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::InDoubt(Doubt {
            part, takeover: TakeoverStage::Pledged(pledged), ..
        })) = self.transfers.get_mut(&txn)
        {
            pledged.insert(from);
            if part.participants.is_subset(pledged) {
                self.learn(txn, Outcome::Commit, out);
            }
        }
    }

    fn pledge(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if !self.has_pledged(txn) {
            // Forced: a peer may commit because of this pledge while this node restarts.
            self.force(Record::Pledged { txn }, out);
        }
    }

    fn has_pledged(&self, txn: Txn) -> bool {
        matches!(self.doubt(txn), Some(Doubt { takeover: TakeoverStage::Pledged(_), .. }))
    }
}
