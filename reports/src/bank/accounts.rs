//! The accounts of a run: where each is held, and whether a set of balances adds up.

use indoubt_checkers::{Account, AccountId, Header, Isolation, Name, Reply};

pub(super) fn holder(header: &Header, id: AccountId) -> Option<&Name> {
    header.accounts.iter().find(|account| account.id == id).map(|account| &account.node)
}

pub(super) fn total<'a>(balances: impl IntoIterator<Item = &'a i64>) -> i128 {
    balances.into_iter().copied().map(i128::from).sum()
}

pub(super) fn opening_total(header: &Header) -> i128 {
    total(header.accounts.iter().map(|account| &account.balance))
}

#[derive(Debug)]
pub(super) struct Accounts {
    pub list: Vec<Account>,
    pub opening_total: i128,
    /// Whether the system promises that a read sees no money in flight.
    is_isolated: bool,
    allows_negative: bool,
}

/// The balances of one read or settling.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sum {
    pub total: i128,
    /// What is wrong apart from the total.
    pub flaw: Option<&'static str>,
}

impl Accounts {
    pub fn new(header: &Header) -> Self {
        Self {
            list: header.accounts.clone(),
            opening_total: opening_total(header),
            is_isolated: header.promises.isolation != Isolation::None,
            allows_negative: header.allows_negative(),
        }
    }

    pub fn sum<'a>(&self, balance: impl Fn(&Account) -> Option<&'a i64>) -> Sum {
        let mut sum = Sum { total: 0, flaw: None };
        for balance in self.list.iter().map(balance) {
            sum.total += total(balance);
            sum.flaw = sum.flaw.or(match balance {
                None => Some("an account missing"),
                Some(..0) if !self.allows_negative => Some("a negative balance"),
                Some(_) => None,
            });
        }
        sum
    }

    pub fn adds_up(&self, sum: Sum) -> bool {
        sum.total == self.opening_total && sum.flaw.is_none()
    }

    pub fn is_bad_read(&self, reply: &Reply) -> bool {
        let seen = reply.value.as_ref().filter(|_| self.is_isolated);
        seen.is_some_and(|seen| !self.adds_up(self.sum(|account| seen.get(&account.id))))
    }
}
