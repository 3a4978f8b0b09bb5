//! The state of the whole system at rest, as the checks of the commit protocol ask about it:
//! which writes took effect. The workload reads the answers from what its nodes reported.

use crate::bank::{Audit, Sweep};
use crate::evidence::Draft;
use crate::facts::{Facts, Update};
use crate::findings::Property;
use crate::history::Settled;

/// Only the bank's own checks read the fields.
pub(crate) struct Snapshot {
    pub sweep: Sweep,
    pub audit: Audit,
}

impl Snapshot {
    /// Fails with the reason if a node was not read, or the state was still changing.
    pub fn new(settled: &Settled, facts: &Facts) -> Result<Self, String> {
        let sweep = Sweep::new(settled, facts)?;
        Ok(Self { audit: Audit::new(&sweep, facts), sweep })
    }

    /// The writes of an update that their nodes list as committed.
    pub fn committed(&self, update: &Update) -> impl Iterator<Item = usize> {
        self.sweep.committed(update)
    }

    /// The writes of an update that their nodes have neither committed nor hold in doubt.
    pub fn absent(&self, update: &Update) -> impl Iterator<Item = usize> {
        self.sweep.absent(update)
    }

    /// Whether every node that holds data gives a `committed` list.
    pub fn is_listed(&self) -> bool {
        self.sweep.is_listed()
    }

    /// Whether the lists, or else the data, show the fate of every update.
    pub fn is_accounted_for(&self) -> bool {
        self.is_listed() || self.audit.adds_up(&self.sweep)
    }

    /// A violation of `property` that the data proves without the lists.
    pub fn implied_violation(&self, property: Property, facts: &Facts) -> Option<Draft> {
        self.audit.violation(property, facts)
    }
}
