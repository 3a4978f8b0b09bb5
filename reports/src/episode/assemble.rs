//! Turns the events in scope into steps on lanes: operations, what nodes printed, faults and
//! restarts.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Findings, Micros, Name, Property, Role, What};
use itertools::Itertools;

use super::scope::Scope;
use super::usual::Usual;
use super::{Action, Episode, Step, conflict, ending, faults, fold, messages, missing, syncs};
use crate::bank::operation;
use crate::call::{Outcome, txn_of};
use crate::words::in_words;

pub(super) fn episode(mut scope: Scope, findings: &Findings) -> Option<Episode> {
    let mut episode = Episode {
        txn: scope.call.map(|call| call.txn),
        subject: match scope.call {
            Some(call) => operation::describe(call, scope.header),
            None => scope.violation.map(|it| in_words(&it.nodes)).unwrap_or_default(),
        },
        own_id: scope.call.and_then(|call| scope.ties.name(call.txn)).map(str::to_owned),
        ..Episode::default()
    };
    let usual = Usual::new(&scope);
    messages::add(&scope, &usual, &mut episode);
    let is_explained = episode.steps.iter().any(|step| {
        step.deviates()
            && step.other_txn.is_none()
            && !step.facts.only_mentions
            && !step.facts.is_unsure
            && !step.facts.is_opaque
    });
    faults::choose_later_crash(&mut scope, is_explained);
    let scope = &scope;
    add_transactions(scope, &mut episode);
    add_faults(scope, &mut episode);
    add_restarts_and_exits(scope, &mut episode);
    episode.steps.sort_by_key(|step| step.t);
    missing::add(scope, &usual, &mut episode);
    fold::chatter(&mut episode.steps);
    fold::repeats(&mut episode.steps);
    syncs::add(scope, &usual, &mut episode);
    ending::add(scope, findings, &mut episode);
    episode.steps.sort_by_key(|step| step.t);
    conflict::mark(scope, &mut episode);
    let gathered = syncs::count(&episode);
    fold::shorten(&mut episode.steps, &episode.lanes);
    arrange(scope, &mut episode);
    episode.sync_caveat = syncs::caveat(scope, &episode, gathered);
    (!episode.steps.is_empty()).then_some(episode)
}

fn add_transactions(scope: &Scope, episode: &mut Episode) {
    for Event { t, what } in &scope.events {
        let txn = txn_of(what);
        let Some(&call) = scope.call.iter().chain(&scope.rivals).find(|call| Some(call.txn) == txn)
        else {
            continue;
        };
        let other_txn = txn.filter(|_| txn != episode.txn);
        let client = scope.process(call);
        let (name, action, detail) = match what {
            What::Invoke { op, txn, .. } => {
                let label = operation::name(op, *txn);
                (&client, Action::Invoke { label }, operation::describe(call, scope.header))
            }
            // A rival's votes and decisions matter only on the nodes that the violation names.
            What::Vote { node, .. } | What::Decide { node, .. }
                if other_txn.is_some() && !scope.blames(node) =>
            {
                continue;
            }
            What::Vote { node, value, .. } => (node, Action::Vote(*value), String::new()),
            What::Decide { node, value, .. } => (node, Action::Decide(*value), String::new()),
            What::State { node, value, .. } if other_txn.is_none() => {
                (node, Action::State(value.clone()), String::new())
            }
            _ => {
                let Some((outcome, reply)) = Outcome::of(what) else { continue };
                let detail = operation::full_result(reply).or_else(|| reply.error.clone());
                let rivals = scope.call.iter().chain(&scope.rivals).map(|rival| rival.op);
                let result = operation::result_beside(reply, rivals, scope.header);
                (&client, Action::Reply { outcome, result }, detail.unwrap_or_default())
            }
        };
        let t = if matches!(what, What::Info(_)) { *t } else { printed_by(scope, name, *t) };
        let step = Step::new(t, episode.lane(name), action, detail);
        episode.steps.push(Step { other_txn, ..step });
    }
}

