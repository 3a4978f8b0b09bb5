//! Recovery: every node comes back, and none exits unprovoked.
//! Stopping is a sound answer to a failed write, so a disk error excuses the life that it hit.

use std::collections::HashMap;

use super::Check;
use crate::facts::Facts;
use crate::history::{Event, Name, Phase, What};
use crate::tally::{Charge, Subject, Tally};

#[derive(Default)]
pub(super) struct Recovery {
    lives: HashMap<Name, Life>,
}

/// A node's time from one start to the next.
#[derive(Clone, Copy, Default)]
struct Life {
    number: u32,
    met_disk_error: bool,
}

impl Check for Recovery {
    fn observe(&mut self, event: &Event, facts: &Facts, tally: &mut Tally) {
        match &event.what {
            What::Start { node } => {
                tally.checked_by_events = true;
                let life = self.lives.entry(node.clone()).or_default();
                *life = Life { number: life.number + 1, met_disk_error: false };
            }
            What::Fault { fault, nodes, .. } if fault == "disk-error" => {
                for node in nodes {
                    self.lives.entry(node.clone()).or_default().met_disk_error = true;
                }
            }
            What::Exit { node, status, provoked: false } if facts.phase != Some(Phase::End) => {
                tally.add_first(self.charge(
                    node,
                    format!("{node} stopped though nothing had killed it ({status})"),
                ));
            }
            What::StartFailed { node, cause } => {
                let message = format!("{node} did not come back after a restart: {cause}");
                tally.add_first(self.charge(node, message).map(Charge::telling));
            }
            _ => {}
        }
    }
}

impl Recovery {
    fn charge(&self, node: &Name, message: String) -> Option<Charge> {
        let life = self.lives.get(node).copied().unwrap_or_default();
        let subject = Subject::Life(node.clone(), life.number);
        (!life.met_disk_error).then(|| Charge::new(subject, vec![node.clone()], message))
    }
}
