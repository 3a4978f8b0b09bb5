//! The first coordinator of three-phase commit: it gathers votes, runs the precommit round, and
//! resends the decision, whoever made it, until all have it. Then the low-water mark may pass it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::doubt::{Doubt, Input};
use super::{Message, Timer};
use crate::bug::Bug;
use crate::client::{Leg, Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Wait,
};
use crate::role::reads::Reader;
use crate::role::{Active, Table};

/// How many ended transfers stay above the mark. A request overtaken by more may be turned away.
const REMEMBERED: usize = 1024;
/// The wait for a vote from a participant whose connection stays open.
pub(crate) const VOTE_WAIT: Wait = Wait::timeouts(4);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    config: Config,
    table: Table<Transfer>,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Transfer {
    /// This node, then the participants.
    order: Vec<NodeId>,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Voting { awaited: BTreeSet<NodeId> },
    InDoubt(Doubt),
    Decided { outcome: Outcome, unacknowledged: BTreeSet<NodeId> },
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
    Started { txn: Txn, order: Vec<NodeId> },
    Decided { txn: Txn, outcome: Outcome },
    Ended { txn: Txn, outcome: Outcome },
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match *self {
            Self::Mark(_) => None,
            Self::Started { txn, .. } | Self::Decided { txn, .. } | Self::Ended { txn, .. } => {
                Some(txn)
            }
        }
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Started { txn, order } => {
                let phase = Phase::Voting { awaited: participants(&order) };
                self.table.active.insert(txn, Transfer { order, phase });
            }
            Record::Decided { txn, outcome } => {
                if let Some(Transfer { order, phase }) = self.table.active.get_mut(&txn) {
                    *phase = Phase::Decided { outcome, unacknowledged: participants(order) };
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
        for (&txn, transfer) in &self.table.active {
            records.push(Record::Started { txn, order: transfer.order.clone() });
            records.extend(self.table.outcome(txn).map(|outcome| Record::Decided { txn, outcome }));
        }
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => {
                self.table.active_txns().into_iter().for_each(|txn| self.recover(txn, out))
            }
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.misdirected()),
            Event::Message(from, Message::Read(read)) => self.reader.on_message(from, read, out),
            Event::Message(from, message) => self.on_message(from, message, out),
            Event::Timer(Timer::Overdue(txn)) => self.on_input(txn, Input::Overdue, out),
            Event::Timer(Timer::Redial(txn)) => self.on_input(txn, Input::Redial, out),
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Disconnected(node) => {
                for txn in self.table.active_txns() {
                    self.on_input(txn, Input::Disconnected(node.clone()), out);
                }
            }
        }
    }
}

impl Coordinator {
    pub fn new(config: Config) -> Self {
        Self { config, table: Table::default(), reader: Reader::default() }
    }

    fn recover(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(outcome) = self.table.outcome(txn) {
            self.publish(txn, outcome, out);
        } else if self.config.bug == Bug::RecoveredCoordinatorAborts {
            self.decide(txn, Outcome::Abort, out);
        } else if let Some(Transfer { order, phase }) = self.table.active.get_mut(&txn) {
            // A precommit may have left, and the survivors may have committed on it.
            *phase = Phase::InDoubt(Doubt::recovering(txn, order, &self.config, out));
        }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let Some(parts) = self.table.admit(txn, legs, &self.config.peers, out) else {
            return;
        };
        let order: Vec<_> = [&self.config.name].into_iter().chain(parts.keys()).cloned().collect();
        // Forced first: after a total failure, the participants need this node's word.
        self.force(Record::Started { txn, order: order.clone() }, out);
        let mark = self.table.mark();
        for (node, changes) in parts {
            let order = order.clone();
            out.send(&node, Message::Prepare { txn, changes, order, mark });
        }
        out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        let txn = message.subject();
        match (self.table.outcome(txn), message) {
            (Some(outcome), message) if message.is_question() => {
                out.send(&from, Message::decision(txn, outcome));
            }
            (None, Message::Commit { .. }) => self.decide(txn, Outcome::Commit, out),
            (None, Message::Abort { .. } | Message::No { .. }) => {
                self.decide(txn, Outcome::Abort, out);
            }
            (_, message) => self.on_input(txn, Input::Message(from, message), out),
        }
    }

    fn on_input(&mut self, txn: Txn, input: Input, out: &mut Effects<Self>) {
        let Some(Transfer { order, phase }) = self.table.active.get_mut(&txn) else {
            return;
        };
        match (&mut *phase, input) {
            (Phase::Voting { awaited }, Input::Message(from, Message::Yes { .. })) => {
                awaited.remove(&from);
                if awaited.is_empty() {
                    *phase = Phase::InDoubt(Doubt::precommitting(txn, order, &self.config, out));
                }
            }
            (Phase::Voting { .. }, Input::Message(from, message)) if message.is_question() => {
                out.send(&from, Message::Undecided { txn });
            }
            // Before the first precommit, an abort is safe whether or not anyone is dead.
            (Phase::Voting { awaited }, Input::Disconnected(node)) if awaited.contains(&node) => {
                self.decide(txn, Outcome::Abort, out);
            }
            (Phase::Voting { .. }, Input::Overdue) => self.decide(txn, Outcome::Abort, out),
            (Phase::InDoubt(doubt), input) => {
                if let Some(outcome) = doubt.step(input, out) {
                    self.decide(txn, outcome, out);
                }
            }
            (
                Phase::Decided { outcome, unacknowledged },
                Input::Message(from, Message::Ack { .. }),
            ) => {
                let outcome = *outcome;
                unacknowledged.remove(&from);
                if unacknowledged.is_empty() {
                    self.end(txn, outcome, out);
                }
            }
            (Phase::Decided { .. }, Input::Overdue) => self.send_decision(txn, out),
            _ => {}
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        if self.table.active.contains_key(&txn) {
            // Forced before anyone hears of it: a total failure that leaves no decision aborts.
            self.force(Record::Decided { txn, outcome }, out);
            out.cancel_timer(Timer::Redial(txn));
            self.publish(txn, outcome, out);
            out.reply(Reply::decided(txn, outcome));
        }
    }

    fn publish(&self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        out.announce(Announcement::Decide { txn, value: outcome });
        self.send_decision(txn, out);
    }

    fn send_decision(&self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Decided { outcome, unacknowledged }) = self.phase(txn) {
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

    fn phase(&self, txn: Txn) -> Option<&Phase> {
        self.table.active.get(&txn).map(|transfer| &transfer.phase)
    }
}

/// The mark moves in strides, since each move costs a force, and never past an active transfer.
pub(crate) fn next_mark(table: &Table<impl Active>) -> Option<Txn> {
    if table.ended().len() < 2 * REMEMBERED {
        return None;
    }
    let mark = *table.ended().keys().nth(REMEMBERED)?;
    table.active.range(..mark).next().is_none().then_some(mark)
}

pub(crate) fn participants(order: &[NodeId]) -> BTreeSet<NodeId> {
    order.iter().skip(1).cloned().collect()
}
