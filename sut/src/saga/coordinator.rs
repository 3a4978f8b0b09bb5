//! A saga's coordinator: it logs the steps, runs them in turn, and compensates if one fails.
//! Only the list of steps is forced. The participant of the first credit, the pivot, logs the
//! outcome, and a restarted coordinator asks it.

use std::collections::BTreeSet;

use super::Message;
use super::reads::Reads;
use crate::bank::Change;
use crate::bug::Bug;
use crate::client::{self, Leg, Reply, Request};
use crate::machine::{Announcement, Config, Effects, Event, Machine, NodeId, Outcome, Txn, Wait};
use crate::role::{ActiveTransfer, Timer, TransferTable, records};

/// How long a debit or the pivot may go unanswered before the saga is cancelled.
const STEP_WAIT: Wait = Wait::timeouts(2);
/// The least number of outcomes that stay above the low-water mark. It moves at twice as many.
pub(super) const KEPT_OUTCOMES: usize = 1024;

type Parts = Vec<(NodeId, Vec<Change>)>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    bug: Bug,
    table: TransferTable<Saga>,
    reads: Reads,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Saga {
    /// Those who pay come first.
    parts: Parts,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// Awaits the step with this index: a debit, or the pivot. A restart never resumes this phase.
    Forward(usize),
    /// The credit may be on its way, so no debit is refunded until the pivot has promised to refuse
    /// it.
    CancellingPivot,
    /// Awaits the steps with these indices, which are confirmed or compensated.
    Finishing(Outcome, BTreeSet<usize>),
}

impl ActiveTransfer for Saga {
    fn outcome(&self) -> Option<Outcome> {
        match self.phase {
            Phase::Finishing(outcome, _) => Some(outcome),
            _ => None,
        }
    }
}

records! {
    enum Record {
        Started { txn: Txn, parts: Parts },
        Decided { txn: Txn, outcome: Outcome },
        Ended { txn: Txn, outcome: Outcome },
        Mark(Txn),
    }
}

impl Saga {
    /// The first part that only receives or, if all of them pay, the last.
    fn pivot(&self) -> usize {
        let receives = self.parts.iter().position(|(_, changes)| !pays(changes));
        receives.unwrap_or(self.parts.len() - 1)
    }

    /// The indices of the steps to send now, and how long to wait for their answers.
    fn due(&self) -> (Vec<usize>, Wait) {
        let pivot = self.pivot();
        match &self.phase {
            Phase::Forward(index) => (vec![*index], STEP_WAIT),
            Phase::CancellingPivot => (vec![pivot], Wait::TIMEOUT),
            Phase::Finishing(_, left) => {
                // Payers are confirmed last, so that one stays in doubt while money is in flight.
                let from = if left.last() > Some(&pivot) { pivot } else { 0 };
                (left.range(from..).copied().collect(), Wait::TIMEOUT)
            }
        }
    }
}

fn pays(changes: &[Change]) -> bool {
    changes.iter().any(|change| change.delta < 0)
}

