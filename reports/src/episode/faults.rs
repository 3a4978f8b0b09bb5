//! Finds the faults of a history, and chooses those that an episode shows.

use std::collections::BTreeMap;

use indoubt_checkers::{Effect, Entry, Impact, Micros, Name, Phase, Property, What};
use itertools::Itertools;

use super::scope::Scope;
use super::tied::Tied;

/// The most faults shown.
const MAX_FAULTS: usize = 5;
/// The most faults shown that ended before the transaction began.
const MAX_EARLIER_FAULTS: usize = 2;
/// A message that waited less than this under a fault does not count as held.
const MIN_HOLD: Micros = 20_000;
/// For so long after a crash has ended, it is told although the transaction began later.
const FRESH: Micros = 1_000_000;
/// An operation whose outcome became unknown this shortly before its process's exit died with it.
const DYING: Micros = 250_000;

pub(super) struct Fault<'a> {
    pub t: Micros,
    pub until: Option<Micros>,
    pub name: &'a Name,
    pub nodes: &'a [Name],
    pub detail: &'a str,
    pub impact: &'a Impact,
    /// It is the crash of every node that ends a run.
    pub closing: bool,
    /// It came after the last sign of the transaction.
    pub is_later: bool,
}

impl Fault<'_> {
    pub fn crashes(&self) -> bool {
        self.impact.effect == Effect::Crash
    }

    /// Whether it was in force at any time from `from` to `to`.
    pub fn overlaps(&self, from: Micros, to: Micros) -> bool {
        self.t <= to && self.until.unwrap_or(self.t) >= from
    }
}

/// A crash is recorded once it is over, after what it caused. It is given the time of its first sign.
pub(super) fn all<'a>(entries: &[&'a Entry]) -> Vec<Fault<'a>> {
    let (mut faults, mut open) = (Vec::<Fault>::new(), BTreeMap::new());
    let (mut closing, mut killed, mut unknown) = (false, BTreeMap::new(), BTreeMap::new());
    let mut processes = BTreeMap::new();
    for entry in entries {
        let t = entry.event.t;
        match (&entry.event.what, entry.impact()) {
            (What::Phase { phase }, _) => closing = *phase == Phase::ClosingCrash,
            (What::Fault { id, fault: name, nodes, detail }, Some(impact)) => {
                let exits = nodes.iter().filter(|_| impact.effect == Effect::Crash);
                let t = exits.filter_map(|node| killed.remove(node)).fold(t, Micros::min);
                open.insert(id, faults.len());
                faults.push(Fault {
                    t,
                    until: None,
                    name,
                    nodes,
                    detail,
                    impact,
                    closing,
                    is_later: false,
                });
            }
            (What::Heal { id }, _) => {
                if let Some(index) = open.remove(id) {
                    faults[index].until = Some(t);
                }
            }
            (What::Invoke { client, .. }, _) => {
                processes.extend(entry.process().map(|name| (client, name)));
            }
            (What::Info(reply), _) => {
                unknown.extend(processes.get(&reply.client).map(|name| (name.clone(), t)));
            }
            (What::Exit { node, provoked: true, .. }, _) => {
                let died = unknown.remove(node).filter(|died| t - died < DYING);
                killed.insert(node, died.map_or(t, |died| died.saturating_sub(1)));
            }
            (What::Start { node }, _) => _ = killed.remove(node),
            _ => {}
        }
    }
    faults
}

/// The faults on the transaction's nodes while it ran, and the nearest ones where there were none.
pub(super) fn relevant<'a>(scope: &Scope, mut faults: Vec<Fault<'a>>) -> Vec<Fault<'a>> {
    let shown = scope.violation.map(|violation| violation.t);
    let began = scope.rivals.iter().map(|rival| rival.began).fold(scope.span.0, Micros::min);
    faults.retain(|fault| {
        let is_placed = fault.nodes.iter().any(|node| scope.is_node(node));
        let mut takes_part =
            fault.nodes.iter().map(|node| scope.nodes.contains(node) || !scope.is_node(node));
        let is_near = match (fault.impact.effect, fault.nodes) {
            // It hit one connection, which matters only between two of them.
            (Effect::Glitch | Effect::Reorder, [_, _]) => takes_part.all(|it| it),
            _ => !is_placed || fault.nodes.iter().any(|node| scope.nodes.contains(node)),
        };
        is_near && (!fault.closing || shown.is_some_and(|shown| fault.t <= shown))
    });
    let (closing, faults): (Vec<_>, Vec<_>) = faults.into_iter().partition(|it| it.closing);
    let (mut during, others): (Vec<_>, Vec<_>) =
        faults.into_iter().partition(|fault| fault.overlaps(began, scope.span.1));
    during.truncate(MAX_FAULTS);
    let (earlier, later): (Vec<_>, Vec<_>) = others.into_iter().partition(|it| it.t < began);
    if scope.write().is_none() {
        let wanted = if scope.call.is_some() { 1 } else { MAX_EARLIER_FAULTS };
        during.extend(earlier.into_iter().tail(wanted.saturating_sub(during.len())));
    } else if during.is_empty() {
        // A node that has just started again may not be what it was.
        let is_fresh =
            |it: &Fault| it.crashes() && it.until.is_some_and(|until| began < until + FRESH);
        during.extend(earlier.into_iter().rfind(is_fresh));
    }
    let may_be_undone = matches!(
        scope.property(),
        Some(Property::Agreement | Property::Durability | Property::Irrevocability)
    );
    if may_be_undone && !during.iter().any(|fault| fault.crashes() && fault.t >= began) {
        // A crash can undo a transaction long after its last message.
        let crashes = later.into_iter().filter(|fault| fault.crashes() && Some(fault.t) <= shown);
        during.extend(crashes.map(|fault| Fault { is_later: true, ..fault }));
    }
    during.extend(closing.into_iter().take(1));
    during.sort_by_key(|fault| fault.t);
    during
}

/// Of the crashes after the transaction's last sign, keeps the first of a node that lacks it, unless
/// what went wrong `is_explained` already.
pub(super) fn choose_later_crash(scope: &mut Scope, is_explained: bool) {
    let hits = |it: &&Fault| it.is_later && it.nodes.iter().any(|node| scope.may_lack_it(node));
    let chosen = scope.faults.iter().find(hits).filter(|_| !is_explained).map(|fault| fault.t);
    scope.faults.retain(|fault| !fault.is_later || Some(fault.t) == chosen);
}

/// Whether the message waited on a link while a fault was on it. The harness also stops a message
/// briefly to aim a fault at it, but that is over before the fault is recorded.
pub(super) fn is_held(faults: &[Fault], Tied { message, ended, .. }: &Tied) -> bool {
    faults.iter().any(|fault| {
        let until = fault.until.unwrap_or(Micros::MAX);
        let waited = until.min(*ended).saturating_sub(message.sent.max(fault.t));
        let on_link = fault.nodes.contains(&message.from) || fault.nodes.contains(&message.to);
        let stops_it = match fault.impact.effect {
            Effect::Slow | Effect::Reorder => true,
            // A cut link lets nothing through before it heals.
            Effect::Cut => message.lost || ended.saturating_add(MIN_HOLD) >= until,
            _ => false,
        };
        on_link && stops_it && waited >= MIN_HOLD
    })
}
