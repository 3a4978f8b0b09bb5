//! Picks an episode's messages: those that name its transaction and, where messages name none,
//! those among its nodes while it ran. It knows no kind of message by name.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{Effect, Message, Micros, Name, What};
use itertools::Itertools;

use super::scope::{Fault, Scope};
use super::{Action, Episode, Step};

/// A message that waited less than this under a fault does not count as held.
const MIN_HOLD: Micros = 20_000;
/// A message that was sent this often with no operation in flight is a heartbeat.
const MIN_HEARTBEATS: usize = 3;
/// How many of the first operations are used to learn which kinds of message an operation needs.
const SAMPLES: usize = 8;

fn messages<'a>(scope: &Scope<'a>) -> impl Iterator<Item = (Micros, &'a Message)> {
    scope.events.iter().filter_map(|event| match &event.what {
        What::Message(message) => Some((event.t, message)),
        _ => None,
    })
}

pub(super) fn add(scope: &Scope, episode: &mut Episode) {
    let Some(call) = scope.call else { return };
    let client = call.client_name();
    let takes_part = |name: &Name| *name == client || scope.nodes.contains(name);
    let named = messages(scope).filter(|(_, message)| message.txn == Some(call.txn));
    let traced: BTreeSet<_> = named.flat_map(|(_, message)| [&message.from, &message.to]).collect();
    let is_untraced = |name: &Name| scope.is_node(name) && !traced.contains(name);
    // Its last messages may follow the reply, but after the next call they could be either's.
    let next = scope.calls.values().map(|other| other.began).filter(|&t| t > scope.span.1).min();
    let shown = scope.violation.map_or(scope.span.1, |violation| violation.t);
    let window = scope.span.0..=next.unwrap_or(shown).min(shown).max(scope.span.1);
    let background = background(scope);
    let belongs = |message: &Message| match message.txn {
        Some(txn) => txn == call.txn,
        None => {
            window.contains(&message.sent)
                && takes_part(&message.from)
                && takes_part(&message.to)
                && (is_untraced(&message.from) || is_untraced(&message.to))
                && !background.contains(&(&message.kind, &message.text))
        }
    };
    let has_concurrent = scope.calls.values().any(|other| {
        other.txn != call.txn && other.began < *window.end() && other.ended > call.began
    });
    for (ended, message) in messages(scope).filter(|(_, message)| belongs(message)) {
        let held = scope.faults.iter().any(|fault| holds(fault, message, ended));
        let (from, to) = (episode.lane(&message.from), episode.lane(&message.to));
        let action =
            Action::Message { to, kind: message.kind.clone(), ended, held, lost: message.lost };
        episode.steps.push(Step::new(message.sent, from, action, &message.text));
        episode.may_show_others |= has_concurrent && message.txn.is_none();
    }
}

/// The kinds and texts of set-up and of heartbeats, learnt from the start of the run. Set-up is
/// what was sent before any client called, and is of a kind that most operations do without.
fn background<'a>(scope: &Scope<'a>) -> BTreeSet<(&'a Name, &'a String)> {
    let calls = scope.calls.values().sorted_by_key(|call| call.began).take(SAMPLES).collect_vec();
    let (Some(first), Some(last)) = (calls.first(), calls.last()) else { return BTreeSet::new() };
    let (mut early, mut idle, mut users) = (BTreeSet::new(), BTreeMap::new(), BTreeMap::new());
    for (_, message) in messages(scope).filter(|(_, message)| message.sent <= last.ended) {
        let content = (&message.kind, &message.text);
        match calls.iter().find(|call| (call.began..=call.ended).contains(&message.sent)) {
            Some(call) => {
                users.entry(&message.kind).or_insert_with(BTreeSet::new).insert(call.txn);
            }
            None if message.sent < first.began => {
                early.insert(content);
            }
            None if scope.is_node(&message.from) && scope.is_node(&message.to) => {
                *idle.entry(content).or_insert(0) += 1;
            }
            None => {}
        }
    }
    early.retain(|(kind, _)| users.get(kind).is_none_or(|users| 2 * users.len() < calls.len()));
    idle.retain(|_, count| *count >= MIN_HEARTBEATS);
    early.into_iter().chain(idle.into_keys()).collect()
}

/// Whether the message waited on a link while this fault was on it. The harness also stops a
/// message briefly to aim a fault at it, but that is over before the fault is recorded.
fn holds(fault: &Fault, message: &Message, ended: Micros) -> bool {
    let until = fault.until.unwrap_or(Micros::MAX);
    let waited = ended.min(until).saturating_sub(message.sent.max(fault.t));
    let on_link = fault.nodes.contains(&message.from) || fault.nodes.contains(&message.to);
    let stops_it = match fault.impact.effect {
        Effect::Slow => true,
        // A cut link lets nothing through before it heals.
        Effect::Cut => message.lost || ended.saturating_add(MIN_HOLD) >= until,
        _ => false,
    };
    on_link && stops_it && waited >= MIN_HOLD
}
