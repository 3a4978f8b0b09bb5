//! Tells, from the names that Jepsen tests commonly use, which nemesis operations begin a fault and
//! which end one. No verdict rests on this: it serves the counts and the report's bands.

use std::collections::{BTreeMap, BTreeSet};

use super::form::Form;
use super::operation::{Field, Operation, Type};
use crate::history::Name;

/// Bounds on what is remembered: kinds of fault, unhealed faults of a kind, and nodes of a fault.
const MAX_KINDS: usize = 100;
const MAX_OPEN: usize = 1000;
const MAX_NODES: usize = 100;

pub(super) enum Act {
    Begin {
        id: u32,
        fault: Name,
    },
    /// The operation that began the latest fault has completed, and its value tells what it hit.
    Describe,
    Heal(Vec<u32>),
    Nothing,
}

#[derive(Default)]
pub(super) struct Nemesis {
    /// The faults not yet healed, by the operation that begins them.
    kinds: BTreeMap<String, Vec<u32>>,
    /// Each operation is logged twice. The one logged once so far, and whether it began a fault.
    pending: Option<(String, bool)>,
    last_id: u32,
}

impl Nemesis {
    pub fn observe(&mut self, operation: &Operation) -> Act {
        let f = operation.field(Field::F).excerpt();
        if let Some((pending, began)) = self.pending.take()
            && pending == f
            && operation.r#type != Type::Invoke
        {
            return if began { Act::Describe } else { Act::Nothing };
        }
        let act = self.act(&f, operation.field(Field::Value));
        self.pending = Some((f, matches!(act, Act::Begin { .. })));
        act
    }

    /// Whether a fault has begun that nothing has ended.
    pub fn is_in_force(&self) -> bool {
        self.kinds.values().any(|open| !open.is_empty())
    }

    fn act(&mut self, f: &str, value: Form) -> Act {
        let mut healed = None;
        for (_, open) in self.kinds.iter_mut().filter(|(began, _)| heals(f, began)) {
            healed.get_or_insert_with(Vec::new).append(open);
        }
        if let Some(ids) = healed {
            return Act::Heal(ids);
        }
        if is_harmless(f, value) {
            return Act::Nothing;
        }
        let f =
            if self.kinds.len() < MAX_KINDS || self.kinds.contains_key(f) { f } else { "other" };
        self.last_id = self.last_id.wrapping_add(1);
        let open = self.kinds.entry(f.into()).or_default();
        if open.len() < MAX_OPEN {
            open.push(self.last_id);
        }
        Act::Begin { id: self.last_id, fault: fault_name(f) }
    }
}

fn verb_and_object(f: &str) -> (&str, &str) {
    f.split_once('-').unwrap_or((f, ""))
}

/// Whether the operation `f` ends what the operation `began` began.
fn heals(f: &str, began: &str) -> bool {
    let ((verb, object), (cause, target)) = (verb_and_object(f), verb_and_object(began));
    match verb {
        "start" | "restart" => object == target && matches!(cause, "kill" | "stop" | "crash"),
        "resume" | "unpause" => object == target && cause == "pause",
        "stop" if object.is_empty() => matches!(cause, "start" | "partition") && began != f,
        "stop" => (cause == "start" && object == target) || cause == object || began == object,
        "heal" | "recover" if object.is_empty() => true,
        // A strobe puts the clock back by itself.
        "reset" if object.is_empty() || cause == "strobe" => cause == "bump",
        "heal" | "recover" | "reset" => object == target || object == cause,
        _ => false,
    }
}

/// Whether `f` is no fault even when it has nothing to heal, as at the end of a test.
fn is_harmless(f: &str, value: Form) -> bool {
    let verb = verb_and_object(f).0;
    matches!(verb, "resume" | "unpause" | "heal" | "recover" | "reset" | "check")
        || matches!(f, "" | "nil" | "null" | "stop" | "stop-partition" | "stop-packet")
        || (f == "start" && *value.word() == *b"all")
}

fn fault_name(f: &str) -> Name {
    if f == "start" { "nemesis".into() } else { f.strip_prefix("start-").unwrap_or(f).into() }
}

/// The nodes in the likes of `{"n1" :killed}`, `["n1" "n2"]` and `[:isolated {"n1" #{"n2"}}]`.
pub(super) fn nodes(value: Form) -> Vec<Name> {
    let map = Some(value).filter(|it| it.is_map()).or_else(|| value.items().find(|it| it.is_map()));
    let (holder, stride) = map.map_or((value, 1), |map| (map, 2));
    let named = holder.items().step_by(stride).filter(|item| item.is_string());
    let nodes: BTreeSet<Name> = named.take(MAX_NODES).map(|node| node.excerpt().into()).collect();
    nodes.into_iter().collect()
}