fn reply(txn: Txn, outcome: Outcome) -> Reply {
    match outcome {
        Outcome::Commit => Reply::Committed { txn },
        Outcome::Abort => Reply::failed(txn, "a step was refused or came too late"),
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Started { txn, parts } => {
                self.table.active.insert(txn, Saga { parts, phase: Phase::CancellingPivot });
            }
            Record::Decided { txn, outcome } => {
                if let Some(saga) = self.table.active.get_mut(&txn) {
                    let pivot = saga.pivot();
                    let end = if outcome == Outcome::Commit { saga.parts.len() } else { pivot };
                    let left = (0..end).filter(|&index| index != pivot).collect();
                    saga.phase = Phase::Finishing(outcome, left);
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
        for (&txn, saga) in &self.table.active {
            records.push(Record::Started { txn, parts: saga.parts.clone() });
            if let Phase::Finishing(outcome, _) = saga.phase {
                records.push(Record::Decided { txn, outcome });
            }
        }
        records
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => {
                for txn in self.table.active_txns() {
                    self.proceed(txn, out);
                }
            }
            Event::Request(Request::Transfer { txn, legs }) => self.on_transfer(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reads.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, Message::Seen { txn, accounts }) => {
                self.reads.on_seen(txn, &from, accounts, out);
            }
            Event::Message(from, Message::Debited { txn }) => self.on_answer(txn, &from, None, out),
            Event::Message(from, Message::Applied { txn }) => {
                self.on_answer(txn, &from, Some(Outcome::Commit), out);
            }
            Event::Message(from, Message::Aborted { txn }) => {
                self.on_answer(txn, &from, Some(Outcome::Abort), out);
            }
            Event::Timer(Timer::Overdue(txn)) => self.on_overdue(txn, out),
            Event::Timer(Timer::Read(txn)) => self.reads.expire(txn, out),
            Event::Message(..) | Event::Disconnected(_) => {}
        }
    }
}

impl Coordinator {
    pub fn new(config: Config) -> Self {
        Self { bug: config.bug, ..Self::default() }
    }

    fn on_transfer(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        match self.table.outcome(txn) {
            Some(outcome) => out.reply(reply(txn, outcome)),
            None if self.table.active.contains_key(&txn) => {}
            None if txn < self.table.mark() => {
                out.reply(Reply::unknown(txn, "the request is too old"))
            }
            None if legs.is_empty() => out.reply(Reply::failed(txn, "the transfer has no legs")),
            None => self.begin(txn, legs, out),
        }
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        let mut parts: Parts = client::parts(legs).into_iter().collect();
        parts.sort_by_key(|(_, changes)| !pays(changes));
        let started = Record::Started { txn, parts: parts.clone() };
        self.table.active.insert(txn, Saga { parts, phase: Phase::Forward(0) });
        if self.bug == Bug::StepNotLogged {
            self.proceed(txn, out);
            out.force(started);
        } else {
            // Forced before the debit: nobody else would ever finish the saga or refund it.
            out.force(started);
            self.proceed(txn, out);
        }
    }

    /// `outcome` is how the transfer ended on that node, if it has.
    fn on_answer(
        &mut self,
        txn: Txn,
        from: &NodeId,
        outcome: Option<Outcome>,
        out: &mut Effects<Self>,
    ) {
        let Some(saga) = self.table.active.get_mut(&txn) else {
            return;
        };
        let (due, _) = saga.due();
        let Some(&index) = due.iter().find(|&&index| saga.parts[index].0 == *from) else {
            return;
        };
        match (&mut saga.phase, outcome) {
            (Phase::Forward(next), None) => *next += 1,
            (Phase::Forward(_) | Phase::CancellingPivot, Some(outcome)) => {
                self.decide(txn, outcome, out)
            }
            (_, None) => return,
            (Phase::Finishing(..), Some(_)) => {}
        }
        if let Some(Saga { phase: Phase::Finishing(_, left), .. }) = self.table.active.get_mut(&txn)
        {
            left.remove(&index);
        }
        if due.len() == 1 {
            self.proceed(txn, out);
        }
    }

    fn on_overdue(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let Some(saga) = self.table.active.get_mut(&txn) else {
            return;
        };
        match saga.phase {
            Phase::Forward(index) if index < saga.pivot() => self.decide(txn, Outcome::Abort, out),
            Phase::Forward(_) => saga.phase = Phase::CancellingPivot,
            Phase::CancellingPivot => out.reply(Reply::unknown(txn, "the payee does not answer")),
            Phase::Finishing(..) => {}
        }
        self.proceed(txn, out);
    }

    /// Not forced: the pivot has this outcome on disk, or was never sent its credit.
    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.write(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.reply(reply(txn, outcome));
    }

    /// Sends the steps that are due, or ends a saga that has none.
    fn proceed(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let saga = &self.table.active[&txn];
        let (due, wait) = saga.due();
        if let (Phase::Finishing(outcome, _), []) = (&saga.phase, &due[..]) {
            return self.end(txn, *outcome, out);
        }
        let mark = self.table.mark();
        for index in due {
            let (node, changes) = saga.parts[index].clone();
            let message = match saga.phase {
                Phase::Forward(_) if index < saga.pivot() => Message::Debit { txn, changes, mark },
                Phase::Forward(_) => Message::Credit { txn, changes, mark },
                Phase::Finishing(Outcome::Commit, _) => Message::Confirm { txn, changes, mark },
                Phase::CancellingPivot | Phase::Finishing(Outcome::Abort, _) => {
                    Message::Compensate { txn }
                }
            };
            out.send(&node, message);
        }
        out.set_timer(Timer::Overdue(txn), wait);
    }

    fn end(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        out.cancel_timer(Timer::Overdue(txn));
        self.write(Record::Ended { txn, outcome }, out);
        let oldest_open = self.table.active.keys().next().copied().unwrap_or(Txn::MAX);
        if self.table.ended().len() >= 2 * KEPT_OUTCOMES
            && oldest_open > self.table.mark()
            && let Some(&oldest_kept) = self.table.ended().keys().nth_back(KEPT_OUTCOMES - 1)
        {
            // Forced, and all earlier `Ended` records with it: a participant no longer answers
            // about a saga below the mark.
            self.force(Record::Mark(oldest_kept.min(oldest_open)), out);
        }
    }
}
