//! Non-blocking: the survivors decide within `settle`, if they stay connected and no more than
//! the promised number of nodes failed during the transaction. The evidence is the surveys:
//! inspections of the participants that are up, made while some node is down.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::Check;
use crate::entry::Effect;
use crate::evidence::{Draft, Evidence};
use crate::facts::Facts;
use crate::history::{Event, Inspection, Micros, Name, What};
use crate::wording::join;

#[derive(Default)]
pub(super) struct NonBlocking {
    /// When each update was invoked.
    invoked: Vec<Micros>,
    /// Each node that has failed, with when it was last ready again; `None` while it is down.
    failed: BTreeMap<Name, Option<Micros>>,
    /// The faults in force, other than crashes.
    other_faults: HashSet<u32>,
    /// When a fault other than a crash last began or ended.
    disturbed: Option<Micros>,
    /// When a node last went down or came back.
    changed: Micros,
}

impl Check for NonBlocking {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        let Some(promised @ 1..) = facts.promises.non_blocking else { return };
        let t = event.t;
        match &event.what {
            What::Invoke { txn, .. } if facts.update_index(*txn).is_some() => self.invoked.push(t),
            What::Exit { node, .. } | What::StartFailed { node, .. } => {
                self.failed.insert(node.clone(), None);
                self.changed = t;
            }
            What::Ready { node } => {
                self.failed.entry(node.clone()).and_modify(|back| *back = Some(t));
                self.changed = t;
            }
            // A crash counts through the exits that it causes.
            What::Fault { id, .. } if facts.effect != Some(Effect::Crash) => {
                if !matches!(facts.effect, None | Some(Effect::Glitch | Effect::FailedCall)) {
                    self.other_faults.insert(*id);
                }
                self.disturbed = Some(t);
            }
            What::Heal { id } if self.other_faults.remove(id) => self.disturbed = Some(t),
            What::Survey { began, nodes }
                if self.other_faults.is_empty() && self.changed <= *began =>
            {
                self.check_survey(*began, nodes, promised, facts, evidence);
            }
            _ => {}
        }
    }
}

impl NonBlocking {
    fn check_survey(
        &self,
        began: Micros,
        nodes: &BTreeMap<Name, Inspection>,
        promised: usize,
        facts: &Facts,
        evidence: &mut Evidence,
    ) {
        let down = self.failed_since(began);
        if down.is_empty() || down.len() > promised {
            return;
        }
        let mut all_decided = !nodes.is_empty();
        for (node, inspection) in nodes {
            all_decided &= inspection.in_doubt.is_some();
            for index in
                inspection.in_doubt.iter().flatten().filter_map(|&txn| facts.update_index(txn))
            {
                let invoked = self.invoked[index];
                all_decided &= invoked > self.changed;
                let failed = self.failed_since(invoked);
                let waited = began.saturating_sub(invoked.max(self.changed));
                let covered = failed.len() <= promised
                    && !failed.contains(node)
                    && self.disturbed < Some(invoked);
                if covered && waited >= facts.promises.settle {
                    let update = &facts.updates[index];
                    let message = format!(
                        "{node} was still in doubt about {} after {:?} with only {} down",
                        facts.describe(update),
                        Duration::from_millis(waited / 1000),
                        join(&down)
                    );
                    evidence.add(Draft::for_txn(update.txn, vec![node.clone()], message));
                }
            }
        }
        evidence.checked_by_events |= all_decided;
    }

    /// The nodes that have been down at some time since `t`.
    fn failed_since(&self, t: Micros) -> Vec<Name> {
        let failed = self.failed.iter().filter(|(_, back)| back.is_none_or(|back| back > t));
        failed.map(|(node, _)| node.clone()).collect()
    }
}
