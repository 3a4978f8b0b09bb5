//! A participant in two-phase commit: it locks, votes, and follows the decision.
//! In doubt it never decides alone; [`termination`] is how it finds out.

mod termination;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Message, Variant};
use crate::bank::{Account, Change, Ledger};
use crate::bug::Bug;
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::reads::ReadExpiry;
use crate::role::{Store, records};

/// How long the bug `heuristic-commit` stays in doubt.
const BEFORE_HEURISTIC: Wait = Wait::timeouts(20);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    config: Config,
    variant: Variant,
    store: Store,
    transfers: BTreeMap<Txn, Phase>,
    /// Outcomes at or above the low-water mark. Without them, a commit would look like a vote never
    /// cast.
    decided: BTreeMap<Txn, Outcome>,
    /// Commits reached by a takeover. The coordinator may know nothing of them, so they are kept,
    /// even below its mark, until it sends its own commit.
    adopted: BTreeSet<Txn>,
    /// Committed parts that the bug `commit-applied-twice` fails to discard.
    stale_parts: BTreeMap<Txn, Part>,
    mark: Txn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    AwaitingLocks(Part),
    InDoubt(Doubt),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Doubt {
    part: Part,
    /// The accounts as a commit will leave them. They stay correct only while the locks are held.
    after: Vec<Account>,
    takeover: TakeoverStage,
}

/// How far a takeover has come. The other kinds of termination stay `Waiting`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum TakeoverStage {
    Waiting,
    Asked,
    /// This node refuses proposals to abort, and knows that these participants do.
    Pledged(BTreeSet<NodeId>),
}

/// This node's part in a transfer, and whom to ask about the outcome.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Part {
    changes: Vec<Change>,
    coordinator: NodeId,
    participants: BTreeSet<NodeId>,
}

records! {
    enum Record {
        Ledger(Ledger),
        Opened(Vec<Account>),
        Prepared { txn: Txn, part: Part, after: Vec<Account> },
        Pledged { txn: Txn },
        Adopted { txn: Txn },
        Decided { txn: Txn, outcome: Outcome },
        Mark(Txn),
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// The locks or the decision are overdue.
    Overdue(Txn),
    Heuristic(Txn),
    Read(Txn),
}

impl From<ReadExpiry> for Timer {
    fn from(ReadExpiry(txn): ReadExpiry) -> Self {
        Self::Read(txn)
    }
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Ledger(ledger) => self.store.ledger = ledger,
            Record::Opened(accounts) => self.store.ledger.open(&accounts),
            Record::Prepared { txn, part, after } => {
                self.transfers.insert(
                    txn,
                    Phase::InDoubt(Doubt { part, after, takeover: TakeoverStage::Waiting }),
                );
            }
            Record::Pledged { txn } => {
                if let Some(Phase::InDoubt(doubt)) = self.transfers.get_mut(&txn) {
                    doubt.takeover = TakeoverStage::Pledged([self.config.name.clone()].into());
                }
            }
            Record::Adopted { txn } => {
                self.finish(txn, Outcome::Commit);
                self.adopted.insert(txn);
            }
            Record::Decided { txn, outcome } => {
                self.finish(txn, outcome);
                self.adopted.remove(&txn);
                self.decided.insert(txn, outcome);
            }
            Record::Mark(mark) => {
                self.mark = mark;
                self.decided = self.decided.split_off(&mark);
                self.stale_parts = self.stale_parts.split_off(&mark);
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let mut records = vec![Record::Ledger(self.store.ledger.clone()), Record::Mark(self.mark)];
        records
            .extend(self.decided.iter().map(|(&txn, &outcome)| Record::Decided { txn, outcome }));
        records.extend(self.adopted.iter().map(|&txn| Record::Adopted { txn }));
        for (txn, Doubt { part, after, takeover }) in self.in_doubt() {
            records.push(Record::Prepared { txn, part: part.clone(), after: after.clone() });
            if let TakeoverStage::Pledged(_) = takeover {
                records.push(Record::Pledged { txn });
            }
        }
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.recover(out),
            Event::Request(Request::Setup { accounts }) => {
                self.force(Record::Opened(accounts), out);
                out.reply(Reply::Ready);
            }
            Event::Request(Request::Inspect) => {
                let in_doubt = self.in_doubt().map(|(txn, _)| txn).collect();
                out.reply(self.store.inspect(in_doubt));
            }
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Heuristic(txn)) => self.learn(txn, Outcome::Commit, out),
            Event::Timer(Timer::Read(txn)) => self.store.end_read(txn),
            Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.on_locked(txn, out);
        }
    }
}

