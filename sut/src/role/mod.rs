//! The building blocks that the roles of several protocols share.

pub(crate) mod reads;
mod recent;
mod store;
mod table;

pub(crate) use recent::Recent;
pub(crate) use store::Store;
pub(crate) use table::{Active, Table};

use crate::machine::Txn;

/// The timers of a role that needs only one for each transaction.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// What the transfer waits for is late: locks, votes, answers or acknowledgements.
    Overdue(Txn),
    Read(Txn),
}

impl From<reads::Expiry> for Timer {
    fn from(reads::Expiry(txn): reads::Expiry) -> Self {
        Self::Read(txn)
    }
}
