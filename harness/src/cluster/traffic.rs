//! Complete counts of messages and syncs, of which a history keeps only some.

use std::collections::BTreeMap;

use indoubt_checkers::{Message, Name, What};
use indoubt_nemesis::{Occasion, is_selected};

/// Bounds the counts: if `[wire] kind` names the wrong field, every message may have a new kind.
const MOST_KINDS: usize = 100;
const OTHER_KINDS: &str = "(other)";

/// What passed in the phase of faults, from its first operation on.
#[derive(Default)]
pub struct Traffic {
    /// Between nodes, by kind.
    pub messages: BTreeMap<Name, u64>,
    /// To and from clients, by kind.
    pub client_messages: BTreeMap<Name, u64>,
    /// By node.
    pub syncs: BTreeMap<Name, u64>,
}

impl Traffic {
    pub(super) fn count(&mut self, what: &What) {
        match what {
            What::Message(message) if message.carries_bytes() => {
                let is_client = |end: &Name| is_selected("clients", end);
                let counts = match is_client(&message.from) || is_client(&message.to) {
                    true => &mut self.client_messages,
                    false => &mut self.messages,
                };
                let fits = counts.len() < MOST_KINDS || counts.contains_key(&message.kind);
                let kind = if fits { message.kind.clone() } else { OTHER_KINDS.into() };
                *counts.entry(kind).or_default() += 1;
            }
            What::Sync { node, .. } => *self.syncs.entry(node.clone()).or_default() += 1,
            _ => {}
        }
    }
}

pub fn occasion(message: &Message) -> Occasion {
    match &*message.kind {
        _ if message.carries_bytes() => Occasion::Message,
        "connect" => Occasion::Connect,
        _ => Occasion::Close,
    }
}
