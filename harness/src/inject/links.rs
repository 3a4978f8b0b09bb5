//! Faults of links and of single messages.

use indoubt_checkers::Name;
use indoubt_nemesis::{Fault, FaultKind, Fired, Span};

use super::{Effect, in_words};
use crate::cluster::Cluster;

pub fn on_links(cluster: &Cluster, fault: &Fault) -> Option<Effect> {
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
    Some(Effect::new(nodes, &detail, rule))
}

pub fn on_message(cluster: &Cluster, fault: &Fault, fired: &Fired) -> Option<Effect> {
    let (net, site) = (&cluster.net, fired.site?);
    let nodes = net.ends_at(site)?.into();
    let (rule, detail) = match fault.kind {
        FaultKind::Delay => (Some(net.hold(site)?), "a connection stalled"),
        FaultKind::Reorder => (Some(net.reorder(site)?), "a message was set aside"),
        FaultKind::Drop => net.drop_at(site).map(|()| (None, "a message was dropped"))?,
        FaultKind::Duplicate => net.duplicate_at(site).map(|()| (None, "a message was doubled"))?,
        _ if !net.reset_at(site, fault.inside) => return None,
        _ if fault.inside => (None, "a connection was reset in mid-message"),
        _ => (None, "a connection was reset"),
    };
    Some(Effect::new(nodes, detail, rule))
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