impl Participant {
    pub fn new(config: Config, variant: Variant) -> Self {
        Self { variant: variant.exposing(config.bug), config, ..Self::default() }
    }

    /// For a protocol that takes a transfer's locks before its prepare.
    pub fn store(&mut self) -> &mut Store {
        &mut self.store
    }

    /// Whether no prepare, decision or mark has reached `txn`.
    pub fn is_new(&self, txn: Txn) -> bool {
        !self.transfers.contains_key(&txn) && self.may_still_vote(txn)
    }

    fn recover(&mut self, out: &mut Effects<Self>) {
        for (txn, phase) in self.transfers.clone() {
            let Phase::InDoubt(Doubt { part, .. }) = phase else { continue };
            match self.config.bug {
                Bug::RecoverAsAbort => self.decide(txn, Outcome::Abort, out),
                Bug::RecoverWithoutLocks => self.ask_for_outcome(txn, out),
                _ => {
                    self.store.restore_locks(txn, &part.changes);
                    self.await_decision(txn, out);
                    self.ask_for_outcome(txn, out);
                }
            }
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::Prepare { txn, changes, participants, mark } => {
                self.advance_mark(mark, out);
                self.on_prepare(txn, Part { changes, coordinator: from, participants }, out);
            }
            Message::Commit { txn } => self.on_commit(txn, &from, out),
            Message::Abort { txn } => self.on_abort(txn, &from, out),
            Message::Ask { txn, .. } => self.on_ask(txn, &from, out),
            Message::Answer { txn, outcome: Some(outcome) } => self.learn(txn, outcome, out),
            Message::Poll { txn } => self.on_poll(txn, &from, out),
            Message::ProposeAbort { txn } => self.on_proposal(txn, &from, out),
            Message::Pledge { txn } => self.on_pledge(txn, from, out),
            Message::Read(message) => self.store.on_read(from, message, out),
            _ => {}
        }
    }

    fn on_prepare(&mut self, txn: Txn, part: Part, out: &mut Effects<Self>) {
        match (self.transfers.get(&txn), self.outcome(txn)) {
            (Some(Phase::AwaitingLocks(_)), _) => {}
            (Some(Phase::InDoubt(_)), _) | (None, Some(Outcome::Commit)) => {
                out.send(&part.coordinator, Message::Yes { txn });
            }
            (None, None) if txn >= self.mark => {
                self.store.request_locks(txn, &part.changes);
                self.transfers.insert(txn, Phase::AwaitingLocks(part));
                out.set_timer(Timer::Overdue(txn), Wait::HALF_TIMEOUT);
            }
            (None, _) => out.send(&part.coordinator, Message::No { txn }),
        }
    }

    fn on_locked(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let Some(Phase::AwaitingLocks(part)) = self.transfers.get(&txn).cloned() else {
            return;
        };
        if self.store.ledger.allows(&part.changes) {
            self.vote_yes(txn, part, out);
        } else {
            self.vote_no(txn, &part, out);
        }
    }

    fn vote_yes(&mut self, txn: Txn, part: Part, out: &mut Effects<Self>) {
        let coordinator = part.coordinator.clone();
        let vote = |out: &mut Effects<Self>| {
            out.announce(Announcement::Vote { txn, value: Vote::Yes });
            out.send(&coordinator, Message::Yes { txn });
        };
        let record = self.prepared(txn, part);
        match self.config.bug {
            Bug::VoteBeforeLog => {
                vote(out);
                self.force(record, out);
            }
            Bug::VoteNotForced => {
                self.write(record, out);
                vote(out);
            }
            _ => {
                // Forced first: a yes is a promise to commit if told, whatever happens here.
                self.force(record, out);
                vote(out);
            }
        }
        if self.config.bug == Bug::EarlyUnlock {
            self.store.unlock(txn);
        }
        self.await_decision(txn, out);
    }

