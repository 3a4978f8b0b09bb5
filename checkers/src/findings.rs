//! What the checkers conclude from a history. [`Findings`] is the content of `result.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::history::{Micros, Name, Txn};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    pub format: u32,
    pub system: String,
    pub seed: u64,
    pub verdict: Verdict,
    /// Why the verdict is inconclusive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub properties: BTreeMap<Property, Status>,
    /// The first few of each property, the most telling first.
    pub violations: Vec<Violation>,
    pub stats: Stats,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Pass,
    Fail,
    Inconclusive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Property {
    Conservation,
    Agreement,
    Termination,
    Durability,
    CleanAbort,
    Ledger,
    Recovery,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Held,
    Violated,
    /// There was no evidence, or the system does not promise it.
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
    /// Transfers that ended `ok` in the phase of faults.
    pub committed_under_faults: u64,
    pub seconds: f64,
}
