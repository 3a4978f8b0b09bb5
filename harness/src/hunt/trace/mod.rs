//! What a trial showed: its messages and syncs as points that a later trial can aim at.

mod reader;
mod triggers;

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use indoubt_checkers::{Event, Micros, Name, What};
use indoubt_nemesis::{Trigger, is_selected};

use crate::cluster::hunted::Detail;
use crate::schedule::Schedule;
use crate::system::System;
use reader::Reader;

pub struct Trace {
    /// In order of time, from the beginning of the last fault on.
    pub steps: Vec<Step>,
    /// When each fault began and ended, if it took effect.
    pub spans: Vec<Option<Range<Micros>>>,
}

/// A message or a sync.
pub struct Step {
    pub at: Micros,
    /// Who sent or synced.
    pub actor: Name,
    /// Whom a message went to.
    pub receiver: Option<Name>,
    pub before: Trigger,
    /// Absent from a message that was lost.
    pub after: Option<Trigger>,
    /// What was done, by nodes of which classes. It is the same for interchangeable nodes.
    pub action: u64,
    /// The action together with what the actor had last heard. It stands for a path through the
    /// actor's code, so a new one shows that a trial reached something new.
    pub path: u64,
    /// How many steps of this trace had the same action, actor and receiver before it.
    pub repeat: u32,
    /// It seems no part of the transaction: a heartbeat, a connect or a close, or an inert message
    /// that is not tied, in a system whose other messages name their transaction.
    pub is_background: bool,
    /// A message that names no transaction of the script, by our number or by an id of the system's
    /// own, and neither causes nor follows a sync.
    pub is_inert: bool,
    /// A message that belongs to an operation, if only by its order or its time.
    is_tied: bool,
    /// If the sender asks several nodes one by one: the triggers before and after this copy by its
    /// position, whoever gets it. Many senders walk a hash table, whose order differs each time.
    pub turn: Option<(Trigger, Option<Trigger>)>,
    /// Whether its other copies can be held back without stopping this one from being sent.
    pub can_cut: bool,
    /// Reads like "commit from c to p".
    pub label: String,
}

impl Step {
    /// Its actor, and its receiver if it has one.
    pub fn ends(&self) -> impl Iterator<Item = &Name> {
        std::iter::once(&self.actor).chain(&self.receiver)
    }
}

pub fn digest(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

/// The name that interchangeable ends share: `p` for `p1` and `p2`, `client` for every client.
pub fn class_of<'a>(system: &'a System, end: &'a str) -> &'a str {
    let node = system.nodes.iter().find(|node| node.name == end);
    node.map_or(if is_selected("clients", end) { "client" } else { end }, |node| &node.class)
}

impl Trace {
    /// `heartbeats` has the actions that the system does unasked.
    pub fn new(
        system: &System,
        schedule: &Schedule,
        events: &[Event],
        details: &[Detail],
        heartbeats: &HashSet<u64>,
    ) -> Self {
        let mut spans: Vec<Option<Range<Micros>>> = vec![None; schedule.faults.len()];
        for Event { t, what } in events {
            let (What::Fault { id, .. } | What::Heal { id }) = what else { continue };
            // A fault that the schedule does not list has the id 0.
            if let Some(span) = id.checked_sub(1).and_then(|index| spans.get_mut(index as usize)) {
                span.get_or_insert(*t..*t).end = *t;
            }
        }
        let reader = Reader::new(system, schedule, events, details, &spans, heartbeats);
        let from = spans.last().map_or(Some(0), |span| span.as_ref().map(|span| span.start));
        let mut steps: Vec<Step> =
            (0..events.len()).filter_map(|index| reader.step(index, from?)).collect();
        steps.sort_by_key(|step| step.at);
        let mut repeats = HashMap::new();
        let names_txns = (0..events.len()).any(|index| reader.is_scripted(index));
        let has_syncs = steps.iter().any(|step| step.receiver.is_none());
        for step in &mut steps {
            let count = repeats
                .entry((step.action, step.actor.clone(), step.receiver.clone()))
                .or_insert(0);
            step.repeat = std::mem::replace(count, *count + 1);
            step.is_background |= step.receiver.is_some()
                && (step.before.kind.is_none() || (names_txns && step.is_inert && !step.is_tied));
            // Where no syncs are seen, every message that names no transaction would look inert.
            step.is_inert &= has_syncs;
        }
        Self { steps, spans }
    }

    /// The heartbeats of an idle trace: the actions that recur `least_spread` apart before `until`.
    /// What comes only once may be the tail of earlier work.
    pub fn recurring(&self, until: Micros, least_spread: Micros) -> HashSet<u64> {
        let mut first = HashMap::new();
        let early = self.steps.iter().filter(|step| step.at < until);
        early
            .filter(|step| step.at - *first.entry(step.action).or_insert(step.at) >= least_spread)
            .map(|step| step.action)
            .collect()
    }

    /// The faults that are in force at a time, by their place in the schedule.
    pub fn in_force(&self, at: Micros) -> Vec<usize> {
        (0..self.spans.len())
            .filter(|&index| self.spans[index].as_ref().is_some_and(|span| span.contains(&at)))
            .collect()
    }
}

#[cfg(test)]
mod tests;
