//! Reads the values of a bank's operations: a read's balances and a transfer's legs.
//! An account that has a name instead of a small number is given a number here.

use std::collections::HashMap;

use super::form::{Form, Refusal, shorten};
use super::number;
use super::operation::{Balance, Field, Operation};
use crate::history::{AccountId, Leg};

/// The most accounts in one read. Jepsen's default is 8.
const MAX_ACCOUNTS: usize = 1 << 18;
/// Named accounts are numbered from here.
const FIRST_NAMED: AccountId = 4_000_000_000;
const MAX_NAME_BYTES: usize = 128;
const OTHER_WORKLOAD: &str = "is this another workload's history? Only bank histories are checked";

#[derive(Clone, Debug, Default)]
pub(super) struct AccountNames(HashMap<Box<[u8]>, AccountId>);

impl AccountNames {
    /// `7`, `"7"` and `:7` are one account, since JSON has only strings for keys.
    fn account(&mut self, key: Form) -> Result<AccountId, Refusal> {
        let word = key.word();
        let number = if *word == *key.text { key.integer() } else { number::decimal(&word) };
        let number = number.and_then(|number| number.try_into().ok());
        let known = number.filter(|&id| id < FIRST_NAMED).or_else(|| self.0.get(&*word).copied());
        match known {
            Some(id) => Ok(id),
            None if word.len() > MAX_NAME_BYTES => {
                key.refuse(&format!("an account's name of at most {MAX_NAME_BYTES} bytes"))
            }
            None if self.0.len() >= MAX_ACCOUNTS => too_many(key),
            None => {
                let id = FIRST_NAMED + self.0.len() as AccountId;
                self.0.insert(word.into(), id);
                Ok(id)
            }
        }
    }

    /// What the history calls an account.
    pub fn spell(&self, account: AccountId) -> String {
        let name = self.0.iter().find(|(_, id)| **id == account);
        name.map_or_else(|| account.to_string(), |(name, _)| shorten(name))
    }

    /// What an `ok` read saw, each account once. Early bank tests gave a vector of balances.
    #[inline]
    pub fn balances<'a>(
        &mut self,
        read: &Operation<'a>,
        scratch: &'a mut Vec<Balance>,
    ) -> Result<&'a [Balance], Refusal> {
        match read.plain_balances() {
            Some(balances) => Ok(balances),
            None => self.any_balances(read.field(Field::Value), scratch).map(|()| &scratch[..]),
        }
    }

    fn any_balances(&mut self, value: Form, into: &mut Vec<Balance>) -> Result<(), Refusal> {
        into.clear();
        if value.is_map() {
            for (key, amount) in value.entries().take(MAX_ACCOUNTS + 1) {
                into.push((self.account(key)?, balance(amount)?));
            }
        } else if value.is_sequence() {
            for (account, amount) in (0..).zip(value.items().take(MAX_ACCOUNTS + 1)) {
                into.push((account, balance(amount)?));
            }
        } else if !value.is_nil() {
            return value.refuse("a read's map of accounts to balances").map_err(suspect_workload);
        }
        if into.len() > MAX_ACCOUNTS {
            return too_many(value);
        }
        into.sort_unstable();
        match into.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => {
                let cause = format!("the read has account {} twice", self.spell(pair[0].0));
                Err(Refusal { at: value.at, cause })
            }
            None => Ok(()),
        }
    }

    /// The legs of `{:from 1, :to 2, :amount 3}`. No verdict rests on them, so any other value is
    /// ignored.
    pub fn legs(&mut self, value: Form) -> Option<[Leg; 2]> {
        let (mut from, mut to, mut amount) = (None, None, None);
        for (key, item) in value.entries() {
            match &*key.word() {
                b"from" => from = self.account(item).ok(),
                b"to" => to = self.account(item).ok(),
                b"amount" => amount = item.integer(),
                _ => {}
            }
        }
        let debit = Leg { account: from?, delta: amount?.checked_neg()? };
        Some([debit, Leg { account: to?, delta: amount? }])
    }
}

fn balance(amount: Form) -> Result<Option<i64>, Refusal> {
    match amount.integer() {
        None if !amount.is_nil() => {
            let refused = amount.refuse("a balance that is a 64-bit integer");
            let is_number = matches!(amount.text, [b'-' | b'0'..=b'9', ..]);
            if is_number { refused } else { refused.map_err(suspect_workload) }
        }
        balance => Ok(balance),
    }
}

fn suspect_workload(refusal: Refusal) -> Refusal {
    Refusal { cause: format!("{}: {OTHER_WORKLOAD}", refusal.cause), ..refusal }
}

fn too_many<T>(form: Form) -> Result<T, Refusal> {
    Err(Refusal { at: form.at, cause: format!("there are more than {MAX_ACCOUNTS} accounts") })
}
