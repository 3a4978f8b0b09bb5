//! Faults of a node's processes, disk and clock.

use std::cell::Cell;
use std::rc::Rc;

use indoubt_checkers::Name;
use indoubt_nemesis::{Clock, DiskError, Fault, FaultKind, is_selected};
use indoubt_reports::in_words;
use tokio::sync::oneshot;

use super::crash::crash;
use super::landed::Landed;
use super::{Injected, Request};
use crate::cluster::node::Node;

pub async fn inject(request: &Request<'_>) -> Option<Injected> {
    match request.fault.kind {
        FaultKind::Kill | FaultKind::Power | FaultKind::DirLoss => crash(request).await,
        FaultKind::Pause => pause(request).await,
        FaultKind::Clock => skew(request),
        FaultKind::DiskError => fail_disk(request),
        _ => request.lacks_injection(),
    }
}

async fn pause(request: &Request<'_>) -> Option<Injected> {
    let (mut hit, mut pauses) = (Vec::new(), Vec::new());
    for node in request.victims() {
        if let Some(pause) = node.pause().await {
            hit.push(node);
            pauses.push(pause);
        }
    }
    let landed = Landed::on_nodes(request.fault.kind, &hit, ["was paused", "were paused"])?;
    request.record(landed, Some(pauses))
}

fn skew(request: &Request) -> Option<Injected> {
    let Fault { kind, jump_ms, drift_percent, .. } = *request.fault;
    let (recorder, mut hit, mut skews) = (&request.cluster.recorder, Vec::new(), Vec::new());
    for node in request.victims().filter(|node| node.is_up()) {
        let clock = node.machine.clock.as_ref()?;
        let pids = node.pids();
        let unloaded = !clock.reached() || pids.iter().any(|&pid| clock.is_missing_from(pid));
        let obstacle = pids.into_iter().find_map(Clock::obstacle);
        match obstacle.or_else(|| unloaded.then(|| "it runs without LD_PRELOAD".into())) {
            Some(cause) => recorder.note(format!("`clock` cannot reach {}: {cause}", node.name)),
            None => {
                skews.push(clock.skew(jump_ms, drift_percent));
                hit.push(node);
            }
        }
    }
    let done = format!("had the clock moved by {jump_ms} ms, with a drift of {drift_percent}%");
    request.record(Landed::on_nodes(kind, &hit, [&done; 2])?, Some(skews))
}

/// The fault enters the history only when a call has really failed.
fn fail_disk(request: &Request) -> Option<Injected> {
    let Request { cluster, fault, id, .. } = *request;
    let (tell, landing) = oneshot::channel();
    let (tell, kind) = (Rc::new(Cell::new(Some(tell))), fault.kind);
    let error = if fault.error == DiskError::Eio { "EIO" } else { "ENOSPC" };
    let trap = |node: Rc<Node>| {
        let (victim, tell) = (Rc::clone(&node), Rc::clone(&tell));
        let (recorder, points) = (Rc::clone(&cluster.recorder), Rc::clone(&cluster.points));
        Some(node.machine.disk.as_ref()?.fail(fault.error, fault.on, move |call| {
            victim.allow_to_stop();
            let sentence = format!("{} got {error} from {call}", victim.subject());
            Landed::new(kind, vec![victim.name.clone()], sentence).record(&recorder, id, None);
            if let Some(tell) = tell.take() {
                let _ = tell.send(points.fire_now());
            }
        }))
    };
    let traps: Vec<_> = request.victims().map(trap).collect::<Option<_>>()?;
    Some(Injected::Armed(Box::new(traps), landing))
}

impl Request<'_> {
    /// The nodes and coordinating drivers that the fault names.
    pub(super) fn victims(&self) -> impl Iterator<Item = Rc<Node>> {
        let names = &self.fault.nodes;
        let is_named = |node: &Rc<Node>| names.iter().any(|name| is_selected(name, &node.name));
        self.cluster.targets().into_iter().filter(is_named)
    }
}

impl Landed {
    /// `done` is what happened to one node, and to several. `None` if no node was hit.
    pub(super) fn on_nodes(kind: FaultKind, hit: &[Rc<Node>], done: [&str; 2]) -> Option<Self> {
        let nodes: Vec<Name> = hit.iter().map(|node| node.name.clone()).collect();
        let sentence = match hit {
            [node] => format!("{} {}", node.subject(), done[0]),
            _ => format!("{} {}", in_words(&nodes), done[1]),
        };
        (!nodes.is_empty()).then(|| Self::new(kind, nodes, sentence))
    }
}
