//! The coordinator of two-phase commit: it gathers votes, decides, and resends the decision
//! until all have acknowledged it. It also moves the low-water mark that lets everyone forget.

use std::collections::BTreeSet;

use super::{Message, Variant};
use crate::bug::Bug;
use crate::client::{Leg, Reply, Request};
use crate::machine::{Announcement, Config, Effects, Event, Machine, NodeId, Outcome, Txn, Wait};
use crate::role::reads::Reader;
use crate::role::{ActiveTransfer, Timer, TransferTable, records};

/// How many outcomes stay above the low-water mark. A request older than that may be refused.
pub(super) const KEPT_OUTCOMES: usize = 1024;
/// Longer than a participant waits before it asks its peers, so that they can abort first if a
/// prepare was lost.
const VOTE_WAIT: Wait = Wait::timeouts(2);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    config: Config,
    variant: Variant,
    table: TransferTable<Phase>,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Voting {
        participants: BTreeSet<NodeId>,
        yes: BTreeSet<NodeId>,
    },
    /// Under takeover the participants may be committing, so an abort needs one of them to agree.
    Proposing {
        participants: BTreeSet<NodeId>,
        pledged: BTreeSet<NodeId>,
    },
    Decided {
        outcome: Outcome,
        unacknowledged: BTreeSet<NodeId>,
    },
}

impl ActiveTransfer for Phase {
    fn outcome(&self) -> Option<Outcome> {
        match *self {
            Self::Decided { outcome, .. } => Some(outcome),
            _ => None,
        }
    }
}

records! {
    enum Record {
        Started { txn: Txn, participants: BTreeSet<NodeId> },
        Decided { txn: Txn, outcome: Outcome, participants: BTreeSet<NodeId> },
        Ended { txn: Txn, outcome: Outcome },
        Mark(Txn),
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Started { txn, participants } => {
                self.table.active.insert(txn, Phase::Voting { participants, yes: BTreeSet::new() });
            }
            Record::Decided { txn, outcome, participants } => {
                self.table
                    .active
                    .insert(txn, Phase::Decided { outcome, unacknowledged: participants });
            }
            Record::Ended { txn, outcome } => self.table.end(txn, outcome),
            Record::Mark(mark) => self.table.forget_below(mark),
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let ended =
            self.table.ended().iter().map(|(&txn, &outcome)| Record::Ended { txn, outcome });
        let active = self.table.active.iter().filter_map(|(&txn, phase)| match phase.clone() {
            Phase::Voting { participants, .. } | Phase::Proposing { participants, .. } => {
                Some(Record::Started { txn, participants })
            }
            Phase::Decided { .. } if self.config.bug == Bug::CompactionDropsDecision => None,
            Phase::Decided { outcome, unacknowledged } => {
                Some(Record::Decided { txn, outcome, participants: unacknowledged })
            }
        });
        [Record::Mark(self.table.mark())].into_iter().chain(ended).chain(active).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.recover(out),
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, message) => match message {
                Message::Yes { txn } => self.on_yes(txn, from, out),
                Message::No { txn } => self.on_no(txn, out),
                Message::Ack { txn } => self.on_ack(txn, &from, out),
                Message::Ask { txn, participants } => self.on_ask(txn, participants, &from, out),
                Message::Answer { txn, outcome } => self.on_answer(txn, outcome, out),
                Message::Pledge { txn } => self.on_pledge(txn, from, out),
                Message::Read(message) => self.reader.on_message(from, message, out),
                _ => {}
            },
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Disconnected(_) => {}
        }
    }
}

impl Coordinator {
    pub fn new(config: Config, variant: Variant) -> Self {
        Self { variant: variant.exposing(config.bug), config, ..Self::default() }
    }

    fn recover(&mut self, out: &mut Effects<Self>) {
        for (txn, phase) in self.table.active.clone() {
            match phase {
                Phase::Voting { participants, .. } | Phase::Proposing { participants, .. } => {
                    self.try_abort(txn, participants, out);
                }
                Phase::Decided { outcome, .. } => {
                    out.announce(Announcement::Decide { txn, value: outcome });
                    self.send_decision(txn, out);
                }
            }
        }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let Some(parts) = self.table.admit(txn, legs, &self.config.peers, out) else {
            return;
        };
        let participants: BTreeSet<_> = parts.keys().cloned().collect();
        let started = Record::Started { txn, participants: participants.clone() };
        if self.variant.presumes_abort() {
            self.write(started, out);
        } else {
            self.force(started, out);
        }
        let mark = self.table.mark();
        for (node, changes) in parts {
            let participants = participants.clone();
            out.send(&node, Message::Prepare { txn, changes, participants, mark });
        }
        out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
    }

