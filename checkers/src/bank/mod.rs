//! The bank workload: its accounts, the legs of its transfers, and the checks that rest on
//! balances. A transfer is an [`Update`], and its legs are that update's writes.

mod accounts;
mod audit;
pub(crate) mod conservation;
mod isolation;
mod ledger;
mod snapshot;
mod subset;

use std::ops::Range;

pub(crate) use self::accounts::AccountIndex;
pub(crate) use self::snapshot::Snapshot;
use crate::facts::Update;
use crate::findings::Property;
use crate::history::{Account, AccountId, Header, Name, Op, Settled, Txn};
use crate::properties::Checks;
use crate::wording::join;

/// In the order of their violations in a result: causes before symptoms.
pub(crate) fn checks() -> Checks {
    vec![
        (Property::Ledger, Box::new(ledger::Ledger)),
        (Property::Isolation, Box::new(isolation::Isolation::default())),
        (Property::Conservation, Box::new(conservation::Conservation::default())),
    ]
}

/// The accounts, and what each transfer so far asked of them.
#[derive(Default)]
pub(crate) struct Bank {
    accounts: Vec<Account>,
    index: AccountIndex,
    /// The legs of all transfers, end to end.
    postings: Vec<Posting>,
}

/// A leg whose account is an index into [`Bank::accounts`]. Sums of its `delta` are taken in
/// `i128`, which no history that fits in memory can overflow.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Posting {
    account: usize,
    delta: i64,
}

impl Bank {
    pub fn new(header: &Header) -> Self {
        let index = AccountIndex::new(&header.accounts);
        Self { accounts: header.accounts.clone(), index, postings: Vec::new() }
    }

    /// Gives the operation's writes, unless it is a read. Fails with the cause, and changes
    /// nothing, if no client could have invoked it.
    pub fn invoke(&mut self, txn: Txn, op: &Op) -> Result<Option<Range<usize>>, String> {
        self.index.check(txn, op)?;
        let Op::Transfer { legs } = op else { return Ok(None) };
        let start = self.postings.len();
        self.postings.extend(legs.iter().filter_map(|leg| {
            Some(Posting { account: self.index.place(leg.account)?, delta: leg.delta })
        }));
        Ok(Some(start..self.postings.len()))
    }

    pub fn legs(&self, transfer: &Update) -> &[Posting] {
        &self.postings[transfer.writes.clone()]
    }

    pub fn node_of(&self, leg: usize) -> &Name {
        &self.accounts[self.postings[leg].account].node
    }

    fn account(&self, id: AccountId) -> Option<&Account> {
        self.index.place(id).map(|index| &self.accounts[index])
    }

    pub fn describe(&self, transfer: &Update) -> String {
        let describe_leg = |posting: &Posting| {
            let direction = if posting.delta < 0 { "from" } else { "to" };
            let account = describe_account(&self.accounts[posting.account]);
            format!("{} {direction} {account}", posting.delta.unsigned_abs())
        };
        let legs: Vec<String> = self.legs(transfer).iter().map(describe_leg).collect();
        format!("transfer {} ({})", transfer.txn, legs.join(", "))
    }

    pub fn describe_loss(&self, missing: impl Iterator<Item = usize>) -> Option<String> {
        match missing.map(|leg| i128::from(self.postings[leg].delta)).sum::<i128>() {
            0 => None,
            net @ 1.. => Some(format!("{net} was lost")),
            net => Some(format!("{} was created", -net)),
        }
    }

    pub fn describe_locks(&self, settled: &Settled) -> Option<(Vec<Name>, String)> {
        let locked = settled.locked.iter().filter_map(|&id| self.account(id));
        let (nodes, accounts): (Vec<_>, Vec<_>) =
            locked.map(|account| (account.node.clone(), describe_account(account))).unzip();
        (!nodes.is_empty()).then(|| (nodes, format!("no transfer could use {}", join(&accounts))))
    }
}

fn describe_account(Account { id, node, .. }: &Account) -> String {
    format!("account {id} on {node}")
}
