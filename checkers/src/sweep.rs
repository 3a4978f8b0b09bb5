//! A settling's last sweep, lined up against the transfers: what each node says of each leg.
//! Only a snapshot gets this far, since any other sweep may show a transfer on its way.

use crate::facts::{Facts, Transfer};
use crate::history::{Inspection, Name, Settled, Txn};

/// What the node that holds a leg says of its transfer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trace {
    Committed,
    /// In the node's `committed` list more than once.
    Repeated,
    /// Neither committed nor in doubt.
    Absent,
    InDoubt,
    /// The node gives no `committed` list.
    Unlisted,
}

impl Trace {
    pub fn is_committed(self) -> bool {
        matches!(self, Self::Committed | Self::Repeated)
    }
}

pub(crate) struct Sweep {
    /// One for each of [`Facts::postings`].
    pub traces: Vec<Trace>,
    /// One for each of [`Facts::accounts`].
    pub accounts: Vec<Holding>,
}

/// An account as its node reported it.
pub(crate) struct Holding {
    pub balance: Option<i64>,
    /// Whether its node gives a `committed` list.
    pub listed: bool,
    /// The size of its legs in doubt, which the balance may or may not include.
    pub in_doubt: i128,
}

impl Sweep {
    /// Fails with the reason if the sweep is no snapshot.
    pub fn new(settled: &Settled, facts: &Facts) -> Result<Self, String> {
        if let Some((node, cause)) = settled.unread.first_key_value() {
            return Err(format!("{node} did not answer `inspect` ({cause})"));
        }
        let mut accounts = Vec::new();
        for account in &facts.accounts {
            let Some(inspection) = settled.nodes.get(&account.node) else {
                return Err(format!("{} was not inspected", account.node));
            };
            let balance = inspection.balances.get(&account.id).copied();
            accounts.push(Holding { balance, listed: inspection.committed.is_some(), in_doubt: 0 });
        }
        if !settled.stable {
            return Err("it was still changing when `settle` ran out; try a longer `settle`".into());
        }

        let unmentioned = |account: usize| {
            if accounts[account].listed { Trace::Absent } else { Trace::Unlisted }
        };
        let traces = facts.postings.iter().map(|posting| unmentioned(posting.account)).collect();
        let mut sweep = Self { traces, accounts };
        for (node, inspection) in &settled.nodes {
            sweep.mark_lists(node, inspection, facts);
            if inspection.in_doubt.is_none() && !settled.locked.is_empty() {
                sweep.mark_locked(node, settled, facts);
            }
        }
        for (posting, trace) in facts.postings.iter().zip(&sweep.traces) {
            if *trace == Trace::InDoubt {
                sweep.accounts[posting.account].in_doubt += i128::from(posting.delta).abs();
            }
        }
        Ok(sweep)
    }

    fn mark_lists(&mut self, node: &Name, inspection: &Inspection, facts: &Facts) {
        // Numbers of reads, and of transfers that pass this node by, have no legs here.
        let legs_here = |txn: &Txn| {
            let legs = facts.transfer(*txn).map_or(0..0, |transfer| transfer.legs.clone());
            legs.filter(|&leg| facts.holder(leg) == node)
        };
        for leg in inspection.committed.iter().flatten().flat_map(legs_here) {
            let trace = &mut self.traces[leg];
            *trace = if trace.is_committed() { Trace::Repeated } else { Trace::Committed };
        }
        for leg in inspection.in_doubt.iter().flatten().flat_map(legs_here) {
            self.traces[leg] = Trace::InDoubt;
        }
    }

    /// Where a node does not say what is in doubt, any transfer on a locked account may be.
    fn mark_locked(&mut self, node: &Name, settled: &Settled, facts: &Facts) {
        let locked: Vec<bool> =
            facts.accounts.iter().map(|account| settled.locked.contains(&account.id)).collect();
        for transfer in &facts.transfers {
            let here = transfer.legs.clone().filter(|&leg| facts.holder(leg) == node);
            if here.clone().any(|leg| locked[facts.postings[leg].account]) {
                for leg in here {
                    if !self.traces[leg].is_committed() {
                        self.traces[leg] = Trace::InDoubt;
                    }
                }
            }
        }
    }

    /// The legs of a transfer that their nodes list as committed.
    pub fn committed(&self, transfer: &Transfer) -> impl Iterator<Item = usize> {
        transfer.legs.clone().filter(|&leg| self.traces[leg].is_committed())
    }

    /// The legs of a transfer that their nodes certainly have not committed.
    pub fn absent(&self, transfer: &Transfer) -> impl Iterator<Item = usize> {
        transfer.legs.clone().filter(|&leg| self.traces[leg] == Trace::Absent)
    }

    /// Whether every node that holds accounts gives a `committed` list.
    pub fn is_listed(&self) -> bool {
        self.accounts.iter().all(|holding| holding.listed)
    }
}
