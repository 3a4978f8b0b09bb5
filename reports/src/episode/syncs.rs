//! Picks an episode's syncs. A sync names no transaction, so it is taken for one's by its place:
//! between the node's receiving something of it and acting on it.

use std::collections::HashSet;

use indoubt_checkers::{KEPT_AROUND, Micros, Name, Property, Role, What, file_class};
use itertools::Itertools;

use super::scope::Scope;
use super::usual::Usual;
use super::{Action, Episode, Likeness, Step};
use crate::words::in_words;

/// The most unusual syncs shown of one node.
const MAX_UNUSUAL: usize = 3;
/// How many of a node's syncs are looked at for one that nothing prompted.
const MAX_CONSIDERED: usize = 20;
/// If a node took longer than this to act, what it synced during other operations may be theirs.
const PROMPT: Micros = 100_000;

pub(super) fn add(scope: &Scope, usual: &Usual, episode: &mut Episode) {
    let mut syncs = unusual(scope, usual, episode);
    syncs.extend(unprompted(scope, episode));
    syncs.extend(before_acts(scope, usual, episode));
    syncs.extend(unsynced(scope, episode));
    for sync in &mut syncs {
        sync.facts.is_of_coordinator =
            scope.role(&episode.lanes[sync.lane]) != Some(Role::Participant);
    }
    episode.steps.extend(syncs.into_iter().unique_by(|step| (step.lane, step.t)));
}

/// What a suspect synced while the transaction ran that operations do not usually sync: at a
/// checkpoint, say, or in a new log file. The suspects are the nodes that then crashed or, if none
/// did, the blamed ones.
fn unusual(scope: &Scope, usual: &Usual, episode: &Episode) -> Vec<Step> {
    let Some(call) = scope.call.filter(|_| usual.is_known) else { return Vec::new() };
    let crashes = || scope.faults.iter().filter(|fault| fault.crashes() && !fault.closing);
    let of_suspect = |(lane, node): (usize, &Name)| {
        let until = match crashes().find(|crash| crash.nodes.contains(node)) {
            Some(crash) => crash.t.min(scope.span.1),
            None if crashes().next().is_none() && scope.blames(node) => call.ended,
            None => return None,
        };
        let new = of_node(scope, node, call.began, until);
        let new = new.filter(|(_, file)| !usual.has_sync(scope, node, file));
        let new = new.unique_by(|(_, file)| file_class(file)).take(MAX_UNUSUAL).collect_vec();
        let files = in_words(new.iter().map(|(_, file)| shown(file)));
        let mut step =
            Step::new(new.last()?.0, lane, Action::Sync { file: (&files).into() }, files);
        step.facts.likeness = Likeness::Unusual;
        Some(step)
    };
    episode.lanes.iter().enumerate().filter_map(of_suspect).collect()
}

/// The first sync that a node which lacks the transaction made while it waited, with no message and
/// no other operation to cause one. A timer may have made it give up, unless an unusual request did.
fn unprompted(scope: &Scope, episode: &Episode) -> Vec<Step> {
    let is_lost = matches!(scope.property(), Some(Property::Agreement | Property::Durability));
    if !is_lost || episode.has_decisions() {
        return Vec::new();
    }
    let of_lane = |(lane, node): (usize, &Name)| {
        let is_harm = |step: &Step| {
            matches!(step.action, Action::Message { to, .. } if to == lane)
                && step.facts.likeness == Likeness::Unusual
                && step.facts.request.is_none()
                && !step.facts.only_mentions
        };
        if episode.steps.iter().any(is_harm) {
            return None;
        }
        let got = scope.messages().filter(|it| it.message.to == *node && !it.tie.txns.is_empty());
        let got = got.map(|it| it.ended).collect_vec();
        let is_prompted = |t: Micros| got.iter().any(|&got| (got..got + 2 * PROMPT).contains(&t));
        let crash = scope.faults.iter().find(|fault| fault.crashes() && fault.nodes.contains(node));
        let until = crash.map_or(scope.span.1, |crash| crash.t.min(scope.span.1));
        let mut syncs = of_node(scope, node, scope.span.0, until).take(MAX_CONSIDERED);
        let sync = syncs.find(|&(t, _)| !scope.has_other_call(t) && !is_prompted(t))?;
        let mut step = step(lane, sync);
        (step.facts.likeness, step.facts.is_unprompted) = (Likeness::Unusual, true);
        Some(step)
    };
    let lanes = episode.lanes.iter().enumerate().filter(|(_, node)| scope.may_lack_it(node));
    lanes.filter_map(of_lane).collect()
}

