//! Carries out one fault on a running cluster, and records what it really did.
//! The `nemesis` crate describes each fault. Its injection is one arm of a `match` in `nodes.rs` or
//! `links.rs`.

mod crash;
mod landed;
mod links;
mod nodes;

use std::any::Any;

use indoubt_checkers::What;
use indoubt_nemesis::{Fault, FaultKind, Fired, Trigger};
use tokio::sync::oneshot;

use crate::cluster::Cluster;
use landed::Landed;
pub use landed::{UNLISTED, record_miss, record_stall};

/// Dropping it heals the fault.
pub type Guard = Box<dyn Any>;

/// One fault of a schedule, at the moment that its trigger fired.
pub struct Request<'a> {
    pub cluster: &'a Cluster,
    pub fault: &'a Fault,
    /// Its number in the schedule, from 1.
    pub id: u32,
    pub seed: u64,
    pub fired: &'a Fired,
}

pub enum Injected {
    /// It has taken effect. One that is over in an instant has no guard.
    Now(Option<Guard>),
    /// It waits for its victim to make some call, and tells when that has come.
    Armed(Guard, oneshot::Receiver<Fired>),
}

/// `None` means that the fault found nothing to act on.
pub async fn inject(request: &Request<'_>) -> Option<Injected> {
    match request.fault.kind.hits_nodes() {
        true => nodes::inject(request).await,
        false => links::inject(request),
    }
}

/// Crashes every node at once, and lets them start again.
pub async fn closing_crash(cluster: &Cluster, kind: FaultKind, earlier_faults: usize) {
    let (id, fired) = (earlier_faults as u32 + 1, &cluster.points.fire_now());
    let mut fault = Fault::new(kind, Trigger::default());
    fault.nodes = cluster.targets().iter().map(|node| node.name.clone()).collect();
    if inject(&Request { cluster, fault: &fault, id, seed: 0, fired }).await.is_some() {
        cluster.recorder.record(What::Heal { id });
    }
}

impl Request<'_> {
    /// Puts what landed into the history. The fault lasts until `guard`, if any, is dropped.
    fn record(&self, landed: Landed, guard: Option<impl Any>) -> Option<Injected> {
        landed.record(&self.cluster.recorder, self.id, Some(self.fired));
        Some(Injected::Now(guard.map(|guard| Box::new(guard) as Guard)))
    }

    /// Ends the trial with an error, since a fault that silently did nothing could earn a pass.
    fn lacks_injection(&self) -> Option<Injected> {
        let kind = self.fault.kind;
        let error = anyhow::anyhow!("`{kind}` has no injection: add one in harness/src/inject/");
        self.cluster.recorder.fail(error);
        None
    }
}
