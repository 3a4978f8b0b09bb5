//! The coordinator of three-phase commit: it gathers votes, hands the transfer to the protocol's
//! [`Termination`], and resends the decision, whichever site made it, until all have acknowledged.

use std::collections::BTreeSet;

use super::message::Message;
use super::sites::{Part, Sites};
use super::termination::{Input, Site, Termination, Timer};
use crate::client::{Leg, Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Wait,
};
use crate::role::reads::Reader;
use crate::role::{ActiveTransfer, TransferTable, records};

/// How many outcomes stay above the low-water mark. A request older than that may be refused.
const KEPT_OUTCOMES: usize = 1024;
/// The wait for a vote from a participant whose connection stays open.
const VOTE_WAIT: Wait = Wait::timeouts(4);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator<T> {
    config: Config,
    table: TransferTable<Transfer<T>>,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Transfer<T> {
    sites: Sites,
    phase: Phase<T>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase<T> {
    Voting { awaited: BTreeSet<NodeId> },
    InDoubt(T),
    Decided { outcome: Outcome, unacknowledged: BTreeSet<NodeId> },
}

impl<T> ActiveTransfer for Transfer<T> {
    fn outcome(&self) -> Option<Outcome> {
        match self.phase {
            Phase::Decided { outcome, .. } => Some(outcome),
            _ => None,
        }
    }
}

records! {
    enum Record<D> {
        Started { txn: Txn, #[serde(flatten)] sites: Sites },
        /// The durable state of the transfer's [`Termination`].
        Stands { txn: Txn, standing: D },
        Decided { txn: Txn, outcome: Outcome },
        Ended { txn: Txn, outcome: Outcome },
        Mark(Txn),
    }
}

impl<T: Termination> Site<T> for Coordinator<T> {
    fn record(txn: Txn, standing: T::Durable) -> Self::Record {
        Record::Stands { txn, standing }
    }
}

impl<T: Termination> Machine for Coordinator<T> {
    type Message = Message<T::Message>;
    type Record = Record<T::Durable>;
    type Timer = Timer;

    fn replay(&mut self, record: Self::Record) {
        match record {
            Record::Started { txn, sites } => {
                let phase = Phase::Voting { awaited: sites.participants() };
                self.table.active.insert(txn, Transfer { sites, phase });
            }
            Record::Stands { txn, standing } => {
                if let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) {
                    let mut doubt = T::new(txn, sites, &self.config);
                    doubt.replay(standing);
                    *phase = Phase::InDoubt(doubt);
                }
            }
            Record::Decided { txn, outcome } => {
                if let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) {
                    *phase = Phase::Decided { outcome, unacknowledged: sites.participants() };
                }
            }
            Record::Ended { txn, outcome } => self.table.end(txn, outcome),
            Record::Mark(mark) => self.table.forget_below(mark),
        }
    }

    fn checkpoint(&self) -> Vec<Self::Record> {
        let mut records = vec![Record::Mark(self.table.mark())];
        let ended = self.table.ended().iter();
        records.extend(ended.map(|(&txn, &outcome)| Record::Ended { txn, outcome }));
        for (&txn, transfer) in &self.table.active {
            records.push(Record::Started { txn, sites: transfer.sites.clone() });
            records.extend(match &transfer.phase {
                Phase::Voting { .. } => None,
                Phase::InDoubt(doubt) => doubt.durable().map(|durable| Self::record(txn, durable)),
                &Phase::Decided { outcome, .. } => Some(Record::Decided { txn, outcome }),
            });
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
            Event::Request(request) => out.reply(request.wrong_role()),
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

impl<T: Termination> Coordinator<T> {
    pub fn new(config: Config) -> Self {
        Self { config, table: TransferTable::default(), reader: Reader::default() }
    }

    fn recover(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let aborts = T::aborts_after_restart(self.config.bug);
        match self.phase(txn) {
            Some(&mut Phase::Decided { outcome, .. }) => self.publish(txn, outcome, out),
            Some(Phase::Voting { .. }) if aborts => self.decide(txn, Outcome::Abort, out),
            Some(Phase::Voting { .. }) => self.enter_doubt(txn, Input::Restarted, out),
            _ => self.on_input(txn, Input::Restarted, out),
        }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let Some(parts) = self.table.admit(txn, legs, &self.config.peers, out) else {
            return;
        };
        let sites =
            T::SITES([&self.config.name].into_iter().chain(parts.keys()).cloned().collect());
        // Forced first: after a restart, this node must answer for the transfer, and must not move
        // the low-water mark past it while a participant is in doubt.
        self.force(Record::Started { txn, sites: sites.clone() }, out);
        let mark = self.table.mark();
        for (node, changes) in parts {
            let part = Part { changes, sites: sites.clone() };
            out.send(&node, Message::Prepare { txn, part, mark });
        }
        out.set_timer(Timer::Overdue(txn), VOTE_WAIT);
    }

    fn on_message(&mut self, from: NodeId, message: Message<T::Message>, out: &mut Effects<Self>) {
        let Some(txn) = message.txn() else { return };
        match (self.table.outcome(txn), message) {
            (Some(outcome), Message::Termination(message)) if T::is_question(&message) => {
                out.send(&from, Message::decision(txn, outcome));
            }
            (None, Message::Commit { .. }) => self.decide(txn, Outcome::Commit, out),
            (None, Message::Abort { .. } | Message::No { .. }) => {
                self.decide(txn, Outcome::Abort, out)
            }
            (None, Message::Yes { .. }) => self.on_yes(txn, from, out),
            (Some(outcome), Message::Ack { .. }) => self.on_ack(txn, outcome, &from, out),
            (_, Message::Termination(message)) => {
                self.on_input(txn, Input::Message(from, message), out)
            }
            _ => self.on_input(txn, Input::Heard(from), out),
        }
    }

    fn on_yes(&mut self, txn: Txn, from: NodeId, out: &mut Effects<Self>) {
        let Some(Phase::Voting { awaited }) = self.phase(txn) else {
            return self.on_input(txn, Input::Heard(from), out);
        };
        awaited.remove(&from);
        if awaited.is_empty() {
            self.enter_doubt(txn, Input::AllVotedYes, out);
        }
    }

    fn enter_doubt(&mut self, txn: Txn, input: Input<T::Message>, out: &mut Effects<Self>) {
        if let Some(Transfer { sites, phase }) = self.table.active.get_mut(&txn) {
            *phase = Phase::InDoubt(T::new(txn, sites, &self.config));
            self.on_input(txn, input, out);
        }
    }

    fn on_input(&mut self, txn: Txn, input: Input<T::Message>, out: &mut Effects<Self>) {
        let Some(phase) = self.phase(txn) else { return };
        match (phase, input) {
            (Phase::Voting { .. }, Input::Message(from, message)) if T::is_question(&message) => {
                match T::early_answer(&message, true) {
                    Some(answer) => out.send(&from, answer),
                    None => self.decide(txn, Outcome::Abort, out),
                }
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
            (Phase::Decided { .. }, Input::Overdue) => self.send_decision(txn, out),
            _ => {}
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        if self.table.active.contains_key(&txn) {
            // Forced before anyone hears of it: in `3pc`, sites that all restart undecided abort.
            self.force(Record::Decided { txn, outcome }, out);
            out.cancel_timer(Timer::Redial(txn));
            self.publish(txn, outcome, out);
            out.reply(Reply::decided(txn, outcome));
        }
    }

    fn publish(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        out.announce(Announcement::Decide { txn, value: outcome });
        self.send_decision(txn, out);
    }

    fn send_decision(&mut self, txn: Txn, out: &mut Effects<Self>) {
        if let Some(Phase::Decided { outcome, unacknowledged }) = self.phase(txn) {
            out.broadcast(&*unacknowledged, Message::decision(txn, *outcome));
            out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        }
    }

    fn on_ack(&mut self, txn: Txn, outcome: Outcome, from: &NodeId, out: &mut Effects<Self>) {
        if let Some(Phase::Decided { unacknowledged, .. }) = self.phase(txn)
            && unacknowledged.remove(from)
            && unacknowledged.is_empty()
        {
            self.end(txn, outcome, out);
        }
    }

    fn end(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        // Not forced: without it, a restart only resends the decision.
        self.write(Record::Ended { txn, outcome }, out);
        out.cancel_timer(Timer::Overdue(txn));
        if let Some(mark) = next_mark(&self.table) {
            // Forced before a prepare carries the mark: participants forget the outcomes below it.
            self.force(Record::Mark(mark), out);
        }
    }

    fn phase(&mut self, txn: Txn) -> Option<&mut Phase<T>> {
        self.table.active.get_mut(&txn).map(|transfer| &mut transfer.phase)
    }
}

/// The low-water mark moves rarely, since each move costs a sync, and never past an active
/// transfer.
fn next_mark(table: &TransferTable<impl ActiveTransfer>) -> Option<Txn> {
    if table.ended().len() < 2 * KEPT_OUTCOMES {
        return None;
    }
    let mark = *table.ended().keys().nth(KEPT_OUTCOMES)?;
    table.active.range(..mark).next().is_none().then_some(mark)
}
