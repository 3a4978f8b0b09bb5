//! Faults of links and of single messages.

use indoubt_checkers::Name;
use indoubt_nemesis::{Fault, FaultKind, Span};
use indoubt_reports::in_words;

use super::landed::Landed;
use super::{Injected, Request};

pub fn inject(request: &Request) -> Option<Injected> {
    match request.fault.hits_one_message() {
        true => on_message(request),
        false => on_links(request),
    }
}

fn on_links(request: &Request) -> Option<Injected> {
    let Request { cluster, fault, .. } = *request;
    let (net, links) = (&cluster.net, describe_links(fault));
    let covers = |from: &str, to: &str| fault.covers(from, to);
    let mut nodes = cluster.system.node_names();
    nodes.retain(|node| fault.named_ends().any(|name| name == node));
    let landed = |sentence: String| Landed::new(fault.kind, nodes, sentence);
    let (landed, rule) = match fault.kind {
        FaultKind::Partition => {
            let label = format!("{} {links}", fault.kind.label());
            let landed = Landed { label, ..landed(format!("the links {links} were cut")) };
            (landed, Some(net.block(covers, fault.sever)?))
        }
        FaultKind::Delay => {
            let landed = landed(format!("the links {links} were slowed ({})", describe_lag(fault)));
            (landed, Some(net.slow(covers, fault.into())?))
        }
        FaultKind::Reset => {
            let landed = landed(format!("the connections on the links {links} were reset"));
            (net.reset(covers) > 0).then_some((landed, None))?
        }
        _ => return request.lacks_injection(),
    };
    request.record(landed, rule)
}

fn on_message(request: &Request) -> Option<Injected> {
    let (fault, net, site) = (request.fault, &request.cluster.net, request.fired.site?);
    let nodes = net.ends_at(site)?.into();
    let (rule, sentence) = match fault.kind {
        FaultKind::Delay => (Some(net.hold(site)?), "a connection stalled"),
        FaultKind::Reorder => (Some(net.reorder(site)?), "a message was set aside"),
        FaultKind::Drop => net.drop_at(site).map(|()| (None, "a message was dropped"))?,
        FaultKind::Duplicate => net.duplicate_at(site).map(|()| (None, "a message was doubled"))?,
        FaultKind::Reset if !net.reset_at(site, fault.inside) => return None,
        FaultKind::Reset if fault.inside => (None, "a connection was reset in mid-message"),
        FaultKind::Reset => (None, "a connection was reset"),
        _ => return request.lacks_injection(),
    };
    request.record(Landed::new(fault.kind, nodes, sentence), rule)
}

/// Reads on from "the links".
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
    in_words(&parts)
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
