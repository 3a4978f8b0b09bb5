//! The data that every protocol commits to: accounts, their replicated copies, and their locks.
//! Nothing here sends, logs or decides.

mod copies;
mod ledger;
pub(crate) mod locks;

pub(crate) use copies::{Copies, ReplicaLedger, VersionSum};
pub(crate) use ledger::{Account, AccountId, Change, Ledger};
