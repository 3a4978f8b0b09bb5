//! The building blocks that the roles of several protocols share.

mod messages;
pub(crate) mod reads;
mod recent;
mod records;
mod store;
mod table;

pub(crate) use messages::messages;
pub(crate) use recent::RecentTxns;
pub(crate) use records::records;
pub(crate) use store::Store;
pub(crate) use table::{ActiveTransfer, TransferTable};

use crate::machine::Txn;

/// The timers of a role that needs only one for each transaction.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// What the transfer waits for is late: locks, votes, answers or acknowledgements.
    Overdue(Txn),
    Read(Txn),
}

impl From<reads::ReadExpiry> for Timer {
    fn from(reads::ReadExpiry(txn): reads::ReadExpiry) -> Self {
        Self::Read(txn)
    }
}
