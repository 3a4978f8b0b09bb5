//! The data that every protocol commits to: accounts, their replicated copies, and their locks.
//! Nothing here sends, logs or decides.

mod copies;
mod ledger;
pub(crate) mod locks;

pub(crate) use copies::{Copies, Holdings, Stamp};
pub(crate) use ledger::{Account, AccountId, Change, Ledger};
