//! Non-triviality: with no fault and nothing else in flight, an update that can commit does.
//! The calm phase is made of such updates, each retried for up to `settle`.

use std::time::Duration;

use super::{Check, Witness, need};
use crate::evidence::{Draft, Evidence};
use crate::facts::Facts;
use crate::history::{Event, Micros, Phase, What};

#[derive(Default)]
pub(super) struct NonTriviality {
    /// When the calm phase began, or last moved on to another update.
    since: Option<Micros>,
    /// The index of the last attempt that did not commit.
    refused: Option<usize>,
    has_committed: bool,
}

impl Check for NonTriviality {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        match &event.what {
            What::Phase { phase } => {
                self.give_up(event.t, facts, evidence);
                self.since = (*phase == Phase::Calm).then_some(event.t);
            }
            _ if self.since.is_none() => {}
            What::Invoke { txn, .. } => {
                let tries = self.refused.zip(facts.update_index(*txn));
                if tries.is_some_and(|(last, next)| !facts.is_same_request(last, next)) {
                    self.give_up(event.t, facts, evidence);
                }
            }
            What::Ok(reply) if facts.update(reply.txn).is_some() => {
                self.has_committed = true;
                (self.since, self.refused) = (Some(event.t), None);
            }
            What::Fail(reply) | What::Info(reply) => {
                self.refused = facts.update_index(reply.txn).or(self.refused);
            }
            _ => {}
        }
    }

    fn witness(&self, _facts: &Facts) -> Witness {
        need(self.has_committed, "the run ended before a transfer of the calm phase had committed")
    }
}

impl NonTriviality {
    fn give_up(&mut self, now: Micros, facts: &Facts, evidence: &mut Evidence) {
        let Some((index, since)) = self.refused.take().zip(self.since) else { return };
        self.since = Some(now);
        // Less than `settle` means that the run was interrupted.
        if now.saturating_sub(since) >= facts.promises.settle {
            let update = &facts.updates[index];
            let settle = Duration::from_micros(facts.promises.settle);
            let message = format!(
                "{} was funded and alone, with no fault, yet did not commit in {settle:?} of retries",
                facts.describe(update)
            );
            let nodes = facts.nodes_of(update.writes.clone());
            evidence.add(Draft::for_txn(update.txn, nodes, message));
        }
    }
}
