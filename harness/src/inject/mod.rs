//! Makes one fault take effect, and says in the history what it did.

mod links;
mod nodes;

use std::any::Any;

use indoubt_checkers::{Name, What};
use indoubt_nemesis::{Fault, FaultKind, Fired, Trigger};
use tokio::sync::oneshot;

use crate::cluster::Cluster;

/// A fault in force. Dropping it heals.
#[derive(Default)]
pub struct Effect {
    nodes: Vec<Name>,
    detail: String,
    /// What the fault came to, where that is not what the schedule called it.
    counts_as: Option<FaultKind>,
    guard: Option<Box<dyn Any>>,
    landing: Option<oneshot::Receiver<Fired>>,
}

/// `None` means that the fault found nothing to act on.
pub async fn inject(
    cluster: &Cluster,
    id: u32,
    seed: u64,
    fault: &Fault,
    fired: &Fired,
) -> Option<Effect> {
    let effect = match fault.kind {
        kind if kind.crashes() => nodes::crash(cluster, fault, seed ^ u64::from(id) << 32).await,
        FaultKind::Pause => nodes::pause(cluster, fault).await,
        FaultKind::Clock => nodes::skew(cluster, fault),
        FaultKind::DiskError => return nodes::fail_disk(cluster, id, fault),
        _ if fault.hits_one_message() => links::on_message(cluster, fault, fired),
        _ => links::on_links(cluster, fault),
    }?;
    let detail = effect.detail.replacen(PLACE, format!(" {}", fired.place).trim_end(), 1);
    let fault = effect.counts_as.unwrap_or(fault.kind).name().into();
    cluster.recorder.record(What::Fault { id, fault, nodes: effect.nodes.clone(), detail });
    Some(effect)
}

/// Stands in a detail for the point at which the fault fell, if it had one.
const PLACE: &str = "\0";

/// Crashes every node at once, and lets them start again.
pub async fn closing_crash(cluster: &Cluster, kind: FaultKind, earlier_faults: usize) {
    let id = earlier_faults as u32 + 1;
    let mut fault = Fault::new(kind, Trigger::default());
    fault.nodes = cluster.targets().iter().map(|node| node.name.clone()).collect();
    if inject(cluster, id, 0, &fault, &cluster.points.fire_now()).await.is_some() {
        cluster.recorder.record(What::Heal { id });
    }
}

impl Effect {
    fn new(nodes: Vec<Name>, detail: &str, guard: Option<impl Any>) -> Self {
        let guard = guard.map(|guard| Box::new(guard) as _);
        Self { nodes, detail: format!("{detail}{PLACE}"), guard, ..Self::default() }
    }

    /// Whether it has an end, as opposed to being over in an instant.
    pub fn lasts(&self) -> bool {
        self.guard.is_some()
    }

    /// For a fault that lies in wait for its victim: tells when it has struck.
    pub fn landing(&mut self) -> Option<oneshot::Receiver<Fired>> {
        self.landing.take()
    }

    /// What is left of such a fault once it has struck.
    pub fn spent(self) -> Self {
        Self { guard: None, ..self }
    }
}

fn in_words(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}
