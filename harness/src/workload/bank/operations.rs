//! A transfer and a read: as a script has them, and as a driver is asked for them.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use anyhow::Result;
use indoubt_checkers::{Account, AccountId, Leg, Op, Reply, Txn};
use serde::Deserialize;
use serde::de::{Error, IgnoredAny};
use serde_json::{Value, json};

use crate::cluster::client::Client;
use crate::cluster::line::Fields;
use crate::schedule::Operation;
use crate::system::workload::{MOST_BALANCE, WorkloadSettings};

/// The fields of a script's step. `client` and `when` are here only so that the error for a
/// misspelt key lists them too.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    f: Function,
    #[serde(default, rename = "client")]
    _client: IgnoredAny,
    #[serde(default)]
    legs: Vec<Leg>,
    #[serde(default, rename = "when")]
    _when: IgnoredAny,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Function {
    Transfer,
    Read,
}

#[derive(Deserialize)]
struct ReadReply {
    value: BTreeMap<AccountId, i64>,
    last: Option<BTreeMap<AccountId, Option<Txn>>>,
}

impl Fields for ReadReply {
    const EXAMPLE: &str = r#"{"type":"ok","value":{"0":95,"1":105},"last":{"0":41,"1":null}}"#;
}

/// Each leg is an account and its change.
pub fn transfer(client: u32, legs: impl IntoIterator<Item = (AccountId, i64)>) -> Operation {
    let legs = legs.into_iter().map(|(account, delta)| Leg { account, delta }).collect();
    scripted(client, &Op::Transfer { legs })
}

pub fn read(client: u32) -> Operation {
    scripted(client, &Op::Read)
}

pub fn scripted(client: u32, op: &Op) -> Operation {
    let Value::Object(fields) = json!(op) else { unreachable!("an operation is an object") };
    Operation { client, fields, when: None }
}

/// `None` for a read.
pub fn legs_of(op: &Op) -> Option<&[Leg]> {
    if let Op::Transfer { legs } = op { Some(legs) } else { None }
}

pub fn parse(operation: &Operation) -> serde_json::Result<Op> {
    Ok(match Written::deserialize(&operation.fields)? {
        Written { f: Function::Transfer, legs, .. } => Op::Transfer { legs },
        Written { f: Function::Read, .. } => Op::Read,
    })
}

pub fn check(written: &str, settings: WorkloadSettings) -> serde_json::Result<()> {
    match serde_json::from_str(written)? {
        Written { f: Function::Transfer, legs, .. } => {
            check_legs(&legs, settings).map_err(Error::custom)
        }
        Written { legs, .. } if legs.is_empty() => Ok(()),
        _ => Err(Error::custom("a read has no legs")),
    }
}

fn check_legs(legs: &[Leg], settings: WorkloadSettings) -> Result<(), String> {
    let accounts: HashSet<_> = legs.iter().map(|leg| leg.account).collect();
    let largest = MOST_BALANCE * i64::from(settings.accounts) + 1;
    let sum: i128 = legs.iter().map(|leg| i128::from(leg.delta)).sum();
    Err(if let Some(account) = accounts.iter().find(|&&account| account >= settings.accounts) {
        format!("there is no account {account}: they run from 0 to {}", settings.accounts - 1)
    } else if legs.len() < 2 || accounts.len() < legs.len() {
        "a transfer needs two or more legs, on distinct accounts".into()
    } else if legs.iter().any(|leg| leg.delta.unsigned_abs() > largest as u64) {
        format!("a leg may move at most {largest}")
    } else if sum != 0 || legs[0].delta >= 0 {
        "a transfer's legs must sum to zero, with the debit first".into()
    } else {
        return Ok(());
    })
}

/// Says whether the operation ended `ok`.
pub async fn perform(client: &mut Client, txn: Option<Txn>, op: Op) -> Result<bool> {
    let Some(legs) = legs_of(&op) else {
        let fill = |reply, ReadReply { value, last }| Reply { value: Some(value), last, ..reply };
        return client.invoke(txn, op, read_request, fill).await;
    };
    let cluster = Rc::clone(&client.cluster);
    let request = |txn| transfer_request(&cluster.accounts, txn, legs);
    let committed = client.invoke(txn, op.clone(), request, |reply, IgnoredAny| reply).await?;
    if committed {
        cluster.mark_committed(legs.iter().map(|leg| leg.account));
    }
    Ok(committed)
}

pub fn transfer_request(accounts: &[Account], txn: Txn, legs: &[Leg]) -> Value {
    let leg = |&Leg { account, delta }: &Leg| {
        let node = &accounts[account as usize].node;
        json!({"account": account, "node": node, "delta": delta})
    };
    json!({"f": "transfer", "txn": txn, "legs": legs.iter().map(leg).collect::<Value>()})
}

pub fn read_request(txn: Txn) -> Value {
    json!({"f": "read", "txn": txn})
}
