//! Recovery: every node comes back, and none exits unprovoked.
//! Stopping is a sound answer to a failed write, so one excuses a node until its next start.

use std::collections::{HashMap, HashSet};

use super::{Check, Witness, need};
use crate::entry::{Effect, StartFailure};
use crate::evidence::{Draft, Evidence, Subject};
use crate::facts::Facts;
use crate::findings::Cause;
use crate::history::{Event, Name, Phase, What};

#[derive(Default)]
pub(super) struct Recovery {
    lives: HashMap<Name, Life>,
    crashed: HashSet<Name>,
    /// One of those has come up again.
    came_back: bool,
}

/// A node's time from one start to the next.
#[derive(Clone, Copy, Default)]
struct Life {
    number: u32,
    had_failed_call: bool,
}

impl Check for Recovery {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        match &event.what {
            What::Start { node } => {
                let life = self.lives.entry(node.clone()).or_default();
                *life = Life { number: life.number + 1, had_failed_call: false };
            }
            What::Fault { nodes, .. } if facts.effect == Some(Effect::FailedCall) => {
                for node in nodes {
                    self.lives.entry(node.clone()).or_default().had_failed_call = true;
                }
            }
            What::Ready { node } => self.came_back |= self.crashed.contains(node),
            What::Exit { node, status, provoked } => {
                self.crashed.insert(node.clone());
                if !provoked && facts.phase != Some(Phase::End) {
                    let message = format!("{node} stopped though nothing had killed it ({status})");
                    evidence.add_first(self.violation(node, Cause::UnprovokedExit, message));
                }
            }
            What::StartFailed { node, cause } => {
                let message = format!("{node} did not come back after a restart: {cause}");
                let cause = match facts.failure {
                    Some(StartFailure::TimedOut) => Cause::SlowStart,
                    _ => Cause::FailedStart,
                };
                evidence.add_first(self.violation(node, cause, message).map(Draft::preferred));
            }
            _ => {}
        }
    }

    fn witness(&self, _facts: &Facts) -> Witness {
        need(self.came_back, "no node was started again after a crash; select `kill` or `power`")
    }
}

impl Recovery {
    fn violation(&self, node: &Name, cause: Cause, message: String) -> Option<Draft> {
        let life = self.lives.get(node).copied().unwrap_or_default();
        let subject = Subject::Life(node.clone(), life.number);
        let violation = Draft::new(subject, vec![node.clone()], message).with_cause(cause);
        (!life.had_failed_call).then_some(violation)
    }
}
