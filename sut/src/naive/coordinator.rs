//! The naive coordinator: it visits a transfer's nodes one after another.
//! It logs nothing and resends nothing, on purpose: this system shows what a protocol is for.

use std::collections::BTreeMap;

use super::Message;
use crate::bank::Change;
use crate::client::{self, Leg, Reply, Request};
use crate::machine::{Config, Effects, Event, Machine, NodeId, Txn, Wait};
use crate::role::reads::Reader;
use crate::role::{RecentTxns, Timer, records};

/// Long, since giving up loses money and a merely slow machine should not.
const STEP_WAIT: Wait = Wait::timeouts(50);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    transfers: BTreeMap<Txn, Transfer>,
    started: RecentTxns,
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Transfer {
    parts: Vec<(NodeId, Vec<Change>)>,
    applied: usize,
}

records! {
    enum Record {}
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        match record {}
    }

    fn checkpoint(&self) -> Vec<Record> {
        Vec::new()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Request(Request::Transfer { txn, legs }) => self.begin(txn, legs, out),
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, Message::Applied { txn }) => {
                if let Some(transfer) = self.awaiting(txn, &from) {
                    transfer.applied += 1;
                    self.proceed(txn, out);
                }
            }
            Event::Message(from, Message::Refused { txn }) => {
                let reply = match self.awaiting(txn, &from) {
                    Some(Transfer { applied: 0, .. }) => Reply::failed(txn, "refused"),
                    Some(_) => Reply::unknown(txn, "refused halfway"),
                    None => return,
                };
                self.end(txn, reply, out);
            }
            Event::Message(from, Message::Read(message)) => {
                self.reader.on_message(from, message, out)
            }
            Event::Timer(Timer::Overdue(txn)) => {
                self.end(txn, Reply::unknown(txn, "a participant did not answer"), out);
            }
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Start | Event::Message(..) | Event::Disconnected(_) => {}
        }
    }
}

impl Coordinator {
    pub fn new(_: Config) -> Self {
        Self::default()
    }

    fn begin(&mut self, txn: Txn, legs: Vec<Leg>, out: &mut Effects<Self>) {
        if !self.started.admit(txn) {
            if !self.transfers.contains_key(&txn) {
                out.reply(Reply::unknown(txn, "the request is repeated or too old"));
            }
            return;
        }
        let (mut parts, credits): (Vec<_>, Vec<_>) = client::parts(legs)
            .into_iter()
            .partition(|(_, changes)| changes.iter().any(|change| change.delta < 0));
        if parts.len() > 1 {
            // Nothing could undo the first debit if the second were an overdraft.
            return out.reply(Reply::failed(txn, "debits on several nodes are not supported"));
        }
        parts.extend(credits);
        self.transfers.insert(txn, Transfer { parts, applied: 0 });
        out.set_timer(Timer::Overdue(txn), STEP_WAIT);
        self.proceed(txn, out);
    }

    fn proceed(&mut self, txn: Txn, out: &mut Effects<Self>) {
        let transfer = &self.transfers[&txn];
        match transfer.parts.get(transfer.applied).cloned() {
            Some((node, changes)) => out.send(&node, Message::Apply { txn, changes }),
            None => self.end(txn, Reply::Committed { txn }, out),
        }
    }

    /// The transfer, if it is `node`'s turn to answer.
    fn awaiting(&mut self, txn: Txn, node: &NodeId) -> Option<&mut Transfer> {
        let transfer = self.transfers.get_mut(&txn)?;
        (transfer.parts[transfer.applied].0 == *node).then_some(transfer)
    }

    fn end(&mut self, txn: Txn, reply: Reply, out: &mut Effects<Self>) {
        self.transfers.remove(&txn);
        out.cancel_timer(Timer::Overdue(txn));
        out.reply(reply);
    }
}
