//! A read of every account: lock all participants, then unlock them.
//! Read locks are not logged and they expire, so the read counts only if each participant
//! confirms, as it unlocks, that it holds the lock and has applied nothing since it answered.

use std::collections::{BTreeMap, BTreeSet};

use super::messages::messages;
use super::recent::RecentTxns;
use crate::bank::Account;
use crate::client::Reply;
use crate::machine::{Data, Effects, Machine, NodeId, Txn, Wait};

/// A machine whose messages and timers include those of reads.
pub(crate) trait WithReads:
    Machine<Message: From<Message>, Timer: From<ReadExpiry>>
{
}

impl<M: Machine<Message: From<Message>, Timer: From<ReadExpiry>>> WithReads for M {}

messages! {
    #[expect(
        clippy::enum_variant_names,
        reason = "these are the kinds on the wire, beside a protocol's own"
    )]
    enum Message {
        ReadLock { txn: Txn },
        ReadLocked { txn: Txn, accounts: Vec<Account>, version: usize },
        ReadUnlock { txn: Txn },
        /// Has no version if the lock was not held.
        ReadUnlocked { txn: Txn, version: Option<usize> },
    }
}

/// The timer that ends a read, on either side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ReadExpiry(pub Txn);

/// The coordinator's side of reads.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Reader {
    reads: BTreeMap<Txn, Read>,
    /// Each read runs once: a second run could mistake the first run's answers for its own.
    started: RecentTxns,
    in_order: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Read {
    unanswered: BTreeSet<NodeId>,
    /// The version that each participant answered with, until it confirms it.
    unconfirmed: BTreeMap<NodeId, usize>,
    accounts: Vec<Account>,
}

impl Reader {
    /// A reader that locks the participants one by one, in order of name.
    pub fn in_order() -> Self {
        Self { in_order: true, ..Self::default() }
    }

    pub fn begin<M: WithReads>(&mut self, txn: Txn, nodes: BTreeSet<NodeId>, out: &mut Effects<M>) {
        if self.started.admit(txn) {
            let at_once = if self.in_order { 1 } else { nodes.len() };
            out.broadcast(nodes.iter().take(at_once), Message::ReadLock { txn });
            out.set_timer(ReadExpiry(txn), Wait::TIMEOUT);
            self.reads.insert(txn, Read { unanswered: nodes, ..Read::default() });
        } else if !self.reads.contains_key(&txn) {
            out.reply(Reply::failed(txn, "the request is repeated or too old"));
        }
    }

    pub fn on_message<M: WithReads>(
        &mut self,
        from: NodeId,
        message: Message,
        out: &mut Effects<M>,
    ) {
        let Some(read) = message.txn().and_then(|txn| self.reads.get_mut(&txn)) else {
            return;
        };
        match message {
            Message::ReadLocked { txn, accounts, version } if read.unanswered.contains(&from) => {
                read.unanswered.remove(&from);
                read.unconfirmed.insert(from, version);
                read.accounts.extend(accounts);
                read.accounts.sort_by_key(|account| account.id);
                if read.unanswered.is_empty() {
                    out.broadcast(read.unconfirmed.keys(), Message::ReadUnlock { txn });
                } else if self.in_order {
                    out.broadcast(read.unanswered.first(), Message::ReadLock { txn });
                }
            }
            Message::ReadUnlocked { txn, version } if read.unanswered.is_empty() => {
                let reply = match read.unconfirmed.remove(&from) {
                    Some(answered) if Some(answered) != version => {
                        Reply::failed(txn, "a read lock was lost")
                    }
                    _ if !read.unconfirmed.is_empty() => return,
                    _ => Reply::Balances { txn, accounts: std::mem::take(&mut read.accounts) },
                };
                self.reads.remove(&txn);
                out.cancel_timer(ReadExpiry(txn));
                out.reply(reply);
            }
            _ => {}
        }
    }

    pub fn expire<M: WithReads>(&mut self, txn: Txn, out: &mut Effects<M>) {
        if let Some(read) = self.reads.remove(&txn) {
            let nodes = read.unanswered.iter().chain(read.unconfirmed.keys());
            out.broadcast(nodes, Message::ReadUnlock { txn });
            out.reply(Reply::failed(txn, "a participant did not answer in time"));
        }
    }
}
