//! An acceptor: it stores the votes, so that they survive the leader's crash.
//! It only ever answers, and forces whatever an answer reports.

use std::collections::BTreeMap;
use std::convert::Infallible;

use serde::{Deserialize, Serialize};

use super::{Acceptances, Ballot, Message, Roster};
use crate::bug::Bug;
use crate::machine::{Config, Data, Effects, Event, Machine, NodeId, Txn, Vote};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Acceptor {
    bug: Bug,
    transfers: BTreeMap<Txn, Instances>,
    /// The low-water mark. Below it the acceptor does not answer, since a forgotten yes would look
    /// like no vote.
    mark: Txn,
}

/// One transfer's instances.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Instances {
    promised: Ballot,
    accepted: Acceptances,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Instances(Txn, Instances),
    Mark(Txn),
}

impl Data for Record {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Instances(txn, _) => Some(*txn),
            Self::Mark(_) => None,
        }
    }
}

impl Machine for Acceptor {
    type Message = Message;
    type Record = Record;
    type Timer = Infallible;

    fn replay(&mut self, record: Record) {
        match record {
            Record::Instances(txn, instances) => drop(self.transfers.insert(txn, instances)),
            Record::Mark(mark) => {
                self.transfers = self.transfers.split_off(&mark);
                self.mark = mark;
            }
        }
    }

    fn checkpoint(&self) -> Vec<Record> {
        let transfers = self.transfers.iter().map(|(&txn, it)| Record::Instances(txn, it.clone()));
        transfers.chain([Record::Mark(self.mark)]).collect()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Message(from, Message::Yes { txn, roster, mark }) => {
                self.forget_below(mark, out);
                self.on_yes(txn, from, &roster, out);
            }
            Event::Message(from, Message::Claim { txn, ballot, mark }) => {
                self.forget_below(mark, out);
                if let Some(instances) = self.admit(txn, &ballot, out) {
                    let accepted = instances.accepted.clone();
                    self.persist(txn, instances, out);
                    out.send(&from, Message::Promise { txn, ballot, accepted });
                }
            }
            Event::Message(from, Message::Propose { txn, ballot, votes }) => {
                if let Some(mut instances) = self.admit(txn, &ballot, out) {
                    let votes =
                        votes.into_iter().map(|(node, vote)| (node, (ballot.clone(), vote)));
                    instances.accepted.extend(votes);
                    self.persist(txn, instances, out);
                    out.send(&from, Message::Accepted { txn, ballot });
                }
            }
            Event::Request(request) => out.reply(request.wrong_role()),
            _ => {}
        }
    }
}

impl Acceptor {
    pub fn new(config: Config) -> Self {
        Self { bug: config.bug, transfers: BTreeMap::new(), mark: 0 }
    }

    fn on_yes(&mut self, txn: Txn, from: NodeId, roster: &Roster, out: &mut Effects<Self>) {
        let ballot = Ballot::default();
        let Some(mut instances) = self.admit(txn, &ballot, out) else {
            return;
        };
        instances.accepted.insert(from, (ballot.clone(), Vote::Yes));
        if roster.participants.iter().all(|node| instances.accepted.contains_key(node)) {
            self.persist(txn, instances, out);
            out.send(&roster.leader, Message::Accepted { txn, ballot });
        } else {
            // Not logged until it is reported: till then, losing it is like losing the message.
            self.transfers.insert(txn, instances);
        }
    }

    /// The transfer's instances with `ballot` promised, unless the ballot or the transfer is too
    /// old.
    fn admit(&self, txn: Txn, ballot: &Ballot, out: &mut Effects<Self>) -> Option<Instances> {
        if txn < self.mark {
            return None;
        }
        let Instances { promised, accepted } =
            self.transfers.get(&txn).cloned().unwrap_or_default();
        if *ballot >= promised {
            return Some(Instances { promised: ballot.clone(), accepted });
        }
        if *ballot != Ballot::default() {
            out.send(&ballot.owner, Message::Outbid { txn, promised });
        }
        None
    }

    fn persist(&mut self, txn: Txn, instances: Instances, out: &mut Effects<Self>) {
        let record = Record::Instances(txn, instances);
        if self.bug == Bug::AcceptNotForced {
            self.write(record, out);
        } else {
            // Forced before the answer: a leader announces the outcome without logging it first.
            self.force(record, out);
        }
    }

    fn forget_below(&mut self, mark: Txn, out: &mut Effects<Self>) {
        if mark > self.mark {
            // Not forced: a log without the mark still has the instances below it.
            self.write(Record::Mark(mark), out);
        }
    }
}
