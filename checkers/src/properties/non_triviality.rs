//! Non-triviality: with no fault and nothing else in flight, a funded transfer commits.
//! The calm phase is made of such transfers, each retried for up to `settle`.

use std::time::Duration;

use super::Check;
use crate::entry::EntryRef;
use crate::facts::Facts;
use crate::history::{Micros, Phase, What};
use crate::tally::{Charge, Subject, Tally};

#[derive(Default)]
pub(super) struct NonTriviality {
    /// When the calm phase began, or last moved on to another transfer.
    since: Option<Micros>,
    /// The index of the last try that did not commit.
    refused: Option<usize>,
}

impl Check for NonTriviality {
    fn observe(&mut self, entry: &EntryRef, facts: &Facts, tally: &mut Tally) {
        let legs = |index: usize| &facts.postings[facts.transfers[index].legs.clone()];
        match entry.what {
            What::Phase { phase } => {
                self.give_up(entry.t, facts, tally);
                self.since = (*phase == Phase::Calm).then_some(entry.t);
            }
            _ if self.since.is_none() => {}
            What::Invoke { txn, .. } => {
                let tries = self.refused.zip(facts.transfer_index(*txn));
                if tries.is_some_and(|(last, next)| legs(last) != legs(next)) {
                    self.give_up(entry.t, facts, tally);
                }
            }
            What::Ok(reply) if facts.transfer(reply.txn).is_some() => {
                tally.checked_by_events = true;
                (self.since, self.refused) = (Some(entry.t), None);
            }
            What::Fail(reply) | What::Info(reply) => {
                self.refused = facts.transfer_index(reply.txn).or(self.refused);
            }
            _ => {}
        }
    }
}

impl NonTriviality {
    fn give_up(&mut self, now: Micros, facts: &Facts, tally: &mut Tally) {
        let Some((index, since)) = self.refused.take().zip(self.since) else { return };
        self.since = Some(now);
        // Less than `settle` means that the run was interrupted.
        if now.saturating_sub(since) >= facts.promises.settle {
            let (transfer, settle) =
                (&facts.transfers[index], Duration::from_micros(facts.promises.settle));
            let message = format!(
                "{} was funded and alone, with no fault, yet did not commit in {settle:?} of retries",
                facts.describe(transfer)
            );
            tally.add(Charge::new(
                Subject::Txn(transfer.txn),
                facts.holders(transfer.legs.clone()),
                message,
            ));
        }
    }
}