/// For each crash of a blamed node, or of one that lost writes: the last message that the node had
/// acted on, and had followed with no sync.
fn unsynced(scope: &Scope, episode: &Episode) -> Vec<Step> {
    let mut found = Vec::new();
    for crash in scope.faults.iter().filter(|fault| fault.crashes()) {
        for (lane, node) in episode.lanes.iter().enumerate() {
            let lost_writes = crash.impact.lost.iter().any(|lost| lost.node == *node);
            let is_suspect = crash.nodes.contains(node) && (lost_writes || scope.blames(node));
            if !is_suspect {
                continue;
            }
            let Some((synced, _)) = of_node(scope, node, 0, crash.t).last() else { continue };
            let own = episode.steps.iter().filter(|it| it.other_txn.is_none() && it.t < crash.t);
            let is_sent = |it: &&Step| {
                it.lane == lane && matches!(it.action, Action::Message { lost: false, .. })
            };
            let acted = own
                .clone()
                .filter(is_sent)
                .map(|it| it.repeats.map_or(it.t, |(_, last)| last))
                .max();
            let unrecorded = own.filter_map(|step| match &step.action {
                Action::Message { to, kind, ended, lost: false, .. } if *to == lane => {
                    Some((*ended, kind)).filter(|_| synced < *ended && Some(*ended) < acted)
                }
                _ => None,
            });
            // Further back, a long run's history may lack some syncs.
            let is_sure =
                |(since, _): &(Micros, _)| scope.between(*since, crash.t).count() < KEPT_AROUND;
            let last = unrecorded.max().filter(is_sure);
            let action = last.map(|(_, kind)| Action::Unsynced { since: kind.clone() });
            found.extend(action.map(|action| Step::new(crash.t - 1, lane, action, "")));
        }
    }
    found
}

fn of_node<'a>(
    scope: &'a Scope,
    name: &'a Name,
    from: Micros,
    to: Micros,
) -> impl Iterator<Item = (Micros, &'a Name)> {
    scope.between(from, to).filter_map(move |event| match &event.what {
        What::Sync { node, file } if node == name => Some((event.t, file)),
        _ => None,
    })
}

fn shown(file: &str) -> &str {
    if file == "." { "its data folder" } else { file }
}

fn step(lane: usize, (t, file): (Micros, &Name)) -> Step {
    Step::new(t, lane, Action::Sync { file: shown(file).into() }, file.as_str())
}

/// A node's last sync between receiving something and acting, or being hit by a fault. Among other
/// operations it must be prompt, and stand where one usually does.
fn before_acts(scope: &Scope, usual: &Usual, episode: &Episode) -> Vec<Step> {
    let follows_none = |act: &&Step| {
        matches!(&act.action, Action::Message { kind, .. }
            if act.facts.likeness == Likeness::Usual
                && !usual.syncs_before(scope.role(&episode.lanes[act.lane]), kind))
    };
    let never_after_sync: HashSet<_> =
        episode.steps.iter().filter(follows_none).map(|it| (it.lane, it.t)).collect();
    let mut syncs = Vec::new();
    for (lane, name) in episode.lanes.iter().enumerate() {
        // When the node received or did something, and whether to show a sync before that.
        let mut times = Vec::new();
        for step in
            episode.steps.iter().filter(|it| it.other_txn.is_none() && !it.facts.only_mentions)
        {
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
            let (from, to) = (pair[0].0, pair[1].0);
            let fits = to - from < PROMPT && !never_after_sync.contains(&(lane, to));
            let is_own = |&(t, _): &(Micros, _)| fits || !scope.has_other_call(t);
            syncs.extend(
                of_node(scope, name, from, to).filter(is_own).last().map(|it| step(lane, it)),
            );
        }
    }
    syncs
}

pub(super) fn count(episode: &Episode) -> usize {
    episode.steps.iter().filter(|step| matches!(step.action, Action::Sync { .. })).count()
}

/// A step with no sync drawn before it looks not durable, so warn if syncs may be missing.
pub(super) fn caveat(scope: &Scope, episode: &Episode, gathered: usize) -> Option<&'static str> {
    let is_traced = scope.events.iter().any(|event| matches!(event.what, What::Sync { .. }));
    let is_step = |step: &Step| {
        matches!(step.action, Action::Message { .. } | Action::Vote(_) | Action::Decide(_))
    };
    if count(episode) < gathered {
        Some("Some syncs are among the events left out: a step with none drawn may have had one.")
    } else if !is_traced && episode.steps.iter().any(is_step) {
        Some("Syncs are left out, as none was recorded here: any step may have had one.")
    } else {
        None
    }
}
