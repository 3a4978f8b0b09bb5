//! Non-blocking: the survivors decide within `settle`, if they stay connected and no more than
//! the promised number of nodes failed during the transaction. The evidence is the surveys.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::Check;
use crate::entry::{Effect, EntryRef};
use crate::facts::Facts;
use crate::history::{Inspection, Micros, Name, Op, What};
use crate::tally::{Charge, Subject, Tally};
use crate::wording::join;

#[derive(Default)]
pub(super) struct NonBlocking {
    /// When each transfer was invoked.
    invoked: Vec<Micros>,
    /// Each node that has failed, with when it was last ready again; `None` while it is down.
    failed: BTreeMap<Name, Option<Micros>>,
    /// The faults in force that are no crash.
    other_faults: HashSet<u32>,
    /// When such a fault last began or ended.
    disturbed: Option<Micros>,
    /// When a node last went or came.
    changed: Micros,
}

impl Check for NonBlocking {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        let Some(promised @ 1..) = facts.promises.non_blocking else { return };
        let t = entry.t;
        match entry.what {
            What::Invoke { op: Op::Transfer { .. }, .. } => self.invoked.push(t),
            What::Exit { node, .. } | What::StartFailed { node, .. } => {
                self.failed.insert(node.clone(), None);
                self.changed = t;
            }
            What::Ready { node } => {
                self.failed.entry(node.clone()).and_modify(|back| *back = Some(t));
                self.changed = t;
            }
            // A crash counts through the exits that it causes.
            What::Fault { id, .. } if entry.effect() != Some(Effect::Crash) => {
                if !matches!(entry.effect(), Some(Effect::Glitch | Effect::FailedCall)) {
                    self.other_faults.insert(*id);
                }
                self.disturbed = Some(t);
            }
            What::Heal { id } if self.other_faults.remove(id) => self.disturbed = Some(t),
            What::Survey { began, nodes }
                if self.other_faults.is_empty() && self.changed <= *began =>
            {
                self.judge(*began, nodes, promised, facts, tally);
            }
            _ => {}
        }
    }
}

impl NonBlocking {
    fn judge(
        &self,
        began: Micros,
        nodes: &BTreeMap<Name, Inspection>,
        promised: usize,
        facts: &Facts,
        tally: &mut Tally,
    ) {
        let down = self.failed_since(began);
        if down.is_empty() || down.len() > promised {
            return;
        }
        let mut all_decided = !nodes.is_empty();
        for (node, inspection) in nodes {
            all_decided &= inspection.in_doubt.is_some();
            for index in
                inspection.in_doubt.iter().flatten().filter_map(|&txn| facts.transfer_index(txn))
            {
                let invoked = self.invoked[index];
                all_decided &= invoked > self.changed;
                let failed = self.failed_since(invoked);
                let waited = began.saturating_sub(invoked.max(self.changed));
                let covered = failed.len() <= promised
                    && !failed.contains(node)
                    && self.disturbed < Some(invoked);
                if covered && waited >= facts.promises.settle {
                    let transfer = &facts.transfers[index];
                    let message = format!(
                        "{node} was still in doubt about {} after {:?} with only {} down",
                        facts.describe(transfer),
                        Duration::from_millis(waited / 1000),
                        join(&down)
                    );
                    tally.add(Charge::new(Subject::Txn(transfer.txn), vec![node.clone()], message));
                }
            }
        }
        tally.checked_by_events |= all_decided;
    }

    /// The nodes that have been down at some time since `t`.
    fn failed_since(&self, t: Micros) -> Vec<Name> {
        let failed = self.failed.iter().filter(|(_, back)| back.is_none_or(|back| back > t));
        failed.map(|(node, _)| node.clone()).collect()
    }
}
