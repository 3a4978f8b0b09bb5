//! Finds an account by its number, and checks a transfer's legs against the header's accounts.

use crate::history::{Account, AccountId, Op, Txn};

/// Each account's number and its place in the header, sorted.
#[derive(Default)]
pub(crate) struct AccountIndex(Vec<(AccountId, usize)>);

impl AccountIndex {
    pub fn new(accounts: &[Account]) -> Self {
        let mut places: Vec<_> = accounts.iter().map(|account| account.id).zip(0..).collect();
        places.sort_unstable();
        Self(places)
    }

    pub fn place(&self, id: AccountId) -> Option<usize> {
        // Accounts are usually numbered from 0 with no gap.
        if let Some(&(found, place)) = self.0.get(id as usize)
            && found == id
        {
            return Some(place);
        }
        let found = self.0.binary_search_by_key(&id, |&(id, _)| id).ok()?;
        Some(self.0[found].1)
    }

    /// Fails with the cause unless a transfer's legs use known accounts and sum to zero.
    pub fn check(&self, txn: Txn, op: &Op) -> Result<(), String> {
        let Op::Transfer { legs } = op else { return Ok(()) };
        if let Some(id) = legs.iter().map(|leg| leg.account).find(|&id| self.place(id).is_none()) {
            return Err(format!(
                "transfer {txn} uses account {id}, which the header does not declare"
            ));
        }
        match legs.iter().map(|leg| i128::from(leg.delta)).sum::<i128>() {
            0 => Ok(()),
            sum => Err(format!("the legs of transfer {txn} sum to {sum}, not to zero")),
        }
    }
}
