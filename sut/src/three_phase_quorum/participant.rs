//! A participant in quorum three-phase commit: it locks, votes, and logs and applies the decision.
//! Between its yes and the decision a [`Doubt`] speaks for it, across restarts too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::doubt::{Doubt, Site, Standing};
use super::{Message, Timer};
use crate::bank::{Account, Change, Ledger};
use crate::client::{Reply, Request};
use crate::machine::{
    Announcement, Config, Data, Effects, Event, Machine, NodeId, Outcome, Txn, Vote, Wait,
};
use crate::role::Store;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Participant {
    name: NodeId,
    store: Store,
    /// The changes and the sites of each transfer.
    awaiting_locks: BTreeMap<Txn, (Vec<Change>, Vec<NodeId>)>,
    prepared: BTreeMap<Txn, (Vec<Change>, Doubt)>,
    /// Kept down to the mark, below which nobody is in doubt and no prepare is accepted.
    decided: BTreeMap<Txn, Outcome>,
    mark: Txn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Ledger(Ledger),
    Opened(Vec<Account>),
    Prepared { txn: Txn, changes: Vec<Change>, sites: Vec<NodeId> },
    Stands { txn: Txn, standing: Standing },
    Decided { txn: Txn, outcome: Outcome },
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match *self {
            Self::Ledger(_) | Self::Opened(_) | Self::Mark(_) => None,
            Self::Prepared { txn, .. } | Self::Stands { txn, .. } | Self::Decided { txn, .. } => {
                Some(txn)
            }
        }
    }
}

impl Site for Participant {
    fn record(txn: Txn, standing: Standing) -> Record {
        Record::Stands { txn, standing }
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
            Record::Prepared { txn, changes, sites } => {
                self.prepared.insert(txn, (changes, Doubt::new(txn, sites, &self.name)));
            }
            Record::Stands { txn, standing } => {
                self.prepared.entry(txn).and_modify(|(_, doubt)| doubt.standing = standing);
            }
            Record::Decided { txn, outcome } => {
                if let (Some((changes, _)), Outcome::Commit) = (self.prepared.remove(&txn), outcome)
                {
                    self.store.ledger.apply(txn, &changes);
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
        let decided = self.decided.iter().map(|(&txn, &outcome)| Record::Decided { txn, outcome });
        let prepared = self.prepared.iter().flat_map(|(&txn, (changes, doubt))| {
            let (changes, sites) = (changes.clone(), doubt.sites().to_vec());
            [Record::Prepared { txn, changes, sites }, Self::record(txn, doubt.standing)]
        });
        let base = [Record::Ledger(self.store.ledger.clone()), Record::Mark(self.mark)];
        base.into_iter().chain(decided).chain(prepared).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => {
                for txn in self.in_doubt() {
                    self.store.restore_locks(txn, &self.prepared[&txn].0);
                    self.with_doubt(txn, out, Doubt::on_overdue);
                }
            }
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
                self.refuse(txn, out)
            }
            Event::Timer(Timer::Overdue(txn)) => self.with_doubt(txn, out, Doubt::on_overdue),
            Event::Timer(Timer::Read(txn)) => self.store.end_read(txn),
            Event::Disconnected(_) => {}
        }
        while let Some(txn) = self.store.next_writer(out) {
            self.vote(txn, out);
        }
    }
}

impl Participant {
    pub fn new(config: Config) -> Self {
        let (store, awaiting_locks, prepared, decided) = Default::default();
        Self { name: config.name, store, awaiting_locks, prepared, decided, mark: 0 }
    }

    fn on_message(&mut self, from: NodeId, message: Message, out: &mut Effects<Self>) {
        let txn = message.subject();
        match message {
            Message::Read(read) => self.store.on_read(from, read, out),
            Message::Prepare { changes, sites, mark, .. } if sites.first() == Some(&from) => {
                if mark > self.mark {
                    // Not forced: a log that loses the mark still holds the outcomes below it.
                    self.write(Record::Mark(mark), out);
                }
                if self.decided.get(&txn) == Some(&Outcome::Abort) {
                    out.send(&from, Message::No { txn });
                } else if self.may_still_vote(txn) && !self.awaiting_locks.contains_key(&txn) {
                    self.store.request_locks(txn, &changes);
                    self.awaiting_locks.insert(txn, (changes, sites));
                    out.set_timer(Timer::Overdue(txn), Wait::HALF_TIMEOUT);
                }
            }
            Message::Commit { .. } | Message::Abort { .. } => {
                let commits = message == Message::Commit { txn };
                if self.prepared.contains_key(&txn) || (!commits && self.may_still_vote(txn)) {
                    self.decide(txn, if commits { Outcome::Commit } else { Outcome::Abort }, out);
                }
                // Follows the force: once acknowledged, the coordinator may forget.
                out.send(&from, Message::Ack { txn });
            }
            _ if self.prepared.contains_key(&txn) => {
                self.with_doubt(txn, out, |doubt, out| doubt.on_message(&from, message, out));
            }
            _ if message.is_question() => {
                if self.may_still_vote(txn) {
                    // Silence would keep a majority waiting. Without this yes nobody precommits,
                    // so the abort needs no quorum, as long as a later prepare gets a no.
                    self.refuse(txn, out);
                }
                if let Some(&outcome) = self.decided.get(&txn) {
                    out.send(&from, Message::decision(txn, outcome));
                }
            }
            _ => {}
        }
    }

    fn vote(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let Some((changes, sites)) = self.awaiting_locks.get(&txn).cloned() else {
            return;
        };
        if !self.store.ledger.allows(&changes) {
            return self.refuse(txn, out);
        }
        self.awaiting_locks.remove(&txn);
        let coordinator = sites[0].clone();
        // Forced before the vote: a yes is a promise to commit if told, whatever happens here.
        self.force(Record::Prepared { txn, changes, sites }, out);
        out.announce(Announcement::Vote { txn, value: Vote::Yes });
        out.announce(Announcement::State { txn, value: "uncertain" });
        out.send(&coordinator, Message::Yes { txn });
        self.prepared.entry(txn).and_modify(|(_, doubt)| doubt.follow(out));
    }

    /// Aborts a transfer that has had no yes, and votes no if the vote has been asked for.
    fn refuse(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let coordinator = self.awaiting_locks.get(&txn).map(|(_, sites)| sites[0].clone());
        if coordinator.is_some() {
            out.announce(Announcement::Vote { txn, value: Vote::No });
        }
        self.decide(txn, Outcome::Abort, out);
        out.broadcast(&coordinator, Message::No { txn });
    }

    fn with_doubt(
        &mut self,
        txn: Txn,
        out: &mut Effects<Self>,
        step: impl FnOnce(&mut Doubt, &mut Effects<Self>) -> Option<Outcome>,
    ) {
        if let Some((_, doubt)) = self.prepared.get_mut(&txn)
            && let Some(outcome) = step(doubt, out)
        {
            let others: Vec<_> = doubt.others().cloned().collect();
            self.decide(txn, outcome, out);
            // Sent once: whoever misses it polls.
            out.broadcast(&others, Message::decision(txn, outcome));
        }
    }

    fn decide(&mut self, txn: Txn, outcome: Outcome, out: &mut Effects<Self>) {
        self.force(Record::Decided { txn, outcome }, out);
        out.announce(Announcement::Decide { txn, value: outcome });
        out.cancel_timer(Timer::Overdue(txn));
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
