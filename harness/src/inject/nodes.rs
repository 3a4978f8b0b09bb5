//! Faults of a node's processes, disk and clock.

use std::cell::Cell;
use std::rc::Rc;

use indoubt_checkers::{Name, What};
use indoubt_nemesis::{Clock, DiskError, Fault, FaultKind, Lost, is_selected};
use tokio::sync::oneshot;

use super::{Effect, in_words};
use crate::cluster::Cluster;
use crate::cluster::node::Node;

/// How many files the history names after one loss of power.
const LOSSES_NAMED: usize = 6;

/// Keeps a node down until it is dropped.
struct Outage(Rc<Node>);

pub async fn crash(cluster: &Cluster, fault: &Fault, seed: u64) -> Option<Effect> {
    let is_kill = fault.kind == FaultKind::Kill;
    // A machine can lose power while its process is down.
    let hit: Vec<_> =
        victims(cluster, fault).filter(|node| node.is_running() || !is_kill).collect();
    let mut stilled = Vec::new();
    for node in &hit {
        stilled.push(node.hold_still().await);
    }
    let outages: Vec<Outage> = hit.iter().map(Outage::begin).collect();
    for node in &hit {
        node.gone().await;
    }
    let losses: Vec<_> = hit
        .iter()
        .filter(|_| !is_kill)
        .filter_map(|node| cut_power(cluster, node, fault, seed))
        .collect();
    if losses.is_empty() {
        let effect = on_nodes(&hit, ["was killed", "were killed"], outages)?;
        return Some(Effect { counts_as: Some(FaultKind::Kill), ..effect });
    }
    let mut effect = on_nodes(&hit, ["lost power"; 2], outages)?;
    let lost: Vec<_> =
        losses.iter().flat_map(|(node, lost)| lost.iter().map(move |lost| (node, lost))).collect();
    if !lost.is_empty() {
        let phrases: Vec<_> =
            lost.iter().take(LOSSES_NAMED).map(|(node, lost)| describe(node, lost)).collect();
        let more = if lost.len() > LOSSES_NAMED { ", among others" } else { "" };
        effect.detail += &format!(", losing {}{more}", in_words(&phrases));
    }
    effect.counts_as = lost.iter().any(|(_, lost)| lost.name_undone).then_some(FaultKind::DirLoss);
    Some(effect)
}

fn describe(node: &str, lost: &Lost) -> String {
    match lost.name_undone {
        true => format!("the unsynced name of {node}'s {}", lost.file),
        false => format!("{} unsynced bytes of {node}'s {}", lost.bytes, lost.file),
    }
}

/// `None` if the disk layer cannot model this node.
fn cut_power(
    cluster: &Cluster,
    node: &Node,
    fault: &Fault,
    seed: u64,
) -> Option<(Name, Vec<Lost>)> {
    let (disk, name) = (node.machine.disk.as_ref()?, &node.name);
    if let Some(cause) = disk.unmodelled() {
        cluster.recorder.note(format!("`power` is a plain kill for {name}: {cause}"));
        return None;
    }
    let lost = disk.power(fault.lose, seed).inspect_err(|error| {
        cluster
            .recorder
            .fail(anyhow::anyhow!("cannot take back the unsynced writes of {name}: {error}"));
    });
    Some((name.clone(), lost.ok()?))
}

pub async fn pause(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
    let (mut hit, mut pauses) = (Vec::new(), Vec::new());
    for node in victims(cluster, fault) {
        if let Some(pause) = node.pause().await {
            hit.push(node);
            pauses.push(pause);
        }
    }
    on_nodes(&hit, ["was paused", "were paused"], pauses)
}

pub fn skew(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
    let (mut hit, mut skews) = (Vec::new(), Vec::new());
    for node in victims(cluster, fault).filter(|node| node.is_up()) {
        let clock = node.machine.clock.as_ref()?;
        let pids = node.pids();
        let unloaded = !clock.reached() || pids.iter().any(|&pid| clock.is_missing_from(pid));
        let obstacle = pids.into_iter().find_map(Clock::obstacle);
        match obstacle.or_else(|| unloaded.then(|| "it runs without LD_PRELOAD".into())) {
            Some(obstacle) => {
                cluster.recorder.note(format!("`clock` cannot reach {}: {obstacle}", node.name))
            }
            None => {
                skews.push(clock.skew(fault.jump_ms, fault.drift_percent));
                hit.push(node);
            }
        }
    }
    let done = format!(
        "had the clock moved by {} ms, with a drift of {}%",
        fault.jump_ms, fault.drift_percent
    );
    on_nodes(&hit, [&done; 2], skews)
}

/// The fault enters the history only when a call has really failed.
pub fn fail_disk(cluster: &Cluster, id: u32, fault: &Fault) -> Option<Effect> {
    let (landed, landing) = oneshot::channel();
    let landed = Rc::new(Cell::new(Some(landed)));
    let error = if fault.error == DiskError::Eio { "EIO" } else { "ENOSPC" };
    let trap = |node: Rc<Node>| {
        let (victim, landed) = (Rc::clone(&node), Rc::clone(&landed));
        let (recorder, points) = (Rc::clone(&cluster.recorder), Rc::clone(&cluster.points));
        Some(node.machine.disk.as_ref()?.fail(fault.error, fault.on, move |call| {
            victim.excuse();
            let (fault, nodes) = (FaultKind::DiskError.name().into(), vec![victim.name.clone()]);
            let detail = format!("{} got {error} from {call}", victim.name);
            recorder.record(What::Fault { id, fault, nodes, detail });
            if let Some(landed) = landed.take() {
                let _ = landed.send(points.fire_now());
            }
        }))
    };
    let traps: Vec<_> = victims(cluster, fault).map(trap).collect::<Option<_>>()?;
    Some(Effect { landing: Some(landing), ..Effect::new(Vec::new(), "", Some(traps)) })
}

fn victims(cluster: &Cluster, fault: &Fault) -> impl Iterator<Item = Rc<Node>> {
    let is_meant = |node: &Rc<Node>| fault.nodes.iter().any(|name| is_selected(name, &node.name));
    cluster.targets().into_iter().filter(is_meant)
}

/// `done` is what happened to one node, and to several.
fn on_nodes<T: 'static>(hit: &[Rc<Node>], done: [&str; 2], guards: Vec<T>) -> Option<Effect> {
    let nodes: Vec<Name> = hit.iter().map(|node| node.name.clone()).collect();
    let detail = format!("{} {}", in_words(&nodes), done[usize::from(nodes.len() > 1)]);
    (!nodes.is_empty()).then(|| Effect::new(nodes, &detail, Some(guards)))
}

impl Outage {
    fn begin(node: &Rc<Node>) -> Self {
        node.take_down();
        Self(Rc::clone(node))
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        self.0.release();
    }
}
