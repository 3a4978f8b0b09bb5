//! Inspects a group of replicas as one node: the newest copies, and every transfer that any of them
//! applied or holds in doubt. All must answer, or a transfer in doubt could be missed.

use std::collections::BTreeSet;

use super::Driver;
use super::session::Failure;
use crate::bank::ReplicaLedger;
use crate::client::{Reply, Request};
use crate::machine::NodeId;

impl Driver {
    /// The nodes that a holder of accounts stands for: a group's members, or else itself.
    pub(super) fn members(&self, holder: NodeId) -> BTreeSet<NodeId> {
        self.groups.get(&holder).cloned().unwrap_or_else(|| [holder].into())
    }

    pub(super) fn inspect_group(&mut self, group: NodeId) -> Result<Reply, Failure> {
        let (mut all, mut doubts) = (ReplicaLedger::default(), BTreeSet::new());
        for member in self.members(group) {
            match self.call(&member, &Request::Inspect)? {
                Reply::Replica { holdings, in_doubt } => {
                    all.merge(&holdings);
                    doubts.extend(in_doubt);
                }
                other => return Ok(other),
            }
        }
        let (accounts, committed) = (all.copies.accounts(), all.committed());
        Ok(Reply::Inspected { accounts, committed, in_doubt: doubts.into_iter().collect() })
    }
}