    fn on_yes(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::Voting { participants, yes }) = self.table.active.get_mut(&txn) {
            yes.insert(from);
            if participants.is_subset(yes) {
                self.decide(txn, Outcome::Commit, out);
            }
        }
    }

    fn on_no(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Voting { .. }) = self.table.active.get(&txn) {
            self.decide(txn, Outcome::Abort, out);
        }
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.table.active.get(&txn) {
            Some(Phase::Voting { .. }) if self.config.bug == Bug::MissingVoteIsYes => {
                self.decide(txn, Outcome::Commit, out);
            }
            Some(Phase::Voting { participants, .. }) => {
                self.try_abort(txn, participants.clone(), out)
            }
            Some(Phase::Proposing { .. }) => self.send_proposal(txn, out),
            Some(Phase::Decided { .. }) => self.send_decision(txn, out),
            None => {}
        }
    }

    /// Aborts without a vote of no. Under takeover it can only propose to, since the participants
    /// may be committing.
    fn try_abort(&mut self, txn: Txn, participants: BTreeSet<NodeId>, out: &mut Effects<Self>) {
        if self.variant.takes_over() {
            // Not logged: a restart never goes back to counting votes.
            self.table
                .active
                .insert(txn, Phase::Proposing { participants, pledged: BTreeSet::new() });
            self.send_proposal(txn, out);
        } else {
            self.decide(txn, Outcome::Abort, out);
        }
    }

    fn send_proposal(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Proposing { participants, .. }) = self.table.active.get(&txn) {
            out.broadcast(participants, Message::ProposeAbort { txn });
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        }
    }

    fn on_pledge(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::Proposing { participants, pledged }) = self.table.active.get_mut(&txn) {
            pledged.insert(from);
            if participants.is_subset(pledged) {
                self.decide(txn, Outcome::Commit, out);
            }
        }
    }

    fn on_answer(&mut self, txn: Txn, outcome: Option<Outcome>, out: &mut Effects<Self>) {
        let Some(Phase::Proposing { participants, .. }) = self.table.active.get(&txn) else {
            return;
        };
        if let Some(outcome) = outcome {
            return self.decide(txn, outcome, out);
        }
        // The sender has forgotten the outcome. It forgets a commit only after this node sent it,
        // and this node keeps a commit until all have acknowledged. So anyone still in doubt must
        // abort.
        out.broadcast(participants, Message::Answer { txn, outcome: Some(Outcome::Abort) });
        out.cancel_timer(Timer::Overdue(txn));
        self.table.active.remove(&txn);
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        let Some(Phase::Voting { participants, .. } | Phase::Proposing { participants, .. }) =
            self.table.active.get(&txn).cloned()
        else {
            return;
        };
        let tell = |out: &mut Effects<Self>| {
            out.announce(Announcement::Decide { txn, value: outcome });
            out.broadcast(&participants, Message::decision(txn, outcome));
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        };
        let record = Record::Decided { txn, outcome, participants: participants.clone() };
        match (outcome, self.config.bug) {
            (Outcome::Abort, _) if self.variant.presumes_abort() => {
                tell(out);
                self.end(txn, outcome, out);
            }
            (Outcome::Commit, Bug::CommitBeforeLog) => {
                tell(out);
                self.force(record, out);
            }
            (Outcome::Commit, Bug::DecisionNotForced) => {
                self.write(record, out);
                tell(out);
            }
            (_, Bug::ForgetBeforeAcks) => {
                self.force(record, out);
                tell(out);
                self.end(txn, outcome, out);
            }
            _ => {
                // The commit point: forced before anyone hears, since a restart without it aborts.
                self.force(record, out);
                tell(out);
            }
        }
        out.reply(Reply::decided(txn, outcome));
    }

    fn send_decision(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Decided { outcome, unacknowledged }) = self.table.active.get(&txn) {
            out.broadcast(unacknowledged, Message::decision(txn, *outcome));
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        }
    }

    fn on_ack(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        let Some(Phase::Decided { outcome, unacknowledged }) = self.table.active.get_mut(&txn)
        else {
            return;
        };
        unacknowledged.remove(from);
        if unacknowledged.is_empty() {
            let outcome = *outcome;
            self.end(txn, outcome, out);
        }
    }

    fn end(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        // Not forced: without it, a restart only reaches the same outcome again.
        self.write(Record::Ended { txn, outcome }, out);
        out.cancel_timer(Timer::Overdue(txn));
        self.advance_mark(out);
    }

    fn on_ask(
        &mut self,
        txn: Txn,
        participants: BTreeSet<NodeId>,
        from: &NodeId,
        out: &mut Effects<Self>,
    ) {
        let outcome = match self.table.active.get(&txn) {
            Some(Phase::Voting { .. }) if self.config.bug == Bug::UndecidedIsAbort => {
                Some(Outcome::Abort)
            }
            Some(Phase::Voting { .. } | Phase::Proposing { .. }) => None,
            Some(Phase::Decided { outcome, .. }) => Some(*outcome),
            None if self.variant.takes_over() => match self.table.ended().get(&txn) {
                Some(&outcome) => Some(outcome),
                None => return self.try_abort(txn, participants, out),
            },
            // Unknown means abort: a commit is kept until every participant has acknowledged it.
            None => Some(Outcome::Abort),
        };
        out.send(from, Message::Answer { txn, outcome });
    }

    /// Moves the mark rarely, since each move costs a sync, and never past an active transfer.
    fn advance_mark(&mut self, out: &mut Effects<Self>) {
        let (active, ended) = (&self.table.active, self.table.ended());
        if ended.len() < 2 * KEPT_OUTCOMES {
            return;
        }
        let oldest_active = active.keys().next().copied().unwrap_or(Txn::MAX);
        let oldest_kept = ended.keys().nth_back(KEPT_OUTCOMES - 1).copied().unwrap_or(0);
        let mark = oldest_active.min(oldest_kept);
        if mark > self.table.mark() && ended.range(..mark).nth(KEPT_OUTCOMES / 2).is_some() {
            // Forced before a prepare carries the mark: participants forget the outcomes below it.
            self.force(Record::Mark(mark), out);
        }
    }
}
