//! Parses the values of options that are more than a number or a name.

use std::collections::BTreeSet;

use indoubt_checkers::AccountId;
use indoubt_nemesis::unknown;

use crate::gate::Requirement;
use crate::system::workload::MOST_ACCOUNTS;

#[derive(Clone)]
pub struct Accounts(pub Vec<AccountId>);

pub fn key_and_value(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

pub fn requirement(text: &str) -> Result<Requirement, String> {
    let named = Requirement::all().find(|requirement| requirement.name() == text.trim());
    named.ok_or_else(|| unknown("property", text, Requirement::all().map(Requirement::name)))
}

/// A count from 0, or a list such as `1,2,5-8`.
pub fn accounts(text: &str) -> Result<Accounts, String> {
    let number = |word: &str| {
        word.trim().parse::<AccountId>().map_err(|_| format!("{word:?} is not an account's number"))
    };
    let mut ranges = Vec::new();
    for item in text.split(',') {
        ranges.push(match item.split_once('-') {
            Some((first, last)) => number(first)?..=number(last)?,
            None if item == text => {
                0..=number(item)?.checked_sub(1).ok_or("there must be an account")?
            }
            None => number(item)?..=number(item)?,
        });
    }
    let mut accounts = BTreeSet::new();
    for account in ranges.into_iter().flatten() {
        if !accounts.insert(account) {
            return Err(format!("account {account} is given twice"));
        } else if accounts.len() > MOST_ACCOUNTS as usize {
            return Err(format!("there may be at most {MOST_ACCOUNTS} accounts"));
        }
    }
    if accounts.is_empty() {
        return Err("there must be an account".into());
    }
    Ok(Accounts(accounts.into_iter().collect()))
}
