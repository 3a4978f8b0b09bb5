//! A saga's participant: it commits each step at once, locks nothing and never asks.
//! It remembers how each transfer ended here, so a repeated or overtaken step changes nothing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Message;
use crate::bank::{Account, Change, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote,
};
use crate::role::records;

/// A checkpoint logs all of this state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Participant {
    /// Transfers known to have committed. The visible balances also subtract `debited`.
    ledger: Ledger,
    /// Money that has left, and that a compensation may yet bring back.
    debited: BTreeMap<Txn, Vec<Change>>,
    outcomes: BTreeMap<Txn, Outcome>,
    /// The low-water mark: outcomes below it are forgotten, and steps below it ignored.
    mark: Txn,
}

records! {
    enum Record {
        Checkpoint(Participant),
        Opened(Vec<Account>),
        Debited { txn: Txn, debits: Vec<Change> },
        Applied { txn: Txn, changes: Vec<Change> },
        Aborted { txn: Txn },
    }
}

impl Machine for Participant {
    type Message = Message;
    type Record = Record;
    type Timer = std::convert::Infallible;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Checkpoint(state) => *self = state,
            Record::Opened(accounts) => self.ledger.open(&accounts),
            Record::Debited { txn, debits } => drop(self.debited.insert(txn, debits)),
            Record::Applied { txn, changes } => {
                self.debited.remove(&txn);
                self.ledger.apply(txn, &changes);
                self.outcomes.insert(txn, Outcome::Commit);
            }
            Record::Aborted { txn } => {
                self.debited.remove(&txn);
                self.outcomes.insert(txn, Outcome::Abort);
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        vec![Record::Checkpoint(self.clone())]
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Request(Request::Setup { accounts }) => {
                self.force(Record::Opened(accounts), out);
                out.reply(Reply::Ready);
            }
            Event::Request(Request::Inspect) => {
                let (accounts, committed) = (self.accounts(), self.ledger.committed());
                let in_doubt = self.debited.keys().copied().collect();
                out.reply(Reply::Inspected { accounts, committed, in_doubt });
            }
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, Message::Look { txn }) => {
                out.send(&from, Message::Seen { txn, accounts: self.accounts() });
            }
            Event::Message(from, message) => self.on_step(&from, message, out),
            Event::Start | Event::Timer(_) | Event::Disconnected(_) => {}
        }
    }
}

impl Participant {
    pub fn new(_: Config) -> Self {
        Self::default()
    }

    /// Carries out a step unless the transfer has ended here, and answers with its state.
    fn on_step(&mut self, from: &NodeId, message: Message, out: &mut Effects<Self>) {
        if let Message::Debit { mark, .. }
        | Message::Credit { mark, .. }
        | Message::Confirm { mark, .. } = message
            && mark > self.mark
        {
            self.mark = mark;
            self.outcomes = self.outcomes.split_off(&mark);
        }
        let Some(txn) = message.txn().filter(|&txn| txn >= self.mark) else {
            return;
        };
        match message {
            _ if self.outcomes.contains_key(&txn) => {}
            Message::Debit { .. } if self.debited.contains_key(&txn) => {}
            Message::Debit { changes, .. } | Message::Credit { changes, .. }
                if !self.affords(&changes) =>
            {
                out.announce(Announcement::Vote { txn, value: Vote::No });
                self.abort(txn, out);
            }
            Message::Debit { changes: mut debits, .. } => {
                debits.retain(|change| change.delta < 0);
                self.force(Record::Debited { txn, debits }, out);
                out.announce(Announcement::Vote { txn, value: Vote::Yes });
            }
            Message::Credit { changes, .. } | Message::Confirm { changes, .. } => {
                self.force(Record::Applied { txn, changes }, out);
                out.announce(Announcement::Decide { txn, value: Outcome::Commit });
            }
            Message::Compensate { .. } => self.abort(txn, out),
            _ => return,
        }
        let answer = match self.outcomes.get(&txn) {
            Some(Outcome::Commit) => Message::Applied { txn },
            Some(Outcome::Abort) => Message::Aborted { txn },
            None => Message::Debited { txn },
        };
        out.send(from, answer);
    }

    /// Forced even when there is nothing to refund: the step may still be on its way.
    fn abort(&mut self, txn: Txn, out: &mut Effects<Self>) {
        self.force(Record::Aborted { txn }, out);
        out.announce(Announcement::Decide { txn, value: Outcome::Abort });
    }

    /// A part's credits do not fund its debits, since the debits may be taken first.
    fn affords(&self, changes: &[Change]) -> bool {
        let (mut debits, credits): (Vec<_>, Vec<_>) =
            changes.iter().partition(|change| change.delta < 0);
        let is_touched = |gone: &&Change| changes.iter().any(|own| own.account == gone.account);
        debits.extend(self.debited.values().flatten().filter(is_touched));
        self.ledger.allows(&debits) && self.ledger.allows(&credits)
    }

    /// The balances as they stand, with every debit taken.
    fn accounts(&self) -> Vec<Account> {
        let mut accounts = self.ledger.accounts();
        for (&txn, debits) in &self.debited {
            for debit in debits {
                if let Some(account) = accounts.iter_mut().find(|one| one.id == debit.account) {
                    account.balance += debit.delta;
                    account.last = Some(txn);
                }
            }
        }
        accounts
    }
}
