//! What the clients asked and were told so far, in a few dozen bytes for each transaction.
//! Every property reads this one table; what only one property needs stays in that property.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use crate::history::{
    Account, AccountId, Event, Header, Leg, Micros, Name, Op, Phase, Promises, Txn, What,
};

pub(crate) struct Facts {
    pub promises: Promises,
    pub accounts: Vec<Account>,
    /// In the order invoked.
    pub transfers: Vec<Transfer>,
    /// The legs of all transfers, end to end.
    pub postings: Vec<Posting>,
    pub phase: Option<Phase>,
    /// When the latest settling began.
    pub settling_since: Micros,
    /// The nodes that have printed events or exited.
    node_names: Vec<Name>,
    node_ids: HashMap<Name, NodeId>,
    account_indices: HashMap<AccountId, usize>,
    operations: HashMap<Txn, Operation>,
}

/// Stands for the name of a node that has printed an event or exited.
pub(crate) type NodeId = u32;

pub(crate) struct Transfer {
    pub txn: Txn,
    /// Indices into [`Facts::postings`].
    pub legs: Range<usize>,
    pub outcome: Outcome,
}

/// A leg whose account is an index into [`Facts::accounts`]. Sums of its `delta` are taken in
/// `i128`, which no history that fits in memory can overflow.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Posting {
    pub account: usize,
    pub delta: i64,
}

/// What the client was told. An operation is `Info` until its reply says otherwise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Ok,
    Fail,
    Info,
}

struct Operation {
    /// An index into [`Facts::transfers`]; a read has none.
    transfer: Option<u32>,
    ended: bool,
}

impl Facts {
    pub fn new(header: &Header) -> Self {
        let indices =
            header.accounts.iter().enumerate().map(|(index, account)| (account.id, index));
        Self {
            promises: header.promises.clone(),
            accounts: header.accounts.clone(),
            transfers: Vec::new(),
            postings: Vec::new(),
            phase: None,
            settling_since: 0,
            node_names: Vec::new(),
            node_ids: HashMap::new(),
            account_indices: indices.collect(),
            operations: HashMap::new(),
        }
    }

    /// Fails with the cause, and changes nothing, if no run could have produced the event here.
    pub fn record(&mut self, event: &Event) -> Result<(), String> {
        match &event.what {
            What::Invoke { txn, op, .. } => return self.invoke(*txn, op),
            What::Ok(reply) => return self.end(reply.txn, Outcome::Ok),
            What::Fail(reply) => return self.end(reply.txn, Outcome::Fail),
            What::Info(reply) => return self.end(reply.txn, Outcome::Info),
            What::Vote { node, .. }
            | What::Decide { node, .. }
            | What::State { node, .. }
            | What::Exit { node, .. }
                if self.node_id(node).is_none() =>
            {
                self.node_ids.insert(node.clone(), self.node_names.len() as NodeId);
                self.node_names.push(node.clone());
            }
            What::Phase { phase } => {
                self.phase = Some(*phase);
                if *phase == Phase::Settle {
                    self.settling_since = event.t;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn invoke(&mut self, txn: Txn, op: &Op) -> Result<(), String> {
        let Entry::Vacant(slot) = self.operations.entry(txn) else {
            return Err(format!("transaction {txn} is invoked twice"));
        };
        let mut transfer = None;
        if let Op::Transfer { legs } = op {
            check_legs(txn, legs, &self.account_indices)?;
            transfer = Some(u32::try_from(self.transfers.len()).map_err(|_| "too many transfers")?);
            let start = self.postings.len();
            self.postings.extend(legs.iter().map(|leg| Posting {
                account: self.account_indices[&leg.account],
                delta: leg.delta,
            }));
            self.transfers.push(Transfer {
                txn,
                legs: start..self.postings.len(),
                outcome: Outcome::Info,
            });
        }
        slot.insert(Operation { transfer, ended: false });
        Ok(())
    }

    fn end(&mut self, txn: Txn, outcome: Outcome) -> Result<(), String> {
        let Some(operation) = self.operations.get_mut(&txn) else {
            return Err(format!("transaction {txn} has a reply but was never invoked"));
        };
        if operation.ended {
            return Err(format!("transaction {txn} has a second reply"));
        }
        operation.ended = true;
        if let Some(index) = operation.transfer {
            self.transfers[index as usize].outcome = outcome;
        }
        Ok(())
    }

    /// The place of `txn` in `transfers`; none for a read or a number never invoked.
    pub fn transfer_index(&self, txn: Txn) -> Option<usize> {
        Some(self.operations.get(&txn)?.transfer? as usize)
    }

    pub fn transfer(&self, txn: Txn) -> Option<&Transfer> {
        self.transfer_index(txn).map(|index| &self.transfers[index])
    }

    pub fn node_id(&self, node: &Name) -> Option<NodeId> {
        self.node_ids.get(node).copied()
    }

    pub fn node_name(&self, id: NodeId) -> &Name {
        &self.node_names[id as usize]
    }

    pub fn account(&self, id: AccountId) -> Option<&Account> {
        self.account_indices.get(&id).map(|&index| &self.accounts[index])
    }

    /// The node that holds the account of a leg.
    pub fn holder(&self, leg: usize) -> &Name {
        &self.accounts[self.postings[leg].account].node
    }

    /// The nodes that hold the accounts of some legs, each once.
    pub fn holders(&self, legs: impl IntoIterator<Item = usize>) -> Vec<Name> {
        let mut nodes: Vec<Name> = legs.into_iter().map(|leg| self.holder(leg).clone()).collect();
        nodes.sort();
        nodes.dedup();
        nodes
    }

    /// The net amount that some legs move.
    pub fn net(&self, legs: impl IntoIterator<Item = usize>) -> i128 {
        legs.into_iter().map(|leg| i128::from(self.postings[leg].delta)).sum()
    }

    /// Reads like "transfer 41 (5 from account 0 on p1, 5 to account 4 on p2)".
    pub fn describe(&self, transfer: &Transfer) -> String {
        let describe_leg = |posting: &Posting| {
            let Account { id, node, .. } = &self.accounts[posting.account];
            let direction = if posting.delta < 0 { "from" } else { "to" };
            format!("{} {direction} account {id} on {node}", posting.delta.unsigned_abs())
        };
        let legs: Vec<String> =
            self.postings[transfer.legs.clone()].iter().map(describe_leg).collect();
        format!("transfer {} ({})", transfer.txn, legs.join(", "))
    }
}

fn check_legs(txn: Txn, legs: &[Leg], accounts: &HashMap<AccountId, usize>) -> Result<(), String> {
    if let Some(leg) = legs.iter().find(|leg| !accounts.contains_key(&leg.account)) {
        return Err(format!(
            "transfer {txn} uses account {}, which the header does not declare",
            leg.account
        ));
    }
    match legs.iter().map(|leg| i128::from(leg.delta)).sum::<i128>() {
        0 => Ok(()),
        sum => Err(format!("the legs of transfer {txn} sum to {sum}, not to zero")),
    }
}
