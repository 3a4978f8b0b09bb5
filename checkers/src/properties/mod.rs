//! The properties, one to a file, and the interface that they share.
//! A new one is a file here, a line in [`all`], and its name in [`Property`].

mod agreement;
mod clean_abort;
mod compatibility;
pub(crate) mod conservation;
mod durability;
mod irrevocability;
mod isolation;
mod ledger;
mod non_blocking;
mod non_triviality;
mod recovery;
mod termination;
mod validity;

use crate::audit::Audit;
use crate::entry::EntryRef;
use crate::facts::Facts;
use crate::findings::Property;
use crate::history::Settled;
use crate::subset::Answer;
use crate::sweep::Sweep;
use crate::tally::Tally;

pub(crate) trait Check: Send + Sync {
    /// Sees every event, after `facts` has.
    fn observe(&mut self, _entry: &EntryRef, _facts: &Facts, _tally: &mut Tally) {}

    /// Judges any settling. It may be a mere try, so it must leave no mark on the check.
    fn judge_settling(&self, _settled: &Settled, _facts: &Facts, _tally: &mut Tally) {}

    /// Judges a settling that is a snapshot, under the same rule.
    fn judge_snapshot(&self, _snapshot: &Snapshot, _facts: &Facts, _tally: &mut Tally) {}
}

/// In the order of their violations in a result: causes before symptoms.
pub(crate) fn all() -> Vec<(Property, Box<dyn Check>)> {
    vec![
        (Property::Agreement, Box::new(agreement::Agreement::default())),
        (Property::Irrevocability, Box::new(irrevocability::Irrevocability::default())),
        (Property::Validity, Box::new(validity::Validity::default())),
        (Property::Durability, Box::new(durability::Durability)),
        (Property::CleanAbort, Box::new(clean_abort::CleanAbort::default())),
        (Property::Recovery, Box::new(recovery::Recovery::default())),
        (Property::Ledger, Box::new(ledger::Ledger)),
        (Property::Isolation, Box::new(isolation::Isolation::default())),
        (Property::Conservation, Box::new(conservation::Conservation)),
        (Property::Termination, Box::new(termination::Termination)),
        (Property::Compatibility, Box::new(compatibility::Compatibility::default())),
        (Property::NonBlocking, Box::new(non_blocking::NonBlocking::default())),
        (Property::NonTriviality, Box::new(non_triviality::NonTriviality::default())),
    ]
}

/// The state of the whole system at rest.
pub(crate) struct Snapshot {
    pub sweep: Sweep,
    pub audit: Audit,
}

impl Snapshot {
    /// Fails with the reason if the settling's sweep is no snapshot.
    pub fn new(settled: &Settled, facts: &Facts) -> Result<Self, String> {
        let sweep = Sweep::new(settled, facts)?;
        let audit = Audit::new(&sweep, facts);
        Ok(Self { sweep, audit })
    }

    /// Whether lists or balances account for the fate of every transfer.
    fn is_accounted_for(&self) -> bool {
        let complete = self.sweep.accounts.iter().all(|holding| holding.balance.is_some());
        self.sweep.is_listed() || (complete && self.audit.answer == Answer::Exists)
    }
}
