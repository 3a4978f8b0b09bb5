//! Versioned copies of accounts, and how those of several replicas make one view.
//! A transfer gives all its accounts one version, above any that it read. So sorting transfers by
//! version gives the true order for each account, though no replica saw them all.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Account, AccountId, Change, Ledger};
use crate::txn::Txn;

type Version = u64;
/// The sum of some copies' versions. It grows whenever one is written, and so reveals any change.
pub(crate) type VersionSum = u64;

/// Accounts with their versions, sorted by account.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Copies(Vec<(Account, Version)>);

impl Copies {
    fn index_of(&self, id: AccountId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&id, |(account, _)| account.id)
    }

    /// Takes each of `others` that is newer than the copy here, or has none here.
    pub fn merge(&mut self, others: &Self) {
        for &(account, version) in &others.0 {
            match self.index_of(account.id) {
                Ok(index) if self.0[index].1 < version => self.0[index] = (account, version),
                Ok(_) => {}
                Err(index) => self.0.insert(index, (account, version)),
            }
        }
    }

    pub fn with_version(version: Version, mut accounts: Vec<Account>) -> Self {
        accounts.sort_by_key(|account| account.id);
        Self(accounts.into_iter().map(|account| (account, version)).collect())
    }

    pub fn only(&self, ids: &[AccountId]) -> Self {
        let indices: BTreeSet<_> = ids.iter().filter_map(|&id| self.index_of(id).ok()).collect();
        Self(indices.into_iter().map(|index| self.0[index]).collect())
    }

    pub fn accounts(&self) -> Vec<Account> {
        self.0.iter().map(|&(account, _)| account).collect()
    }

    pub fn version_sum(&self) -> VersionSum {
        self.0.iter().map(|&(_, version)| version).sum()
    }

    fn newest_version(&self) -> Version {
        self.0.iter().map(|&(_, version)| version).max().unwrap_or(0)
    }

    /// What a transfer that read these copies writes, unless it would overdraw one.
    pub fn after(&self, txn: Txn, changes: &[Change]) -> Option<Self> {
        let mut ledger = Ledger::default();
        ledger.open(&self.accounts());
        let written = || Self::with_version(self.newest_version() + 1, ledger.after(txn, changes));
        ledger.allows(changes).then(written)
    }
}

/// The committed work on one replica.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ReplicaLedger {
    pub copies: Copies,
    applied: Vec<(Version, Txn)>,
}

impl ReplicaLedger {
    pub fn install(&mut self, txn: Txn, writes: &Copies) {
        self.copies.merge(writes);
        self.applied.push((writes.newest_version(), txn));
    }

    /// Adds another replica's work. A transfer that one replica applied twice stays listed twice.
    pub fn merge(&mut self, other: &Self) {
        self.copies.merge(&other.copies);
        let known: BTreeSet<_> = self.applied.iter().copied().collect();
        self.applied.extend(other.applied.iter().filter(|entry| !known.contains(entry)));
    }

    pub fn committed(&self) -> Vec<Txn> {
        let mut applied = self.applied.clone();
        applied.sort_unstable();
        applied.into_iter().map(|(_, txn)| txn).collect()
    }
}

#[test]
fn replicas_that_each_missed_a_transfer_add_up_to_the_true_order() {
    let account = |balance, last| Account { id: 0, balance, last };
    let mut newest = Copies::with_version(0, vec![account(100, None)]);
    let mut replicas = vec![ReplicaLedger::default(); 3];
    for (missing, txn) in [9, 4, 7].into_iter().enumerate() {
        newest = newest.after(txn, &[Change { account: 0, delta: -10 }]).unwrap();
        for offset in [1, 2] {
            replicas[(missing + offset) % 3].install(txn, &newest);
        }
    }
    let mut group = ReplicaLedger::default();
    replicas.iter().for_each(|replica| group.merge(replica));
    assert_eq!(group.copies.accounts(), [account(70, Some(7))]);
    assert_eq!(group.committed(), [9, 4, 7]);
}
