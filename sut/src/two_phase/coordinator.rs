//! The coordinator of two-phase commit: it gathers votes, decides, and resends the decision
//! until all have acknowledged it. It also moves the low-water mark that lets everyone forget.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Message;
use crate::bank::reads::{Expiry, Reader};
use crate::client::{self, Leg, Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Wait,
};

/// How many ended transfers stay above the mark. A request overtaken by more may be turned away.
pub(super) const REMEMBERED: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    config: Config,
    active: BTreeMap<Txn, Phase>,
    /// Kept down to the mark, so that a repeated request is answered and not run again.
    ended: BTreeMap<Txn, Outcome>,
    mark: Txn,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Voting { participants: BTreeSet<NodeId>, yes: BTreeSet<NodeId> },
    Decided { outcome: Outcome, unacknowledged: BTreeSet<NodeId> },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Started { txn: Txn, participants: BTreeSet<NodeId> },
    Decided { txn: Txn, outcome: Outcome, participants: BTreeSet<NodeId> },
    Ended { txn: Txn, outcome: Outcome },
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Started { txn, .. } | Self::Decided { txn, .. } | Self::Ended { txn, .. } => {
                Some(*txn)
            }
            Self::Mark(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// Votes or acknowledgements are overdue.
    Silence(Txn),
    Read(Txn),
}

impl From<Expiry> for Timer {
    fn from(Expiry(txn): Expiry) -> Self {
        Self::Read(txn)
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn new(config: Config) -> Self {
        Self {
            config,
            active: BTreeMap::new(),
            ended: BTreeMap::new(),
            mark: 0,
            reader: Reader::default(),
        }
    }

    fn replay(&mut self, record: Record) {
        match record {
            Record::Started { txn, participants } => {
                self.active.insert(txn, Phase::Voting { participants, yes: BTreeSet::new() });
            }
            Record::Decided { txn, outcome, participants } => {
                self.active.insert(txn, Phase::Decided { outcome, unacknowledged: participants });
            }
            Record::Ended { txn, outcome } => {
                self.active.remove(&txn);
                self.ended.insert(txn, outcome);
            }
            Record::Mark(mark) => {
                self.mark = mark;
                self.ended = self.ended.split_off(&mark);
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let ended = self.ended.iter().map(|(&txn, &outcome)| Record::Ended { txn, outcome });
        let active = self.active.iter().map(|(&txn, phase)| match phase.clone() {
            Phase::Voting { participants, .. } => Record::Started { txn, participants },
            Phase::Decided { outcome, unacknowledged } => {
                Record::Decided { txn, outcome, participants: unacknowledged }
            }
        });
        [Record::Mark(self.mark)].into_iter().chain(ended).chain(active).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.recover(out),
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.misdirected()),
            Event::Message(from, message) => match message {
                Message::Yes { txn } => self.on_yes(txn, from, out),
                Message::No { txn } => self.decide(txn, Outcome::Abort, out),
                Message::Ack { txn } => self.on_ack(txn, &from, out),
                Message::Ask { txn } => self.on_ask(txn, &from, out),
                Message::Read(message) => self.reader.on_message(from, message, out),
                _ => {}
            },
            Event::Timer(Timer::Silence(txn)) => self.on_silence(txn, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Disconnected(_) => {}
        }
    }
}

impl Coordinator {
    fn recover(&mut self, out: &mut Effects<Self>) {
        for (txn, phase) in self.active.clone() {
            match phase {
                Phase::Voting { .. } => self.decide(txn, Outcome::Abort, out),
                Phase::Decided { outcome, .. } => {
                    out.announce(Announcement::Decide { txn, value: outcome });
                    self.send_decision(txn, out);
                }
            }
        }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        if let Some(outcome) = self.outcome(txn) {
            return out.reply(reply(txn, outcome));
        }
        if self.active.contains_key(&txn) {
            return;
        }
        if txn < self.mark {
            // Not a failure: this may be a copy of a request that committed long ago.
            return out.reply(Reply::unknown(txn, "the request is too old"));
        }
        let parts = client::parts(legs);
        let participants: BTreeSet<_> = parts.keys().cloned().collect();
        if participants.is_empty() || !participants.is_subset(&self.config.peers) {
            return out.reply(Reply::failed(txn, "the legs must name known participants"));
        }
        self.force(Record::Started { txn, participants: participants.clone() }, out);
        for (node, changes) in parts {
            let participants = participants.clone();
            out.send(&node, Message::Prepare { txn, changes, participants, mark: self.mark });
        }
        out.set_timer(Timer::Silence(txn), Wait::TIMEOUT);
    }

    fn on_yes(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::Voting { participants, yes }) = self.active.get_mut(&txn) {
            yes.insert(from);
            if participants.is_subset(yes) {
                self.decide(txn, Outcome::Commit, out);
            }
        }
    }

    fn on_silence(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.active.get(&txn) {
            Some(Phase::Voting { .. }) => self.decide(txn, Outcome::Abort, out),
            Some(Phase::Decided { .. }) => self.send_decision(txn, out),
            None => {}
        }
    }

    /// Does nothing once the vote is over.
    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        let Some(Phase::Voting { participants, .. }) = self.active.get(&txn) else {
            return;
        };
        // The commit point: forced before anyone hears of it, since a restart without it aborts.
        self.force(Record::Decided { txn, outcome, participants: participants.clone() }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        self.send_decision(txn, out);
        out.reply(reply(txn, outcome));
    }

    fn send_decision(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Decided { outcome, unacknowledged }) = self.active.get(&txn) {
            out.broadcast(unacknowledged, Message::decision(txn, *outcome));
            out.set_timer(Timer::Silence(txn), Wait::TIMEOUT);
        }
    }

