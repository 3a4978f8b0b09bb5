//! A participant in Paxos Commit: it locks, and proposes its own vote in ballot 0.
//! Left in doubt, it needs neither the leader nor its peers: it takes over and asks the acceptors.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::proposer::{Choice, Proposer, Round};
use super::{Message, Roster, Timer};
use crate::bank::{Account, Change, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::Store;

/// The first participant takes over after this many timeouts, and each next one a timeout later.
const FIRST_TAKEOVER: u32 = 2;
const LAST_TAKEOVER: u32 = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    name: NodeId,
    store: Store,
    awaiting_locks: BTreeMap<Txn, Part>,
    in_doubt: BTreeMap<Txn, Part>,
    /// Outcomes at or above the low-water mark, so that a late prepare cannot get a second vote.
    outcomes: BTreeMap<Txn, Outcome>,
    mark: Txn,
    proposer: Proposer,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Part {
    changes: Vec<Change>,
    roster: Roster,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Prepared(Txn, Part),
    Decided(Txn, Outcome),
    Round(Round),
    Mark(Txn),
    Opened(Vec<Account>),
    Ledger(Ledger),
}

impl From<Round> for Record {
    fn from(round: Round) -> Self {
        Self::Round(round)
    }
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Prepared(txn, _) | Self::Decided(txn, _) => Some(*txn),
            Self::Round(_) | Self::Mark(_) | Self::Opened(_) | Self::Ledger(_) => None,
        }
    }
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Prepared(txn, part) => drop(self.in_doubt.insert(txn, part)),
            Record::Decided(txn, outcome) => {
                if let (Some(part), Outcome::Commit) = (self.in_doubt.remove(&txn), outcome) {
                    self.store.ledger.apply(txn, &part.changes);
                }
                self.outcomes.insert(txn, outcome);
            }
            Record::Round(round) => self.proposer.round = round,
            Record::Mark(mark) => {
                self.outcomes = self.outcomes.split_off(&mark);
                self.mark = mark;
            }
            Record::Opened(accounts) => self.store.ledger.open(&accounts),
            Record::Ledger(ledger) => self.store.ledger = ledger,
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let ledger = Record::Ledger(self.store.ledger.clone());
        let mut records = vec![ledger, Record::Mark(self.mark), self.proposer.round.into()];
        records.extend(self.outcomes.iter().map(|(&txn, &outcome)| Record::Decided(txn, outcome)));
        records
            .extend(self.in_doubt.iter().map(|(&txn, part)| Record::Prepared(txn, part.clone())));
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Request(Request::Setup { accounts }) => {
                self.force(Record::Opened(accounts), out);
                out.reply(Reply::Ready);
            }
            Event::Request(Request::Inspect) => {
                out.reply(self.store.inspect(self.in_doubt.keys().copied().collect()))
            }
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Read(txn)) => self.store.end_read(txn),
            Event::Start => {
                for (txn, part) in self.in_doubt.clone() {
                    self.store.restore_locks(txn, &part.changes);
                    self.propose_yes(txn, part.roster, out);
                }
            }
            Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.vote(txn, out);
        }
    }
}

impl Participant {
    pub fn new(config: Config) -> Self {
        Self { proposer: Proposer::new(&config), name: config.name, ..Self::default() }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::Prepare { txn, changes, roster, mark } => {
                if mark > self.mark {
                    // Not forced: a log without the mark still has the outcomes below it.
                    self.write(Record::Mark(mark), out);
                }
                self.on_prepare(txn, Part { changes, roster }, out);
            }
            Message::Commit { txn } | Message::Abort { txn } => {
                let commit = matches!(message, Message::Commit { .. });
                self.learn(txn, if commit { Outcome::Commit } else { Outcome::Abort }, out);
                // Sent only once the decision is on disk: when all have acknowledged, the acceptors
                // may forget.
                out.send(&from, Message::Ack { txn });
            }
            Message::Chosen { txn, outcome } => self.learn(txn, outcome, out),
            Message::Read(read) => self.store.on_read(from, read, out),
            answer => {
                if let Some(choice) = self.proposer.on_message(from, answer, out) {
                    self.finish_takeover(&choice, out);
                }
            }
        }
    }

    fn on_prepare(&mut self, txn: Txn, part: Part, out: &mut Effects<Self>) {
        if self.has_not_voted(txn) && !self.awaiting_locks.contains_key(&txn) {
            self.store.request_locks(txn, &part.changes);
            self.awaiting_locks.insert(txn, part);
            out.set_timer(Timer::Overdue(txn), Wait::HALF_TIMEOUT);
        }
    }

    fn vote(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.awaiting_locks.remove(&txn) {
            Some(part) if self.store.ledger.allows(&part.changes) => {
                let roster = part.roster.clone();
                // Forced first: once a majority holds this yes, the transfer can commit without us.
                self.force(Record::Prepared(txn, part), out);
                out.announce(Announcement::Vote { txn, value: Vote::Yes });
                self.propose_yes(txn, roster, out);
            }
            Some(part) => self.refuse(txn, &part.roster, out),
            None => {}
        }
    }

    fn propose_yes(&self, txn: Txn, roster: Roster, out: &mut Effects<Self>) {
        let turn =
            (FIRST_TAKEOVER..LAST_TAKEOVER).zip(&roster.participants).find(|it| *it.1 == self.name);
        out.set_timer(Timer::Overdue(txn), Wait::timeouts(turn.map_or(LAST_TAKEOVER, |it| it.0)));
        out.broadcast(&roster.quorum.clone(), Message::Yes { txn, roster, mark: self.mark });
    }

    fn refuse(&mut self, txn: Txn, roster: &Roster, out: &mut Effects<Self>) {
        out.announce(Announcement::Vote { txn, value: Vote::No });
        self.decide(txn, Outcome::Abort, out);
        out.send(&roster.leader, Message::No { txn });
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(part) = self.awaiting_locks.remove(&txn) {
            self.refuse(txn, &part.roster, out);
        } else if let Some(part) = self.in_doubt.get(&txn) {
            out.announce(Announcement::State { txn, value: "in-doubt" });
            self.proposer.take_over(txn, &part.roster.participants, self.mark, out);
        }
    }

    fn finish_takeover(&mut self, &Choice { txn, outcome, .. }: &Choice, out: &mut Effects<Self>) {
        if let Some(Part { roster, .. }) = self.in_doubt.get(&txn).cloned() {
            self.decide(txn, outcome, out);
            let peers = roster.participants.iter().filter(|node| **node != self.name);
            out.broadcast(peers.chain([&roster.leader]), Message::Chosen { txn, outcome });
        }
    }

    /// An abort is logged even before its prepare arrives. Otherwise that prepare could leave this
    /// node in doubt about a transfer that the acceptors have forgotten.
    fn learn(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        if self.in_doubt.contains_key(&txn) || outcome == Outcome::Abort && self.has_not_voted(txn)
        {
            self.decide(txn, outcome, out);
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.force(Record::Decided(txn, outcome), out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
        self.awaiting_locks.remove(&txn);
        self.proposer.stop(txn);
        self.store.unlock(txn);
    }

    fn has_not_voted(&self, txn: Txn) -> bool {
        txn >= self.mark && !self.in_doubt.contains_key(&txn) && !self.outcomes.contains_key(&txn)
    }
}