/// When a line was printed at the latest. One that was read while its node was down was printed
/// before the crash.
fn printed_by(scope: &Scope, name: &Name, read: Micros) -> Micros {
    let crash = scope.faults.iter().rfind(|s| s.crashes() && s.t <= read && s.nodes.contains(name));
    let Some(crash) = crash else { return read };
    let from = scope.events.partition_point(|event| event.t < crash.t);
    let mut since = scope.events[from..].iter().take_while(|event| event.t <= read);
    let is_back = since.any(|event| matches!(&event.what, What::Start { node } if node == name));
    if is_back { read } else { crash.t.saturating_sub(1) }
}

fn add_faults(scope: &Scope, episode: &mut Episode) {
    for fault in &scope.faults {
        let takes_part = |node: &&Name| scope.nodes.contains(node) || episode.lanes.contains(node);
        let mut names: Vec<_> = fault.nodes.iter().filter(takes_part).map(Name::as_str).collect();
        if names.is_empty() {
            names.push(fault.nodes.first().map_or("faults", Name::as_str));
        }
        let lanes: Vec<_> = names.into_iter().map(|name| episode.lane(name)).collect();
        let (mut impact, mut detail) = (fault.impact.clone(), fault.detail.to_owned());
        if fault.closing {
            impact.label = "closing crash".into();
            for text in impact.brief.iter_mut().chain([&mut detail]) {
                text.insert_str(0, "in the closing crash, ");
            }
        }
        let (lane, name) = (lanes[0], fault.name.clone());
        let action = Action::Fault { name, lanes, impact, until: fault.until };
        episode.steps.push(Step::new(fault.t, lane, action, detail));
    }
}

/// Adds the restart of each node that a fault in scope crashed, and nodes that stopped unprovoked.
fn add_restarts_and_exits(scope: &Scope, episode: &mut Episode) {
    let last = scope.span.1.max(scope.violation.map_or(0, |violation| violation.t));
    let first = scope.faults.first().map_or(scope.span.0, |fault| fault.t.min(scope.span.0));
    let mut crashes = scope.faults.iter().filter(|fault| fault.crashes()).peekable();
    let (mut down, mut started) = (Vec::new(), BTreeMap::new());
    for Event { t, what } in scope.events.iter().filter(|event| event.t >= first) {
        while let Some(crash) = crashes.next_if(|crash| crash.t <= *t) {
            down.extend(crash.nodes);
        }
        let shows_exit =
            *t <= scope.span.1 || *t <= last && scope.property() == Some(Property::Recovery);
        let (node, action, detail) = match what {
            What::Start { node } => {
                started.insert(node, *t);
                continue;
            }
            What::Ready { node } if down.contains(&node) => {
                down.retain(|name| *name != node);
                (node, Action::Restarted, String::new())
            }
            What::Exit { node, status, provoked: false } if shows_exit => {
                down.push(node);
                (node, Action::Stopped, status.clone())
            }
            What::StartFailed { node, cause } if shows_exit || down.contains(&node) => {
                (node, Action::Stopped, cause.clone())
            }
            _ => continue,
        };
        if scope.nodes.contains(node) {
            let lane = episode.lane(node);
            // A node may act on what it recovered before its port opens.
            let since = started.remove(node).filter(|_| matches!(action, Action::Restarted));
            episode.steps.push(Step::new(since.unwrap_or(*t), lane, action, detail));
        }
    }
}

/// Puts the clients first and then the nodes by role, and drops the lanes that nothing uses.
fn arrange(scope: &Scope, episode: &mut Episode) {
    let nodes = &scope.header.nodes;
    let used = episode.steps.iter_mut().flat_map(lanes_of).map(|lane| *lane);
    let mut order = used.sorted().dedup().collect_vec();
    order.sort_by_key(|&lane| {
        let place = nodes.iter().position(|node| node.name == episode.lanes[lane]);
        place.map(|place| (nodes[place].role != Role::Coordinator, nodes[place].role, place))
    });
    for lane in episode.steps.iter_mut().flat_map(lanes_of) {
        *lane = order.iter().position(|old| old == lane).unwrap_or_default();
    }
    episode.lanes = order.iter().map(|&old| episode.lanes[old].clone()).collect();
}

fn lanes_of(step: &mut Step) -> Vec<&mut usize> {
    let mut all = vec![&mut step.lane];
    match &mut step.action {
        Action::Message { to, .. } | Action::Missing { to, .. } => all.push(to),
        Action::Fault { lanes, .. } => all.extend(lanes),
        _ => {}
    }
    all
}
