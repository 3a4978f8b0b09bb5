//! A participant in two-phase commit: it locks, votes, and follows the decision.
//! In doubt it never decides alone, but asks the coordinator and its peers until one knows.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Message;
use crate::bank::reads::Expiry;
use crate::bank::{Account, Change, Ledger, Store};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    config: Config,
    store: Store,
    transfers: BTreeMap<Txn, Phase>,
    /// Kept down to the mark: without its outcome, a commit would look like a vote never cast.
    decided: BTreeMap<Txn, Outcome>,
    mark: Txn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    AwaitingLocks(Part),
    InDoubt(Part),
}

/// This node's part in a transfer, and whom to ask about the outcome.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Part {
    changes: Vec<Change>,
    coordinator: NodeId,
    participants: BTreeSet<NodeId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Ledger(Ledger),
    Opened(Vec<Account>),
    Prepared { txn: Txn, part: Part },
    Decided { txn: Txn, outcome: Outcome },
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Prepared { txn, .. } | Self::Decided { txn, .. } => Some(*txn),
            Self::Ledger(_) | Self::Opened(_) | Self::Mark(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// The locks or the decision are overdue.
    Overdue(Txn),
    Read(Txn),
}

impl From<Expiry> for Timer {
    fn from(Expiry(txn): Expiry) -> Self {
        Self::Read(txn)
    }
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn new(config: Config) -> Self {
        Self {
            config,
            store: Store::default(),
            transfers: BTreeMap::new(),
            decided: BTreeMap::new(),
            mark: 0,
        }
    }

    fn replay(&mut self, record: Record) {
        match record {
            Record::Ledger(ledger) => self.store.ledger = ledger,
            Record::Opened(accounts) => self.store.ledger.open(&accounts),
            Record::Prepared { txn, part } => {
                self.transfers.insert(txn, Phase::InDoubt(part));
            }
            Record::Decided { txn, outcome } => {
                if let Some(Phase::InDoubt(part)) = self.transfers.remove(&txn)
                    && outcome == Outcome::Commit
                {
                    self.store.ledger.apply(txn, &part.changes);
                }
                self.decided.insert(txn, outcome);
            }
            Record::Mark(mark) => {
                self.mark = mark;
                self.decided = self.decided.split_off(&mark);
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let decided = self.decided.iter().map(|(&txn, &outcome)| Record::Decided { txn, outcome });
        let prepared =
            self.in_doubt().map(|(txn, part)| Record::Prepared { txn, part: part.clone() });
        let base = [Record::Ledger(self.store.ledger.clone()), Record::Mark(self.mark)];
        base.into_iter().chain(decided).chain(prepared).collect()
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
                out.reply(self.store.ledger.inspect(in_doubt));
            }
            Event::Request(request) => out.reply(request.misdirected()),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Read(txn)) => self.store.end_read(txn),
            Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.on_locked(txn, out);
        }
    }
}

impl Participant {
    fn recover(&mut self, out: &mut Effects<Self>) {
        for (txn, phase) in self.transfers.clone() {
            if let Phase::InDoubt(part) = phase {
                self.store.restore_locks(txn, &part.changes);
                self.ask(txn, &part, out);
            }
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::Prepare { txn, changes, participants, mark } => {
                self.advance_mark(mark, out);
                self.on_prepare(txn, Part { changes, coordinator: from, participants }, out);
            }
            Message::Commit { txn } => self.on_decision(txn, Outcome::Commit, &from, out),
            Message::Abort { txn } => self.on_decision(txn, Outcome::Abort, &from, out),
            Message::Ask { txn } => self.on_ask(txn, &from, out),
            Message::Answer { txn, outcome: Some(outcome) } if self.is_in_doubt(txn) => {
                self.decide(txn, outcome, out);
            }
            Message::Read(message) => self.store.on_read(from, message, out),
            _ => {}
        }
    }

    fn on_prepare(&mut self, txn: Txn, part: Part, out: &mut Effects<Self>) {
        match (self.transfers.get(&txn), self.decided.get(&txn)) {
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
        // Forced before the vote: a yes is a promise to commit if told, whatever happens here.
        self.force(Record::Prepared { txn, part }, out);
        out.announce(Announcement::Vote { txn, value: Vote::Yes });
        out.send(&coordinator, Message::Yes { txn });
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
    }

    fn vote_no(&mut self, txn: Txn, part: &Part, out: &mut Effects<Self>) {
        out.announce(Announcement::Vote { txn, value: Vote::No });
        self.decide(txn, Outcome::Abort, out);
        out.send(&part.coordinator, Message::No { txn });
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.transfers.get(&txn).cloned() {
            Some(Phase::AwaitingLocks(part)) => self.vote_no(txn, &part, out),
            Some(Phase::InDoubt(part)) => self.ask(txn, &part, out),
            None => {}
        }
    }

    fn ask(&self, txn: Txn, part: &Part, out: &mut Effects<Self>) {
        out.announce(Announcement::State { txn, value: "in-doubt" });
        out.send(&part.coordinator, Message::Ask { txn });
        let peers = part.participants.iter().filter(|node| **node != self.config.name);
        out.broadcast(peers, Message::Ask { txn });
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
    }

    fn on_ask(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if self.may_still_vote(txn) {
            // The asker will act on this answer, so a later prepare must get a no.
            self.decide(txn, Outcome::Abort, out);
        }
        let outcome = self.decided.get(&txn).copied();
        out.send(from, Message::Answer { txn, outcome });
    }

    fn on_decision(&mut self, txn: Txn, outcome: Outcome, from: &NodeId, out: &mut Effects<Self>) {
        if self.is_in_doubt(txn) || (outcome == Outcome::Abort && self.may_still_vote(txn)) {
            self.decide(txn, outcome, out);
        }
        // Follows the force: once acknowledged, the coordinator may forget.
        out.send(from, Message::Ack { txn });
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.force(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
        self.store.unlock(txn);
    }

    fn advance_mark(&mut self, mark: Txn, out: &mut Effects<Self>) {
        if mark > self.mark {
            // Not forced: a log that loses the mark still holds the outcomes below it.
            out.write(Record::Mark(mark));
            self.replay(Record::Mark(mark));
        }
    }

    fn may_still_vote(&self, txn: Txn) -> bool {
        txn >= self.mark && !self.is_in_doubt(txn) && !self.decided.contains_key(&txn)
    }

    fn is_in_doubt(&self, txn: Txn) -> bool {
        matches!(self.transfers.get(&txn), Some(Phase::InDoubt(_)))
    }

    fn in_doubt(&self) -> impl Iterator<Item = (Txn, &Part)> {
        self.transfers.iter().filter_map(|(&txn, phase)| match phase {
            Phase::InDoubt(part) => Some((txn, part)),
            Phase::AwaitingLocks(_) => None,
        })
    }

    /// Changes state through the record, so that recovery cannot arrive at a different one.
    fn force(&mut self, record: Record, out: &mut Effects<Self>) {
        out.force(record.clone());
        self.replay(record);
    }
}
