//! The words that every layer uses: transaction, node, vote and outcome.

use serde::{Deserialize, Serialize};

pub(crate) type Txn = u64;
pub(crate) type NodeId = smol_str::SmolStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Vote {
    Yes,
    No,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Outcome {
    Commit,
    Abort,
}
