//! The first leader of every transfer: it asks for votes, learns what the acceptors chose, and
//! tells the participants. It decides nothing itself: its log serves to move the low-water mark.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::proposer::{Proposer, Round};
use super::{Ballot, Message, Roster, Timer};
use crate::client::{Leg, Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Wait,
};
use crate::role::reads::Reader;
use crate::role::{ActiveTransfer, TransferTable};

/// How many outcomes stay above the low-water mark. It moves once there are twice as many.
pub(super) const KEPT_OUTCOMES: usize = 512;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Leader {
    config: Config,
    table: TransferTable<Phase>,
    /// Where votes go: the majority that was last seen to answer.
    quorum: BTreeSet<NodeId>,
    proposer: Proposer,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Phase {
    /// `accepted` are the acceptors that hold every yes in ballot 0.
    Choosing {
        participants: BTreeSet<NodeId>,
        accepted: BTreeSet<NodeId>,
    },
    Telling {
        outcome: Outcome,
        unacknowledged: BTreeSet<NodeId>,
    },
}

impl ActiveTransfer for Phase {
    fn outcome(&self) -> Option<Outcome> {
        match *self {
            Self::Telling { outcome, .. } => Some(outcome),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Open(Txn, Phase),
    Finished(Txn, Outcome),
    Mark(Txn),
    Round(Round),
}

impl From<Round> for Record {
    fn from(round: Round) -> Self {
        Self::Round(round)
    }
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Open(txn, _) | Self::Finished(txn, _) => Some(*txn),
            Self::Mark(_) | Self::Round(_) => None,
        }
    }
}

impl Machine for Leader {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Open(txn, phase) => drop(self.table.active.insert(txn, phase)),
            Record::Finished(txn, outcome) => self.table.end(txn, outcome),
            Record::Mark(mark) => self.table.forget_below(mark),
            Record::Round(round) => self.proposer.round = round,
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let mut records = vec![Record::Mark(self.table.mark()), self.proposer.round.into()];
        let ended = self.table.ended().iter();
        records.extend(ended.map(|(&txn, &outcome)| Record::Finished(txn, outcome)));
        let open = self.table.active.iter();
        records.extend(open.map(|(&txn, phase)| Record::Open(txn, phase.clone())));
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(other) => out.reply(other.wrong_role()),
            Event::Timer(Timer::Overdue(txn)) => self.proceed(txn, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Start => {
                for txn in self.table.active_txns() {
                    self.proceed(txn, out);
                }
            }
            Event::Disconnected(_) => {}
        }
    }
}

impl Leader {
    pub fn new(config: Config) -> Self {
        let proposer = Proposer::new(&config);
        Self { config, quorum: proposer.first_quorum(), proposer, ..Self::default() }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let Some(parts) = self.table.admit(txn, legs, &self.config.peers, out) else {
            return;
        };
        let participants: BTreeSet<_> = parts.keys().cloned().collect();
        let roster = Roster {
            leader: self.config.name.clone(),
            participants: participants.clone(),
            quorum: self.quorum.clone(),
        };
        // Forced before anyone prepares, or a restart could move the mark past a transfer in doubt.
        let phase = Phase::Choosing { participants, accepted: BTreeSet::new() };
        self.force(Record::Open(txn, phase), out);
        for (node, changes) in parts {
            let roster = roster.clone();
            out.send(&node, Message::Prepare { txn, changes, roster, mark: self.table.mark() });
        }
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        match message {
            Message::Accepted { txn, ballot } if ballot == Ballot::default() => {
                if let Some(Phase::Choosing { accepted, .. }) = self.table.active.get_mut(&txn) {
                    accepted.insert(from);
                    if accepted.len() >= self.proposer.majority() {
                        self.learn(txn, Outcome::Commit, out);
                    }
                }
            }
            Message::No { txn } => self.learn(txn, Outcome::Abort, out),
            Message::Chosen { txn, outcome } => self.learn(txn, outcome, out),
            Message::Ack { txn } => self.on_ack(txn, &from, out),
            Message::Read(read) => self.reader.on_message(from, read, out),
            answer => {
                if let Some(choice) = self.proposer.on_message(from, answer, out) {
                    self.quorum = choice.quorum;
                    self.learn(choice.txn, choice.outcome, out);
                }
            }
        }
    }

    /// Resends the decision, or runs a ballot to find it. The leader may not simply abort: every
    /// yes may have been chosen.
    fn proceed(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.table.active.get(&txn) {
            Some(Phase::Choosing { participants, .. }) => {
                self.proposer.take_over(txn, participants, self.table.mark(), out);
            }
            Some(Phase::Telling { outcome, unacknowledged }) => {
                let decision = match outcome {
                    Outcome::Commit => Message::Commit { txn },
                    Outcome::Abort => Message::Abort { txn },
                };
                out.broadcast(unacknowledged, decision);
                out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
            }
            None => {}
        }
    }

    fn learn(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        let Some(Phase::Choosing { participants, .. }) = self.table.active.get(&txn) else {
            return;
        };
        // Not forced: without it, a restart runs a ballot, and the acceptors give the same outcome.
        let phase = Phase::Telling { outcome, unacknowledged: participants.clone() };
        self.write(Record::Open(txn, phase), out);
        out.announce(Announcement::Decide { txn, value: outcome });
        self.proposer.stop(txn);
        self.proceed(txn, out);
        out.reply(Reply::decided(txn, outcome));
    }

    fn on_ack(&mut self, txn: Txn, from: &NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::Telling { outcome, unacknowledged }) = self.table.active.get_mut(&txn)
            && unacknowledged.remove(from)
            && unacknowledged.is_empty()
        {
            let record = Record::Finished(txn, *outcome);
            self.write(record, out);
            out.cancel_timer(Timer::Overdue(txn));
            self.raise_mark(out);
        }
    }

    fn raise_mark(&mut self, out: &mut Effects<Self>) {
        if self.table.ended().len() > 2 * KEPT_OUTCOMES
            && let Some(&mark) = self.table.ended().keys().nth_back(KEPT_OUTCOMES)
            && self.table.active.range(..mark).next().is_none()
        {
            // Forced before a message carries the mark: acceptors never again answer for transfers
            // below it.
            self.force(Record::Mark(mark), out);
        }
    }
}
