//! The whole system at rest: a settling's last sweep (its round of `inspect`), lined up against
//! the transfers. The sweep must be stable and whole, or it may show a transfer half done.

use super::audit::Audit;
use super::subset::Answer;
use crate::evidence::Draft;
use crate::facts::{Facts, Outcome, Update};
use crate::findings::Property;
use crate::history::{Inspection, Name, Settled};

/// What the node that holds a leg says of its transfer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Listing {
    Committed,
    /// In the node's `committed` list more than once.
    Repeated,
    /// Neither committed nor in doubt.
    Absent,
    InDoubt,
    /// The node gives no `committed` list.
    Unlisted,
}

impl Listing {
    pub fn is_committed(self) -> bool {
        matches!(self, Self::Committed | Self::Repeated)
    }
}

/// The checks of the commit protocol see only its methods, which say which writes took effect.
pub(crate) struct Snapshot {
    /// One for each of the bank's postings.
    pub(super) listings: Vec<Listing>,
    /// One for each of the bank's accounts.
    pub(super) accounts: Vec<FinalBalance>,
    pub(super) audit: Audit,
    /// Whether every node gives an `in_doubt` list.
    pub tells_doubt: bool,
}

/// An account as its node reported it.
pub(super) struct FinalBalance {
    pub balance: Option<i64>,
    /// Whether its node gives a `committed` list.
    pub listed: bool,
    /// The size of its legs in doubt, which the balance may or may not include.
    pub in_doubt: i128,
}

impl Snapshot {
    /// Fails with the reason if a node was not read, or the state was still changing.
    pub fn new(settled: &Settled, facts: &Facts) -> Result<Self, String> {
        if let Some((node, cause)) = settled.unread.first_key_value() {
            return Err(format!("{node} did not answer `inspect` ({cause})"));
        }
        let mut accounts = Vec::new();
        for account in &facts.bank.accounts {
            let Some(inspection) = settled.nodes.get(&account.node) else {
                return Err(format!("{} was not inspected", account.node));
            };
            let balance = inspection.balances.get(&account.id).copied();
            let listed = inspection.committed.is_some();
            accounts.push(FinalBalance { balance, listed, in_doubt: 0 });
        }
        if !settled.stable {
            return Err("it was still changing when `settle` ran out; try a longer `settle`".into());
        }

        let unmentioned = |account: usize| {
            if accounts[account].listed { Listing::Absent } else { Listing::Unlisted }
        };
        let listings =
            facts.bank.postings.iter().map(|posting| unmentioned(posting.account)).collect();
        let tells_doubt = settled.nodes.values().all(|node| node.in_doubt.is_some());
        let mut snapshot = Self { listings, accounts, tells_doubt, audit: Audit::default() };
        for (node, inspection) in &settled.nodes {
            snapshot.mark_lists(node, inspection, facts);
            if inspection.in_doubt.is_none() && !settled.locked.is_empty() {
                snapshot.mark_locked(node, settled, facts);
            }
        }
        for (posting, listing) in facts.bank.postings.iter().zip(&snapshot.listings) {
            if *listing == Listing::InDoubt {
                snapshot.accounts[posting.account].in_doubt += i128::from(posting.delta).abs();
            }
        }
        snapshot.audit = Audit::new(&snapshot, facts);
        Ok(snapshot)
    }

    fn mark_lists(&mut self, node: &Name, inspection: &Inspection, facts: &Facts) {
        for leg in facts.listed(node, &inspection.committed) {
            let listing = &mut self.listings[leg];
            *listing = if listing.is_committed() { Listing::Repeated } else { Listing::Committed };
        }
        for leg in facts.listed(node, &inspection.in_doubt) {
            self.listings[leg] = Listing::InDoubt;
        }
    }

    /// Where a node does not say what is in doubt, any transfer on a locked account may be.
    fn mark_locked(&mut self, node: &Name, settled: &Settled, facts: &Facts) {
        let accounts = facts.bank.accounts.iter();
        let locked: Vec<bool> = accounts.map(|it| settled.locked.contains(&it.id)).collect();
        for transfer in &facts.updates {
            let here = facts.writes_on(node, transfer);
            if here.clone().any(|leg| locked[facts.bank.postings[leg].account]) {
                for leg in here {
                    if !self.listings[leg].is_committed() {
                        self.listings[leg] = Listing::InDoubt;
                    }
                }
            }
        }
    }

    /// The legs of a transfer that their nodes list as committed.
    pub fn committed(&self, transfer: &Update) -> impl Iterator<Item = usize> {
        transfer.writes.clone().filter(|&leg| self.listings[leg].is_committed())
    }

    /// The legs of a transfer that their nodes certainly have not committed.
    pub fn absent(&self, transfer: &Update) -> impl Iterator<Item = usize> {
        transfer.writes.clone().filter(|&leg| self.listings[leg] == Listing::Absent)
    }

    /// Whether every node that holds accounts gives a `committed` list.
    pub fn is_listed(&self) -> bool {
        self.accounts.iter().all(|state| state.listed)
    }

    /// Whether the lists, or else the balances, show the fate of every transfer.
    pub fn is_accounted_for(&self) -> bool {
        let is_complete = self.accounts.iter().all(|state| state.balance.is_some());
        self.is_listed() || (is_complete && self.audit.answer == Answer::Exists)
    }

    /// Whether each account's node lists a transfer of the latest settling on it, and has a balance
    /// that goes with its list.
    pub fn shows_probes(&self, facts: &Facts) -> bool {
        let mut is_shown = vec![false; self.accounts.len()];
        for probe in &facts.updates[facts.before_settling..] {
            if probe.outcome == Outcome::Ok && self.absent(probe).next().is_some() {
                return false;
            }
            self.committed(probe).for_each(|leg| is_shown[facts.bank.postings[leg].account] = true);
        }
        !is_shown.contains(&false) && self.audit.answer == Answer::Exists
    }

    /// A violation of `property` that the balances prove without the lists.
    pub fn implied_violation(&self, property: Property, facts: &Facts) -> Option<Draft> {
        self.audit.violation(property, facts)
    }
}
