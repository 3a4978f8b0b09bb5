//! What the checkers conclude from a history. [`Findings`] is the content of `result.json`.

mod property;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::doubt::TimeInDoubt;
use crate::history::{AccountId, FORMAT, Micros, Name, Txn};
use crate::released;
use crate::verdict::Grounds;
pub use property::Property;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    pub(crate) format: u32,
    pub system: String,
    pub seed: u64,
    pub verdict: Verdict,
    /// Why the verdict is inconclusive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// How far a search that found nothing has gone, to be shown beside the verdict.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extent: Option<String>,
    pub properties: BTreeMap<Property, Status>,
    /// Why each property that was not checked was not, and what to change.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) not_checked: BTreeMap<Property, String>,
    /// The first few of each property, those that explain most first.
    pub violations: Vec<Violation>,
    pub stats: Stats,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

impl Findings {
    /// With the verdict that the grounds give, no counts, and no property checked.
    pub fn new(system: &str, seed: u64, grounds: &Grounds) -> Self {
        let (verdict, reason) = grounds.verdict();
        Self {
            format: FORMAT,
            system: system.into(),
            properties: Property::ALL.map(|property| (property, Status::NotChecked)).into(),
            not_checked: BTreeMap::new(),
            violations: Vec::new(),
            stats: Stats::default(),
            notes: Vec::new(),
            extent: None,
            seed,
            verdict,
            reason,
        }
    }

    /// `status` is `Held` or `Violated`.
    pub fn set_checked(&mut self, property: Property, status: Status) {
        self.properties.insert(property, status);
        self.not_checked.remove(&property);
    }

    pub fn set_unchecked(&mut self, property: Property, reason: String) {
        self.properties.insert(property, Status::NotChecked);
        self.not_checked.insert(property, reason);
    }

    /// What a property that was not checked lacks. The first release stored no reasons.
    pub fn why_unchecked(&self, property: Property) -> String {
        let stored = self.not_checked.get(&property).cloned();
        stored.unwrap_or_else(|| format!("it needs {}", property.needs()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Verdict {
    Pass,
    Fail,
    Inconclusive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Status {
    Held,
    Violated,
    /// The run could not have shown a violation, or the system does not promise it.
    NotChecked,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Violation {
    pub property: Property,
    pub txn: Option<Txn>,
    pub nodes: Vec<Name>,
    /// One sentence that names the transaction and the nodes.
    pub message: String,
    /// When the history first showed it.
    pub t: Micros,
    /// A fault that the system does not claim to tolerate came before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub outside_promise: bool,
    /// The cycle that breaks `isolation`. Each edge ends where the next begins.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cycle: Option<Vec<Dependency>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) cause: Option<Cause>,
}

impl Violation {
    /// What went wrong, where the property alone does not say.
    pub fn cause(&self) -> Option<Cause> {
        self.cause.clone().or_else(|| released::cause(self.property, &self.message))
    }
}

/// What a program may need to know of a violation, so that none has to parse its message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// `ledger` and `isolation`: the account's balance lacks exactly the leg of the violation's transaction.
    LostUpdate { account: AccountId },
    /// `compatibility`: two nodes were in these states at once.
    ExclusiveStates { first: Name, second: Name },
    /// `recovery`: a restart timed out, which a busy machine can cause too.
    SlowStart,
    /// `recovery`: a restart failed in any other way.
    FailedStart,
    /// `recovery`: a node stopped by itself.
    UnprovokedExit,
    /// A cause that a later version stored.
    #[serde(other)]
    Unknown,
}

/// A reason why transaction `from` must come before transaction `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dependency {
    pub from: Txn,
    pub to: Txn,
    pub kind: DependencyKind,
    /// The account that both used; real time has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account: Option<AccountId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DependencyKind {
    /// `to` wrote the account after `from`.
    WriteWrite,
    /// `to` saw what `from` wrote.
    WriteRead,
    /// `from` did not see what `to` wrote.
    ReadWrite,
    /// `from` was acknowledged before `to` began.
    RealTime,
}

/// Complete counts for the whole history.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Transfers that ended `ok`.
    pub committed: u64,
    /// Transfers that ended `fail`.
    pub aborted: u64,
    /// Transfers that ended `info`, or never ended.
    pub unknown: u64,
    /// Reads that ended `ok`.
    pub reads: u64,
    /// Reads that broke `conservation`.
    pub bad_reads: u64,
    /// Faults that took effect, the closing crash aside.
    pub faults: u64,
    /// The same, by the fault's name.
    pub faults_by_name: BTreeMap<Name, u64>,
    /// Transfers that ended `ok` although a fault was in force at some time while they ran.
    pub committed_under_faults: u64,
    /// Those, and the ones that ended `ok` between faults.
    pub committed_since_first_fault: u64,
    pub seconds: f64,
    /// Filled in when the history ends.
    pub in_doubt: TimeInDoubt,
}
