//! The properties of the commit protocol, one to a file, and the interface of every check.
//! A new one is a file here, a line in [`all`], and a variant of [`Property`]. One that needs a
//! workload's data belongs to that workload, as in [`crate::bank`].

mod agreement;
mod clean_abort;
mod compatibility;
mod durability;
mod irrevocability;
mod non_blocking;
mod non_triviality;
mod recovery;
mod termination;
mod validity;

use crate::bank::{self, Snapshot};
use crate::evidence::Evidence;
use crate::facts::Facts;
use crate::findings::Property;
use crate::history::{Event, Settled};
pub use non_blocking::DECISION_IN_FLIGHT;

pub(crate) trait Check: Send + Sync {
    /// Sees every event, after `facts` has.
    fn observe(&mut self, _event: &Event, _facts: &Facts, _evidence: &mut Evidence) {}

    /// Checks the end of any settling. It takes `&self` because the harness also asks about sweeps
    /// that it then discards.
    fn check_settling(&self, _settled: &Settled, _facts: &Facts, _evidence: &mut Evidence) {}

    /// Follows `check_settling` if every node was read and nothing was changing.
    fn check_snapshot(&self, _snapshot: &Snapshot, _facts: &Facts, _evidence: &mut Evidence) {}

    /// Whether the history so far could have shown a violation. Only then has the property held.
    fn witness(&self, facts: &Facts) -> Witness;
}

/// The error says what the history lacks, and what to change.
pub(crate) type Witness = Result<(), String>;

pub(crate) fn need(is_met: bool, lack: &str) -> Witness {
    if is_met { Ok(()) } else { Err(lack.into()) }
}

pub(crate) const NO_COMMIT: &str = "no transfer committed; `indoubt doctor` tries the wiring";

pub(crate) type Checks = Vec<(Property, Box<dyn Check>)>;

/// In the order of their violations in a result: causes before symptoms.
pub(crate) fn all() -> Checks {
    let first: Checks = vec![
        (Property::Agreement, Box::new(agreement::Agreement::default())),
        (Property::Irrevocability, Box::new(irrevocability::Irrevocability::default())),
        (Property::Validity, Box::new(validity::Validity::default())),
        (Property::Durability, Box::new(durability::Durability)),
        (Property::CleanAbort, Box::new(clean_abort::CleanAbort::default())),
        (Property::Recovery, Box::new(recovery::Recovery::default())),
    ];
    let last: Checks = vec![
        (Property::Termination, Box::new(termination::Termination)),
        (Property::Compatibility, Box::new(compatibility::Compatibility::default())),
        (Property::NonBlocking, Box::new(non_blocking::NonBlocking::default())),
        (Property::NonTriviality, Box::new(non_triviality::NonTriviality::default())),
    ];
    [first, bank::checks(), last].into_iter().flatten().collect()
}
