//! A participant in three-phase commit: it locks, votes, and logs and applies the decision.
//! Between its yes and the decision, it hands events to the protocol's [`Termination`].

use std::collections::BTreeMap;

use super::message::Message;
use super::sites::{LoggedPart, Part};
use super::termination::{Input, Site, Termination, Timer};
use crate::bank::{Account, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::{Store, records};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Participant<T> {
    config: Config,
    store: Store,
    awaiting_locks: BTreeMap<Txn, Part>,
    prepared: BTreeMap<Txn, (Part, T)>,
    /// Outcomes at or above the low-water mark. Below it nobody is in doubt, and prepares are
    /// ignored.
    decided: BTreeMap<Txn, Outcome>,
    mark: Txn,
}

records! {
    enum Record<D> {
        Ledger(Ledger),
        Opened(Vec<Account>),
        Prepared { txn: Txn, #[serde(flatten)] part: LoggedPart },
        /// The durable state of the transfer's [`Termination`].
        Stands { txn: Txn, standing: D },
        Decided { txn: Txn, outcome: Outcome },
        Mark(Txn),
    }
}

impl<T: Termination> Site<T> for Participant<T> {
    fn record(txn: Txn, standing: T::Durable) -> Self::Record {
        Record::Stands { txn, standing }
    }
}

impl<T: Termination> Machine for Participant<T> {
    type Message = Message<T::Message>;
    type Record = Record<T::Durable>;
    type Timer = Timer;

    fn replay(&mut self, record: Self::Record) {
        match record {
            Record::Ledger(ledger) => self.store.ledger = ledger,
            Record::Opened(accounts) => self.store.ledger.open(&accounts),
            Record::Prepared {
                txn,
                part: LoggedPart::Nested { part } | LoggedPart::Inline(part),
            } => {
                let doubt = T::new(txn, &part.sites, &self.config);
                self.prepared.insert(txn, (part, doubt));
            }
            Record::Stands { txn, standing } => {
                self.prepared.entry(txn).and_modify(|(_, doubt)| doubt.replay(standing));
            }
            Record::Decided { txn, outcome } => {
                if let (Some((part, _)), Outcome::Commit) = (self.prepared.remove(&txn), outcome) {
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

    fn checkpoint(&self) -> Vec<Self::Record> {
        let mut records = vec![Record::Ledger(self.store.ledger.clone()), Record::Mark(self.mark)];
        for (&txn, &outcome) in &self.decided {
            records.push(Record::Decided { txn, outcome });
        }
        for (&txn, (part, doubt)) in &self.prepared {
            records.push(Record::Prepared { txn, part: T::LOGGED_PART(part.clone()) });
            records.extend(doubt.durable().map(|durable| Self::record(txn, durable)));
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
            Event::Request(request) => out.reply(request.wrong_role()),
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

impl<T: Termination> Participant<T> {
    pub fn new(config: Config) -> Self {
        let (store, awaiting_locks, prepared, decided) = Default::default();
        Self { config, store, awaiting_locks, prepared, decided, mark: 0 }
    }

    fn recover(&mut self, out: &mut Effects<Self>) {
        for txn in self.in_doubt() {
            self.store.restore_locks(txn, &self.prepared[&txn].0.changes);
            self.on_input(txn, Input::Restarted, out);
        }
    }

    fn on_message(&mut self, from: NodeId, message: Message<T::Message>, out: &mut Effects<Self>) {
        let Some(txn) = message.txn() else { return };
        match message {
            Message::Read(read) => self.store.on_read(from, read, out),
            Message::Prepare { part, mark, .. } => {
                if mark > self.mark {
                    // Not forced: a log that loses the mark still holds the outcomes below it.
                    self.write(Record::Mark(mark), out);
                }
                self.on_prepare(txn, &from, part, out);
            }
            Message::Commit { .. } => self.on_decision(txn, Outcome::Commit, &from, out),
            Message::Abort { .. } => self.on_decision(txn, Outcome::Abort, &from, out),
            Message::Termination(message) if self.prepared.contains_key(&txn) => {
                self.on_input(txn, Input::Message(from, message), out)
            }
            Message::Termination(message) if T::is_question(&message) => {
                self.on_question(txn, &from, &message, out)
            }
            _ => self.on_input(txn, Input::Heard(from), out),
        }
    }

    /// Answers a question about a transfer that this node is not in doubt about.
    fn on_question(
        &mut self,
        txn: Txn,
        from: &NodeId,
        question: &T::Message,
        out: &mut Effects<Self>,
    ) {
        if self.may_still_vote(txn) {
            match T::early_answer(question, false) {
                Some(answer) => out.send(from, answer),
                // Without this node's yes nobody precommits, so it may abort alone. The asker will
                // act on the answer, so a later prepare must get a no.
                None => self.refuse(txn, out),
            }
        }
        if let Some(&outcome) = self.decided.get(&txn) {
            out.send(from, Message::decision(txn, outcome));
        }
    }

    fn on_prepare(&mut self, txn: Txn, from: &NodeId, part: Part, out: &mut Effects<Self>) {
        if self.decided.get(&txn) == Some(&Outcome::Abort) {
            out.send(from, Message::No { txn });
        } else if self.may_still_vote(txn)
            && !self.awaiting_locks.contains_key(&txn)
            && part.sites.first() == Some(from)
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
        self.force(Record::Prepared { txn, part: T::LOGGED_PART(part.clone()) }, out);
        out.announce(Announcement::Vote { txn, value: Vote::Yes });
        out.announce(Announcement::State { txn, value: "uncertain" });
        self.on_input(txn, Input::VotedYes, out);
        out.send(&part.sites[0], Message::Yes { txn });
    }

    /// Aborts a transfer that has had no yes, and votes no if the vote has been asked for.
    fn refuse(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let part = self.awaiting_locks.remove(&txn);
        if part.is_some() {
            out.announce(Announcement::Vote { txn, value: Vote::No });
        }
        self.decide(txn, Outcome::Abort, out);
        out.broadcast(part.iter().map(|part| &part.sites[0]), Message::No { txn });
    }

    fn on_input(&mut self, txn: Txn, input: Input<T::Message>, out: &mut Effects<Self>) {
        if let Some((part, doubt)) = self.prepared.get_mut(&txn)
            && let Some(outcome) = doubt.step(input, out)
        {
            let others: Vec<_> =
                part.sites.iter().filter(|&site| *site != self.config.name).cloned().collect();
            self.decide(txn, outcome, out);
            // Not resent: a site that misses it times out and asks.
            out.broadcast(&others, Message::decision(txn, outcome));
        }
    }

    fn on_decision(&mut self, txn: Txn, outcome: Outcome, from: &NodeId, out: &mut Effects<Self>) {
        if self.prepared.contains_key(&txn)
            || (outcome == Outcome::Abort && self.may_still_vote(txn))
        {
            self.decide(txn, outcome, out);
        }
        // Sent only once the decision is on disk: the coordinator may then forget the transfer.
        out.send(from, Message::Ack { txn });
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        // Forced before anyone hears of it: in `3pc`, sites that all restart undecided abort.
        self.force(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
        out.cancel_timer(Timer::Redial(txn));
        self.awaiting_locks.remove(&txn);
        self.store.unlock(txn);
    }

    fn may_still_vote(&self, txn: Txn) -> bool {
        txn >= self.mark && !self.prepared.contains_key(&txn) && !self.decided.contains_key(&txn)
    }

    fn in_doubt(&self) -> Vec<Txn> {
        self.prepared.keys().copied().collect()
    }
}
