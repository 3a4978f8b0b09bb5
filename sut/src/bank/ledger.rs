//! One participant's balances, and the transfers that produced them.
//! It holds committed work only, and is logged whole in a checkpoint.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::txn::Txn;

pub(crate) type AccountId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Account {
    pub id: AccountId,
    pub balance: i64,
    /// The latest transfer that wrote the account.
    pub last: Option<Txn>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Change {
    pub account: AccountId,
    pub delta: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Ledger {
    accounts: BTreeMap<AccountId, Account>,
    committed: Vec<Txn>,
}

impl Ledger {
    /// Creates those of `accounts` that do not exist, so a repeated set-up resets nothing.
    pub fn open(&mut self, accounts: &[Account]) {
        for account in accounts {
            self.accounts.entry(account.id).or_insert(*account);
        }
    }

    /// Whether every account exists and none would be overdrawn.
    pub fn allows(&self, changes: &[Change]) -> bool {
        changes.iter().all(|change| {
            self.accounts
                .get(&change.account)
                .and_then(|account| {
                    let mut same = changes.iter().filter(|other| other.account == account.id);
                    same.try_fold(account.balance, |sum, other| sum.checked_add(other.delta))
                })
                .is_some_and(|balance| balance >= 0)
        })
    }

    pub fn apply(&mut self, txn: Txn, changes: &[Change]) {
        for change in changes {
            if let Some(account) = self.accounts.get_mut(&change.account) {
                account.balance = account.balance.saturating_add(change.delta);
                account.last = Some(txn);
            }
        }
        self.committed.push(txn);
    }

    /// The accounts that `changes` touch, as they would be left.
    pub fn after(&self, txn: Txn, changes: &[Change]) -> Vec<Account> {
        let touched = changes.iter().filter_map(|change| self.accounts.get(&change.account));
        let accounts = touched.map(|account| (account.id, *account)).collect();
        let mut draft = Self { accounts, committed: Vec::new() };
        draft.apply(txn, changes);
        draft.accounts()
    }

    /// Commits the accounts that [`Self::after`] gave, overwriting whatever was written since.
    pub fn install(&mut self, txn: Txn, accounts: &[Account]) {
        self.accounts.extend(accounts.iter().map(|account| (account.id, *account)));
        self.committed.push(txn);
    }

    pub fn accounts(&self) -> Vec<Account> {
        self.accounts.values().copied().collect()
    }

    /// Grows with every transfer applied.
    pub fn version(&self) -> usize {
        self.committed.len()
    }

    pub fn committed(&self) -> Vec<Txn> {
        self.committed.clone()
    }
}