    fn on_ack(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        let Some(Phase::Decided { outcome, unacknowledged }) = self.active.get_mut(&txn) else {
            return;
        };
        unacknowledged.remove(from);
        if unacknowledged.is_empty() {
            // Not forced: losing it only makes the next life resend the decision.
            let record = Record::Ended { txn, outcome: *outcome };
            out.write(record.clone());
            self.replay(record);
            out.cancel_timer(Timer::Silence(txn));
            self.advance_mark(out);
        }
    }

    fn on_ask(&self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        let outcome = match self.active.get(&txn) {
            Some(Phase::Voting { .. }) => None,
            // A commit is forgotten only when nobody can be in doubt about it.
            _ => Some(self.outcome(txn).unwrap_or(Outcome::Abort)),
        };
        out.send(from, Message::Answer { txn, outcome });
    }

    /// Moves the mark in strides, since each move costs a force, and never past an active transfer.
    fn advance_mark(&mut self, out: &mut Effects<Self>) {
        if self.ended.len() < 2 * REMEMBERED {
            return;
        }
        let oldest_active = self.active.keys().next().copied().unwrap_or(Txn::MAX);
        let oldest_kept = self.ended.keys().nth_back(REMEMBERED - 1).copied().unwrap_or(0);
        let mark = oldest_active.min(oldest_kept);
        if self.ended.range(..mark).nth(REMEMBERED / 2).is_some() {
            // Forced before a prepare carries it: participants forget what lies below.
            self.force(Record::Mark(mark), out);
        }
    }

    fn outcome(&self, txn: Txn) -> Option<Outcome> {
        match self.active.get(&txn) {
            Some(Phase::Decided { outcome, .. }) => Some(*outcome),
            _ => self.ended.get(&txn).copied(),
        }
    }

    /// Changes state through the record, so that recovery cannot arrive at a different one.
    fn force(&mut self, record: Record, out: &mut Effects<Self>) {
        out.force(record.clone());
        self.replay(record);
    }
}

fn reply(txn: Txn, outcome: Outcome) -> Reply {
    match outcome {
        Outcome::Commit => Reply::Committed { txn },
        Outcome::Abort => Reply::failed(txn, "aborted"),
    }
}
