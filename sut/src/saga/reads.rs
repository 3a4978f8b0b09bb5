//! The coordinator's side of a read, which asks every participant at once and locks nothing.
//! It never delays a transfer, and it misses whatever money is in flight.

use std::collections::{BTreeMap, BTreeSet};

use super::Message;
use crate::bank::Account;
use crate::client::Reply;
use crate::machine::{Effects, Machine, NodeId, Txn, Wait};
use crate::role::Timer;

/// A machine with a saga's messages and timers.
pub(super) trait WithReads: Machine<Message = Message, Timer = Timer> {}

impl<M: Machine<Message = Message, Timer = Timer>> WithReads for M {}

/// For each read, who has yet to answer and what the others hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Reads(BTreeMap<Txn, (BTreeSet<NodeId>, Vec<Account>)>);

impl Reads {
    pub fn begin(&mut self, txn: Txn, nodes: BTreeSet<NodeId>, out: &mut Effects<impl WithReads>) {
        out.broadcast(&nodes, Message::Look { txn });
        out.set_timer(Timer::Read(txn), Wait::TIMEOUT);
        self.0.insert(txn, (nodes, Vec::new()));
    }

    pub fn on_seen(
        &mut self,
        txn: Txn,
        from: &NodeId,
        seen: Vec<Account>,
        out: &mut Effects<impl WithReads>,
    ) {
        let Some((unanswered, accounts)) = self.0.get_mut(&txn) else {
            return;
        };
        if unanswered.remove(from) {
            accounts.extend(seen);
        }
        if unanswered.is_empty() {
            out.reply(Reply::Balances { txn, accounts: std::mem::take(accounts) });
            out.cancel_timer(Timer::Read(txn));
            self.0.remove(&txn);
        }
    }

    pub fn expire(&mut self, txn: Txn, out: &mut Effects<impl WithReads>) {
        self.0.remove(&txn);
        out.reply(Reply::failed(txn, "a participant did not answer in time"));
    }
}