    fn prepared(&self, txn: Txn, part: Part) -> Record {
        Record::Prepared { txn, after: self.store.ledger.after(txn, &part.changes), part }
    }

    fn vote_no(&mut self, txn: Txn, part: &Part, out: &mut Effects<Self>) {
        out.announce(Announcement::Vote { txn, value: Vote::No });
        self.decide(txn, Outcome::Abort, out);
        out.send(&part.coordinator, Message::No { txn });
    }

    fn await_decision(&self, txn: Txn, out: &mut Effects<Self>) {
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        if self.config.bug == Bug::HeuristicCommit {
            out.set_timer(Timer::Heuristic(txn), BEFORE_HEURISTIC);
        }
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.transfers.get(&txn).cloned() {
            Some(Phase::AwaitingLocks(part)) => self.vote_no(txn, &part, out),
            Some(Phase::InDoubt(_)) if self.config.bug == Bug::TimeoutAborts => {
                self.decide(txn, Outcome::Abort, out);
            }
            Some(Phase::InDoubt(_)) => self.ask_for_outcome(txn, out),
            None => {}
        }
    }

    fn on_commit(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        let record = Record::Decided { txn, outcome: Outcome::Commit };
        if let Some(part) = self.stale_parts.remove(&txn) {
            self.write(self.prepared(txn, part), out);
        }
        if self.doubt(txn).is_some() {
            if self.config.bug == Bug::AckBeforeForce {
                self.write(record, out);
            } else {
                // Forced before the reply: once acknowledged, the coordinator may forget.
                self.force(record, out);
            }
            self.release(txn, Outcome::Commit, out);
        } else if self.adopted.contains(&txn) {
            self.write(record, out);
        }
        out.send(from, Message::Ack { txn });
    }

    fn on_abort(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if !self.variant.presumes_abort() {
            if self.doubt(txn).is_some() || self.may_still_vote(txn) {
                self.decide(txn, Outcome::Abort, out);
            }
            out.send(from, Message::Ack { txn });
        } else if self.transfers.contains_key(&txn) {
            // If this is lost, or the prepare is yet to come, asking brings the same outcome.
            self.write(Record::Decided { txn, outcome: Outcome::Abort }, out);
            self.release(txn, Outcome::Abort, out);
        }
    }

    /// Forced, since others may act on the outcome as soon as this node tells it.
    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.force(Record::Decided { txn, outcome }, out);
        self.release(txn, outcome, out);
    }

    fn release(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
        self.store.unlock(txn);
    }

    fn finish(&mut self, txn: Txn, outcome: Outcome) {
        if let Some(Phase::InDoubt(doubt)) = self.transfers.remove(&txn)
            && outcome == Outcome::Commit
        {
            self.store.ledger.install(txn, &doubt.after);
            if self.config.bug == Bug::CommitAppliedTwice {
                self.stale_parts.insert(txn, doubt.part);
            }
        }
    }

    fn advance_mark(&mut self, mark: Txn, out: &mut Effects<Self>) {
        if mark > self.mark {
            // Forced: once this node has answered that it does not know a transfer below the mark,
            // it must never vote on it.
            self.force(Record::Mark(mark), out);
        }
    }

    fn outcome(&self, txn: Txn) -> Option<Outcome> {
        let adopted = self.adopted.contains(&txn).then_some(Outcome::Commit);
        adopted.or(self.decided.get(&txn).copied())
    }

    /// A transfer that awaits its locks may vote even if the mark has since passed it.
    fn may_still_vote(&self, txn: Txn) -> bool {
        match self.transfers.get(&txn) {
            Some(phase) => matches!(phase, Phase::AwaitingLocks(_)),
            None => txn >= self.mark && self.outcome(txn).is_none(),
        }
    }

    fn doubt(&self, txn: Txn) -> Option<&Doubt> {
        match self.transfers.get(&txn)? {
            Phase::InDoubt(doubt) => Some(doubt),
            Phase::AwaitingLocks(_) => None,
        }
    }

    fn in_doubt(&self) -> impl Iterator<Item = (Txn, &Doubt)> {
        self.transfers.keys().filter_map(|&txn| Some((txn, self.doubt(txn)?)))
    }
}
