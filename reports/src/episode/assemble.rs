//! Turns the events in scope into steps on lanes: operations, what nodes printed, faults,
//! restarts, and the syncs that stand just before something that a node did.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Findings, Micros, Name, Property, Role, What};
use itertools::Itertools;

use super::scope::Scope;
use super::{Action, Episode, Step, conflict, ending, fold, messages};
use crate::bank::operation;
use crate::call::{Outcome, txn_of};
use crate::words::in_words;

pub(super) fn episode(scope: &Scope, settlings: &[&Event], findings: &Findings) -> Option<Episode> {
    let mut episode = Episode {
        txn: scope.call.map(|call| call.txn),
        subject: match scope.call {
            Some(call) => operation::describe(call, scope.header),
            None => scope.violation.map(|it| in_words(&it.nodes)).unwrap_or_default(),
        },
        ..Episode::default()
    };
    messages::add(scope, &mut episode);
    add_transactions(scope, &mut episode);
    add_faults(scope, &mut episode);
    add_restarts_and_exits(scope, &mut episode);
    episode.steps.sort_by_key(|step| step.t);
    fold::repeats(&mut episode.steps);
    add_syncs(scope, &mut episode);
    ending::add(scope, settlings, findings, &mut episode);
    episode.steps.sort_by_key(|step| step.t);
    conflict::mark(scope, &mut episode);
    let syncs = count_syncs(&episode);
    fold::shorten(&mut episode.steps, &episode.lanes);
    arrange(scope, &mut episode);
    episode.sync_caveat = sync_caveat(scope, &episode, syncs);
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
        let client = Name::from(call.client_name());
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
                let result = operation::result(reply);
                (&client, Action::Reply { outcome, result }, detail.unwrap_or_default())
            }
        };
        let step = Step::new(printed_by(scope, name, *t), episode.lane(name), action, detail);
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

/// Adds a node's last sync between receiving something and acting, or being hit by a fault.
fn add_syncs(scope: &Scope, episode: &mut Episode) {
    let mut syncs = Vec::new();
    for (lane, name) in episode.lanes.iter().enumerate() {
        // When the node received or did something, and whether to show a sync before that.
        let mut times = Vec::new();
        for step in episode.steps.iter().filter(|step| step.other_txn.is_none()) {
            match &step.action {
                // What a node did while a message to it was held, it did without that message.
                Action::Message { to, ended, held, lost: false, .. } if *to == lane => {
                    times.push((*ended, *held));
                }
                Action::Fault { lanes, .. } if lanes.contains(&lane) => times.push((step.t, true)),
                Action::Restarted if step.lane == lane => times.push((step.t, false)),
                Action::Message { .. } | Action::Vote(_) | Action::Decide(_) | Action::State(_)
                    if step.lane == lane =>
                {
                    times.push((step.t, true));
                }
                _ => {}
            }
        }
        times.sort_unstable();
        for pair in times.windows(2).filter(|pair| pair[1].1) {
            let from = scope.events.partition_point(|event| event.t <= pair[0].0);
            let to = scope.events.partition_point(|event| event.t <= pair[1].0);
            syncs.extend(scope.events[from..to].iter().rev().find_map(|event| match &event.what {
                What::Sync { node, file } if node == name => {
                    let shown = if file == "." { "its data folder".into() } else { file.clone() };
                    Some(Step::new(event.t, lane, Action::Sync { file: shown }, file.as_str()))
                }
                _ => None,
            }));
        }
    }
    episode.steps.extend(syncs);
}

fn count_syncs(episode: &Episode) -> usize {
    episode.steps.iter().filter(|step| matches!(step.action, Action::Sync { .. })).count()
}

/// A step with no sync drawn before it looks not durable, so warn if syncs may be missing.
fn sync_caveat(scope: &Scope, episode: &Episode, gathered: usize) -> Option<&'static str> {
    let is_traced = scope.events.iter().any(|event| matches!(event.what, What::Sync { .. }));
    let is_step = |step: &Step| {
        matches!(step.action, Action::Message { .. } | Action::Vote(_) | Action::Decide(_))
    };
    if count_syncs(episode) < gathered {
        Some("Some syncs are among the events left out: a step with none drawn may have had one.")
    } else if !is_traced && episode.steps.iter().any(is_step) {
        Some("Syncs are left out, as none was recorded here: any step may have had one.")
    } else {
        None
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
        Action::Message { to, .. } => all.push(to),
        Action::Fault { lanes, .. } => all.extend(lanes),
        _ => {}
    }
    all
}
