//! Makes one fault take effect, and says in the history what it did.

use std::any::Any;
use std::rc::Rc;

use indoubt_checkers::{Name, What};
use indoubt_nemesis::{Fault, FaultKind, Fired, Rule, Span, Trigger, is_selected};

use super::cluster::Cluster;
use super::node::Node;

/// A fault in force. Dropping it heals.
pub struct Effect {
    nodes: Vec<Name>,
    detail: String,
    guard: Option<Box<dyn Any>>,
}

/// Keeps a node down until it is dropped.
struct Outage(Rc<Node>);

/// `None` means that the fault found nothing to act on.
pub async fn inject(cluster: &Cluster, id: u32, fault: &Fault, fired: &Fired) -> Option<Effect> {
    let effect = match fault.kind {
        FaultKind::Kill => kill(cluster, fault).await,
        FaultKind::Pause => pause(cluster, fault).await,
        _ if fault.hits_one_message() => on_message(cluster, fault, fired),
        _ => on_links(cluster, fault),
    }?;
    let detail = format!("{} {}", effect.detail, fired.place).trim_end().into();
    let (fault, nodes) = (fault.kind.name().into(), effect.nodes.clone());
    cluster.recorder.record(What::Fault { id, fault, nodes, detail });
    Some(effect)
}

/// Crashes every node at once, and lets them start again.
pub async fn closing_crash(cluster: &Cluster, kind: FaultKind, earlier_faults: usize) {
    let id = earlier_faults as u32 + 1;
    let mut fault = Fault::new(kind, Trigger::default());
    fault.nodes = cluster.system.node_names();
    if inject(cluster, id, &fault, &cluster.points.fire_now()).await.is_some() {
        cluster.recorder.record(What::Heal { id });
    }
}

fn victims<'a>(cluster: &'a Cluster, fault: &'a Fault) -> impl Iterator<Item = &'a Rc<Node>> {
    cluster.nodes.iter().filter(|node| fault.nodes.iter().any(|name| is_selected(name, &node.name)))
}

async fn kill(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
    let running: Vec<_> = victims(cluster, fault).filter(|node| node.is_running()).collect();
    running.iter().for_each(|node| node.take_down());
    let outages: Vec<Outage> = running.iter().map(|&node| Outage(Rc::clone(node))).collect();
    for node in &running {
        node.gone().await;
    }
    Effect::on_nodes(running.iter().map(|node| node.name.clone()).collect(), "killed", outages)
}

async fn pause(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
    let (mut nodes, mut pauses) = (Vec::new(), Vec::new());
    for node in victims(cluster, fault) {
        if let Some(pause) = node.pause().await {
            nodes.push(node.name.clone());
            pauses.push(pause);
        }
    }
    Effect::on_nodes(nodes, "paused", pauses)
}

fn on_links(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
    let (net, links) = (&cluster.net, describe_links(fault));
    let covers = |from: &str, to: &str| fault.covers(from, to);
    let (rule, detail) = match fault.kind {
        FaultKind::Partition => {
            (Some(net.block(covers, fault.sever)?), format!("{links} were cut"))
        }
        FaultKind::Delay => (
            Some(net.slow(covers, fault.into())?),
            format!("{links} were slowed ({})", describe_lag(fault)),
        ),
        _ if net.reset(covers) > 0 => (None, format!("the connections on {links} were reset")),
        _ => return None,
    };
    let linked = fault.links.iter().flat_map(|(from, to)| [from, to]);
    let named: Vec<_> =
        fault.nodes.iter().chain(fault.sides.iter().flatten()).chain(linked).collect();
    let mut nodes = cluster.system.node_names();
    nodes.retain(|node| named.contains(&node));
    Some(Effect { nodes, detail, guard: rule.map(boxed) })
}

fn on_message(cluster: &Cluster, fault: &Fault, fired: &Fired) -> Option<Effect> {
    let (net, site) = (&cluster.net, fired.site?);
    let nodes = net.ends_at(site)?.into();
    let (rule, detail) = match fault.kind {
        FaultKind::Delay => (Some(net.hold(site)?), "a connection stalled"),
        _ if !net.reset_at(site, fault.inside) => return None,
        _ if fault.inside => (None, "a connection was reset with half a message through,"),
        _ => (None, "a connection was reset"),
    };
    Some(Effect { nodes, detail: detail.into(), guard: rule.map(boxed) })
}

fn boxed(rule: Rule) -> Box<dyn Any> {
    Box::new(rule)
}

fn describe_links(fault: &Fault) -> String {
    let anyone = |name: &Name| if name == "*" { "anyone".into() } else { name.to_string() };
    let mut parts = Vec::new();
    if !fault.nodes.is_empty() {
        parts.push(format!("of {}", in_words(&fault.nodes)));
    }
    if !fault.sides.is_empty() {
        let sides: Vec<String> =
            fault.sides.iter().map(|side| format!("[{}]", side.join(", "))).collect();
        parts.push(format!("between {}", in_words(&sides)));
    }
    parts.extend(
        fault.links.iter().map(|(from, to)| format!("from {} to {}", anyone(from), anyone(to))),
    );
    format!("the links {}", in_words(&parts))
}

fn describe_lag(fault: &Fault) -> String {
    let span = |span: Span, what| (span != Span::ZERO).then(|| format!("{span} of {what}"));
    let parts = [
        span(fault.latency, "latency"),
        span(fault.jitter, "jitter"),
        fault.bytes_per_second.map(|speed| format!("{speed} bytes a second")),
        fault.split.then(|| "split writes".into()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn in_words(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

impl Effect {
    fn on_nodes(nodes: Vec<Name>, done: &str, guard: impl Any) -> Option<Self> {
        let detail = format!(
            "{} {} {done}",
            in_words(&nodes),
            if nodes.len() == 1 { "was" } else { "were" }
        );
        (!nodes.is_empty()).then(|| Self { nodes, detail, guard: Some(Box::new(guard)) })
    }

    /// Whether it has an end, as opposed to being over in an instant.
    pub fn lasts(&self) -> bool {
        self.guard.is_some()
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        self.0.release();
    }
}
