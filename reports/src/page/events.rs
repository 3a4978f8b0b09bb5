//! The card that a selected step of the diagram shows: a heading, its detail, and the log lines
//! that the nodes concerned wrote around its time.

use indoubt_checkers::{Decision, Micros, Name, Vote};
use serde::Serialize;

use super::logs::{Excerpt, Logs};
use super::template::span;
use crate::call::Outcome;
use crate::episode::{Action, Episode, Step};

/// The most nodes whose logs are shown for one fault.
const MAX_VICTIMS: usize = 3;

#[derive(Serialize)]
pub(super) struct Card {
    t: Micros,
    heading: String,
    remarks: Vec<String>,
    detail: String,
    in_violation: bool,
    logs: Vec<NodeLog>,
}

#[derive(Serialize)]
struct NodeLog {
    node: Name,
    t: Micros,
    excerpt: Option<Excerpt>,
}

/// One for each step, in their order.
pub(super) fn cards(episode: &Episode, logs: &Logs) -> Vec<Card> {
    let mut cards: Vec<_> = episode.steps.iter().map(|step| card(step, &episode.lanes)).collect();
    // One log is in memory at a time.
    for node in &episode.lanes {
        let Some(log) = logs.read(node) else { continue };
        let sources = cards.iter_mut().flat_map(|card| &mut card.logs);
        for source in sources.filter(|source| source.node == *node) {
            source.excerpt = Some(log.around(source.t));
        }
    }
    cards
}

fn card(step: &Step, lanes: &[Name]) -> Card {
    let name = |lane: usize| lanes.get(lane).cloned().unwrap_or_default();
    let node = name(step.lane);
    let since = |end: Micros| span(end.saturating_sub(step.t));
    let mut sources = vec![(step.lane, step.t)];
    let mut remarks = Vec::new();
    let heading = match &step.action {
        Action::Invoke { label } => format!("{node} began {label}"),
        Action::Reply { outcome: Outcome::Ok, .. } => format!("{node} was told ok"),
        Action::Reply { outcome: Outcome::Fail, .. } => format!("{node} was told fail"),
        Action::Reply { outcome: Outcome::Info, .. } => format!("{node} did not learn the outcome"),
        Action::Message { to, kind, ended, held, lost } => {
            sources.push((*to, *ended));
            let fate = match (held, lost) {
                (_, true) => "lost",
                (true, false) => "held, and delivered",
                (false, false) => "delivered",
            };
            remarks.push(format!("{fate} after {}", since(*ended)));
            format!("{node} sent {kind} to {}", name(*to))
        }
        Action::Missing { to, kind, .. } => {
            format!("{} never carried out {kind}, as it does without faults", name(*to))
        }
        Action::Unsynced { since } => format!("{node} had synced nothing since it got {since}"),
        Action::Neglected => format!("{node} got no request about it after the fault"),
        Action::Sync { file } => format!("{node} synced {file}"),
        Action::Vote(Vote::Yes) => format!("{node} voted yes"),
        Action::Vote(Vote::No) => format!("{node} voted no"),
        Action::Decide(Decision::Commit) => format!("{node} decided commit"),
        Action::Decide(Decision::Abort) => format!("{node} decided abort"),
        Action::State(state) => format!("{node} entered {state}"),
        Action::Fault { lanes, impact, until, .. } => {
            sources = lanes.iter().take(MAX_VICTIMS).map(|&lane| (lane, step.t)).collect();
            remarks.extend(until.map(|until| format!("healed after {}", since(until))));
            format!("Fault: {}", impact.label)
        }
        Action::Stopped => format!("{node} stopped"),
        Action::Restarted => format!("{node} was up again"),
        Action::Final(found) => format!("In the end, on {node}: {found}"),
        Action::Omitted(count) => {
            sources.clear();
            format!("Events left out: {count}")
        }
    };
    remarks.extend(step.facts.is_unsure.then(|| "may belong to another transaction".into()));
    remarks.extend(step.deviates().then(|| "differs from an operation without faults".into()));
    remarks.extend(step.other_txn.map(|txn| format!("belongs to transaction {txn}")));
    remarks.extend(step.repeats.map(|(times, last)| format!("{times} times in {}", since(last))));
    let logs = sources.into_iter().map(|(lane, t)| NodeLog { node: name(lane), t, excerpt: None });
    let (detail, logs) = (step.detail.clone(), logs.collect());
    Card { t: step.t, heading, remarks, detail, in_violation: step.in_violation, logs }
}
