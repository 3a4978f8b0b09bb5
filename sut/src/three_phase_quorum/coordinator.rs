//! The coordinator of quorum three-phase commit: it gathers votes, and from its precommit on is one
//! site among the others. It resends the decision until all have it. Then the mark may pass it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::doubt::{Doubt, Site, Standing};
use super::{Message, Timer};
use crate::client::{Leg, Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Wait,
};
use crate::role::reads::Reader;
use crate::role::{Active, Table};
use crate::three_phase::coordinator::{VOTE_WAIT, next_mark, participants};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    config: Config,
    table: Table<Transfer>,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Transfer {
    /// This node, then the participants.
    sites: Vec<NodeId>,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// No precommit exists anywhere, so this node may abort without a quorum.
    Voting {
        awaited: BTreeSet<NodeId>,
    },
    InDoubt(Doubt),
    Decided {
        outcome: Outcome,
        unacknowledged: BTreeSet<NodeId>,
    },
}

impl Active for Transfer {
    fn outcome(&self) -> Option<Outcome> {
        match self.phase {
            Phase::Decided { outcome, .. } => Some(outcome),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Started { txn: Txn, sites: Vec<NodeId> },
    Stands { txn: Txn, standing: Standing },
    Decided { txn: Txn, outcome: Outcome },
    Ended { txn: Txn, outcome: Outcome },
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match *self {
            Self::Mark(_) => None,
            Self::Started { txn, .. }
            | Self::Stands { txn, .. }
            | Self::Decided { txn, .. }
            | Self::Ended { txn, .. } => Some(txn),
        }
    }
}

impl Site for Coordinator {
    fn record(txn: Txn, standing: Standing) -> Record {
        Record::Stands { txn, standing }
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Started { txn, sites } => {
                let awaited = participants(&sites);
                self.table.active.insert(txn, Transfer { sites, phase: Phase::Voting { awaited } });
            }
            Record::Stands { txn, standing } => {
                if let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) {
                    let mut doubt = Doubt::new(txn, sites.clone(), &self.config.name);
                    doubt.standing = standing;
                    *phase = Phase::InDoubt(doubt);
                }
            }
            Record::Decided { txn, outcome } => {
                if let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) {
                    *phase = Phase::Decided { outcome, unacknowledged: participants(sites) };
                }
            }
            Record::Ended { txn, outcome } => self.table.end(txn, outcome),
            Record::Mark(mark) => self.table.forget_below(mark),
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let mut records = vec![Record::Mark(self.table.mark())];
        let ended = self.table.ended().iter();
        records.extend(ended.map(|(&txn, &outcome)| Record::Ended { txn, outcome }));
        for (&txn, Transfer { sites, phase }) in &self.table.active {
            records.push(Record::Started { txn, sites: sites.clone() });
            records.extend(match phase {
                Phase::Voting { .. } => None,
                Phase::InDoubt(doubt) => Some(Self::record(txn, doubt.standing)),
                &Phase::Decided { outcome, .. } => Some(Record::Decided { txn, outcome }),
            });
        }
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => {
                for txn in self.table.active_txns() {
                    if let Some(value) = self.table.outcome(txn) {
                        out.announce(Announcement::Decide { txn, value });
                    }
                    self.on_overdue(txn, out);
                }
            }
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.misdirected()),
            Event::Message(from, Message::Read(read)) => self.reader.on_message(from, read, out),
            Event::Message(from, message) => self.on_message(&from, message, out),
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Disconnected(node) => {
                let lacks_its_vote = |phase: &Phase| match phase {
                    Phase::Voting { awaited } => awaited.contains(&node),
                    _ => false,
                };
                for txn in self.txns_where(lacks_its_vote) {
                    self.decide(txn, Outcome::Abort, out);
                }
            }
        }
    }
}

impl Coordinator {
    pub fn new(config: Config) -> Self {
        Self { config, table: Table::default(), reader: Reader::default() }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let Some(parts) = self.table.admit(txn, legs, &self.config.peers, out) else {
            return;
        };
        let sites: Vec<_> = [&self.config.name].into_iter().chain(parts.keys()).cloned().collect();
        // Forced first: the mark must not pass a transfer that someone is in doubt about.
        self.force(Record::Started { txn, sites: sites.clone() }, out);
        let mark = self.table.mark();
        for (node, changes) in parts {
            let sites = sites.clone();
            out.send(&node, Message::Prepare { txn, changes, sites, mark });
        }
        out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
    }

    fn on_message(&mut self, from: &NodeId, message: Message, out: &mut Effects<Self>) {
        let txn = message.subject();
        if let Some(outcome) = self.table.outcome(txn).filter(|_| message.is_question()) {
            return out.send(from, Message::decision(txn, outcome));
        }
        let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) else {
            return;
        };
        let outcome = match (&mut *phase, message) {
            (Phase::Decided { outcome, unacknowledged }, message) => {
                let outcome = *outcome;
                if message == (Message::Ack { txn }) {
                    unacknowledged.remove(from);
                }
                if unacknowledged.is_empty() {
                    self.end(txn, outcome, out);
                }
                None
            }
            (_, Message::Commit { .. }) => Some(Outcome::Commit),
            (_, Message::Abort { .. } | Message::No { .. }) => Some(Outcome::Abort),
            (Phase::Voting { awaited }, Message::Yes { .. }) => {
                awaited.remove(from);
                if awaited.is_empty() {
                    let mut doubt = Doubt::new(txn, sites.clone(), &self.config.name);
                    doubt.precommit(out);
                    *phase = Phase::InDoubt(doubt);
                }
                None
            }
            // A participant has given up waiting, and no later election could do better.
            (Phase::Voting { .. }, message) => message.is_question().then_some(Outcome::Abort),
            (Phase::InDoubt(doubt), message) => doubt.on_message(from, message, out),
        };
        if let Some(outcome) = outcome {
            self.decide(txn, outcome, out);
        }
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        match self.table.active.get_mut(&txn).map(|transfer| &mut transfer.phase) {
            Some(Phase::Voting { .. }) => self.decide(txn, Outcome::Abort, out),
            Some(Phase::InDoubt(doubt)) => {
                if let Some(outcome) = doubt.on_overdue(out) {
                    self.decide(txn, outcome, out);
                }
            }
            Some(Phase::Decided { .. }) => self.send_decision(txn, out),
            None => {}
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.force(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        self.send_decision(txn, out);
        out.reply(Reply::decided(txn, outcome));
    }

    fn send_decision(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Transfer { phase: Phase::Decided { outcome, unacknowledged }, .. }) =
            self.table.active.get(&txn)
        {
            out.broadcast(unacknowledged, Message::decision(txn, *outcome));
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        }
    }

    fn end(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        // Not forced: losing it only makes the next life resend the decision.
        self.write(Record::Ended { txn, outcome }, out);
        out.cancel_timer(Timer::Overdue(txn));
        if let Some(mark) = next_mark(&self.table) {
            // Forced before a prepare carries it: participants forget what lies below.
            self.force(Record::Mark(mark), out);
        }
    }

    fn txns_where(&self, holds: impl Fn(&Phase) -> bool) -> Vec<Txn> {
        let matching = self.table.active.iter().filter(|(_, transfer)| holds(&transfer.phase));
        matching.map(|(&txn, _)| txn).collect()
    }
}
