//! Reads the fields of `ok` replies as a run would, and says how one of the wrong shape must look.

use std::collections::BTreeMap;

use indoubt_checkers::{AccountId, Inspection, Txn};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::doctor::finding::{Finding, listed};
use crate::doctor::talk::Exchange;

pub type Balances = BTreeMap<AccountId, i64>;

/// The balances under `key`, of the `wanted` accounts. Any others are ignored.
pub fn balances(reply: &Exchange, key: &str, wanted: &[AccountId]) -> Result<Balances, Finding> {
    let shape =
        format!(r#"Give an object from account number to balance: "{key}":{{"0":95,"1":105}}."#);
    let Value::Object(given) = field(reply, key) else {
        let flaw = if field(reply, key).is_null() { "is missing" } else { "is not an object" };
        return Err(reply.finding(format!("`{key}` {flaw}"), shape));
    };
    let mut balances = Balances::new();
    for (account, balance) in given {
        let Ok(account) = account.parse::<AccountId>() else {
            let seen = format!("`{key}` has the key {account:?}, which is no account's number");
            return Err(reply.finding(seen, shape));
        };
        let Some(whole) = balance.as_i64() else {
            let kind = match balance {
                Value::String(_) => "a string",
                Value::Number(_) => "a floating-point number",
                _ => "not a number",
            };
            return Err(reply.finding(
                format!("the balance of account {account} is {kind}: {balance}"),
                "Write balances as JSON integers, with no quotes and no decimal point: \
                 int(balance) in Python.",
            ));
        };
        balances.insert(account, whole);
    }
    let missing = listed(wanted.iter().filter(|account| !balances.contains_key(account)));
    if !missing.is_empty() {
        return Err(reply.finding(
            format!("`{key}` lacks these accounts: {missing}"),
            "`setup` must create every account that `open` lists, under its `id` and on its \
             `node`. `read` gives them all, and `inspect` all of one node, used or not.",
        ));
    }
    Ok(wanted.iter().map(|account| (*account, balances[account])).collect())
}

pub fn inspection(reply: &Exchange, wanted: &[AccountId]) -> Result<Inspection, Finding> {
    Ok(Inspection {
        balances: balances(reply, "balances", wanted)?,
        committed: optional(reply, "committed", "[41,42]")?,
        in_doubt: optional(reply, "in_doubt", "[43]")?,
    })
}

pub fn last(reply: &Exchange) -> Result<Option<BTreeMap<AccountId, Option<Txn>>>, Finding> {
    optional(reply, "last", r#"{"0":41,"1":null}"#)
}

fn optional<T: DeserializeOwned>(
    reply: &Exchange,
    key: &str,
    example: &str,
) -> Result<Option<T>, Finding> {
    serde_json::from_value(field(reply, key).clone()).map_err(|error| {
        reply.finding(
            format!("`{key}` cannot be read: {error}"),
            format!(r#"Give each transfer's `txn` as an integer, as in "{key}":{example}, or leave `{key}` out."#),
        )
    })
}

fn field<'a>(reply: &'a Exchange, key: &str) -> &'a Value {
    reply.fields().map_or(&Value::Null, |fields| &fields[key])
}
