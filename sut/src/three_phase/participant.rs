//! A participant in three-phase commit: it locks, votes, and logs and applies the decision.
//! Between its yes and the decision, a [`Doubt`] speaks for it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::doubt::{Doubt, Input};
use super::{Message, Timer};
use crate::bank::{Account, Change, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::Store;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    config: Config,
    store: Store,
    awaiting_locks: BTreeMap<Txn, Part>,
    prepared: BTreeMap<Txn, Part>,
    /// One for each prepared transfer. Unlike those, they do not outlive a crash.
    doubts: BTreeMap<Txn, Doubt>,
    /// Kept down to the mark, below which nobody is in doubt and no prepare is accepted.
    decided: BTreeMap<Txn, Outcome>,
    mark: Txn,
}

/// This node's part in a transfer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Part {
    changes: Vec<Change>,
    /// The coordinator, then the participants.
    order: Vec<NodeId>,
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
        match *self {
            Self::Ledger(_) | Self::Opened(_) | Self::Mark(_) => None,
            Self::Prepared { txn, .. } | Self::Decided { txn, .. } => Some(txn),
        }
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
            Record::Prepared { txn, part } => drop(self.prepared.insert(txn, part)),
            Record::Decided { txn, outcome } => {
                if let (Some(part), Outcome::Commit) = (self.prepared.remove(&txn), outcome) {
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
        let mut records = vec![Record::Ledger(self.store.ledger.clone()), Record::Mark(self.mark)];
        for (&txn, &outcome) in &self.decided {
            records.push(Record::Decided { txn, outcome });
        }
        for (&txn, part) in &self.prepared {
            records.push(Record::Prepared { txn, part: part.clone() });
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
                out.reply(self.store.inspect(self.in_doubt()));
            }
            Event::Request(request) => out.reply(request.misdirected()),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(Timer::Overdue(txn)) if self.awaiting_locks.contains_key(&txn) => {
                self.refuse(txn, out);
            }
            Event::Timer(Timer::Overdue(txn)) => self.on_input(txn, Input::Overdue, out),
            Event::Timer(Timer::Redial(txn)) => self.on_input(txn, Input::Redial, out),
            Event::Timer(Timer::Read(txn)) => self.store.end_read(txn),
            Event::Disconnected(node) => {
                for txn in self.in_doubt() {
                    self.on_input(txn, Input::Disconnected(node.clone()), out);
                }
            }
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.vote(txn, out);
        }
    }
}

impl Participant {
    pub fn new(config: Config) -> Self {
        let (store, awaiting_locks, prepared, doubts, decided) = Default::default();
        Self { config, store, awaiting_locks, prepared, doubts, decided, mark: 0 }
    }

    fn recover(&mut self, out: &mut Effects<Self>) {
        for (&txn, part) in &self.prepared {
            self.store.restore_locks(txn, &part.changes);
            self.doubts.insert(txn, Doubt::recovering(txn, &part.order, &self.config, out));
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        let txn = message.subject();
        match message {
            Message::Read(read) => self.store.on_read(from, read, out),
            Message::Prepare { changes, order, mark, .. } => {
                self.advance_mark(mark, out);
                self.on_prepare(txn, &from, Part { changes, order }, out);
            }
            Message::Commit { .. } => self.on_decision(txn, Outcome::Commit, &from, out),
            Message::Abort { .. } => self.on_decision(txn, Outcome::Abort, &from, out),
            Message::Ping { .. } if self.may_still_vote(txn) => {
                out.send(&from, Message::Undecided { txn });
            }
            message if message.is_question() && !self.prepared.contains_key(&txn) => {
                if self.may_still_vote(txn) {
                    // The asker will act on this answer, so a later prepare must get a no.
                    self.refuse(txn, out);
                }
                if let Some(&outcome) = self.decided.get(&txn) {
                    out.send(&from, Message::decision(txn, outcome));
                }
            }
            message => self.on_input(txn, Input::Message(from, message), out),
        }
    }

    fn on_prepare(&mut self, txn: Txn, from: &NodeId, part: Part, out: &mut Effects<Self>) {
        if self.decided.get(&txn) == Some(&Outcome::Abort) {
            out.send(from, Message::No { txn });
        } else if self.may_still_vote(txn)
            && !self.awaiting_locks.contains_key(&txn)
            && part.order.first() == Some(from)
        {
            self.store.request_locks(txn, &part.changes);
            self.awaiting_locks.insert(txn, part);
            out.set_timer(Timer::Overdue(txn), Wait::HALF_TIMEOUT);
        }
    }

    fn vote(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let Some(part) = self.awaiting_locks.get(&txn).cloned() else {
            return;
        };
        if !self.store.ledger.allows(&part.changes) {
            return self.refuse(txn, out);
        }
        self.awaiting_locks.remove(&txn);
        // Forced before the vote: a yes is a promise to commit if told, whatever happens here.
        self.force(Record::Prepared { txn, part: part.clone() }, out);
        out.announce(Announcement::Vote { txn, value: Vote::Yes });
        self.doubts.insert(txn, Doubt::uncertain(txn, &part.order, &self.config, out));
        out.send(&part.order[0], Message::Yes { txn });
    }

    /// Aborts a transfer that has had no yes, and votes no if the vote has been asked for.
    fn refuse(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let part = self.awaiting_locks.remove(&txn);
        if part.is_some() {
            out.announce(Announcement::Vote { txn, value: Vote::No });
        }
        self.decide(txn, Outcome::Abort, out);
        out.broadcast(part.iter().map(|part| &part.order[0]), Message::No { txn });
    }

    fn on_input(&mut self, txn: Txn, input: Input, out: &mut Effects<Self>) {
        if let Some(doubt) = self.doubts.get_mut(&txn)
            && let Some(outcome) = doubt.step(input, out)
        {
            let others: Vec<_> = doubt.others().cloned().collect();
            self.decide(txn, outcome, out);
            // Sent once: whoever misses it asks.
            out.broadcast(&others, Message::decision(txn, outcome));
        }
    }

    fn on_decision(&mut self, txn: Txn, outcome: Outcome, from: &NodeId, out: &mut Effects<Self>) {
        if self.prepared.contains_key(&txn)
            || (outcome == Outcome::Abort && self.may_still_vote(txn))
        {
            self.decide(txn, outcome, out);
        }
        // Follows the force: once acknowledged, the coordinator may forget.
        out.send(from, Message::Ack { txn });
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        // Forced before anyone hears of it: a total failure that leaves no decision aborts.
        self.force(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
        out.cancel_timer(Timer::Redial(txn));
        self.awaiting_locks.remove(&txn);
        self.doubts.remove(&txn);
        self.store.unlock(txn);
    }

    fn advance_mark(&mut self, mark: Txn, out: &mut Effects<Self>) {
        if mark > self.mark {
            // Not forced: a log that loses the mark still holds the outcomes below it.
            self.write(Record::Mark(mark), out);
        }
    }

    fn may_still_vote(&self, txn: Txn) -> bool {
        txn >= self.mark && !self.prepared.contains_key(&txn) && !self.decided.contains_key(&txn)
    }

    fn in_doubt(&self) -> Vec<Txn> {
        self.prepared.keys().copied().collect()
    }
}
