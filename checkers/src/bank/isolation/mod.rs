//! Isolation: each read saw what committed transfers left, no update was lost, and the
//! dependencies between transactions have no cycle that the promised level forbids.
//!
//! The costly searches run only on a recorded settling: the harness tries other sweeps to decide
//! whether to wait, and waiting cannot undo what a read saw.

mod anomaly;
mod cycles;
mod dependencies;
mod timeline;
mod values;
mod versions;

use self::dependencies::Dependencies;
use self::timeline::Timeline;
use self::values::Values;
use crate::bank::describe_account;
use crate::bank::snapshot::{Listing, Snapshot};
use crate::evidence::{Draft, Evidence};
use crate::facts::{Facts, Outcome, Update};
use crate::history::{self, Event, Settled, What};
use crate::properties::{Check, Witness, need};

#[derive(Default)]
pub(super) struct Isolation {
    timeline: Timeline,
    values: Values,
    has_read: bool,
}

impl Check for Isolation {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        if facts.promises.isolation == history::Isolation::None {
            return;
        }
        match &event.what {
            What::Invoke { txn, .. } => self.timeline.invoke(*txn, facts),
            What::Ok(reply) => {
                if let Some(read) = self.timeline.succeed(reply, facts) {
                    self.has_read = true;
                    self.values.keep(read, reply, &self.timeline, facts);
                }
            }
            What::Fail(reply) | What::Info(reply) => self.timeline.abandon(reply.txn),
            What::Settled(settled) => self.check_order(settled, facts, evidence),
            _ => {}
        }
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        if facts.promises.isolation == history::Isolation::None {
            return;
        }
        let transfers = facts.updates.iter();
        evidence.add_first(transfers.filter_map(|it| self.aborted_read(it, snapshot, facts)));
    }

    fn witness(&self, facts: &Facts) -> Witness {
        let is_promised = facts.promises.isolation != history::Isolation::None;
        need(is_promised, "`[promises] isolation` is `none`")?;
        need(
            self.has_read,
            "no read ended `ok`; see what the driver answers to `read`, or run longer",
        )?;
        self.timeline.partial.clone().map_or(Ok(()), Err)?;
        need(
            facts.final_state()?.is_listed(),
            "the order of each account's writers is unknown; have `inspect` give `committed`",
        )
    }
}

impl Isolation {
    fn check_order(&self, settled: &Settled, facts: &Facts, evidence: &mut Evidence) {
        let dependencies = Dependencies::new(&self.timeline, settled, facts);
        let cycles = cycles::forbidden(&dependencies, facts.promises.isolation);
        evidence.add_first(cycles.into_iter().map(|cycle| anomaly::violation(cycle, facts)));
        if let Ok(snapshot) = facts.final_state() {
            evidence.add_first(versions::wrong_balances(&dependencies, snapshot, facts));
        }
        evidence.add_first(versions::dissents(&self.timeline, facts));
        // Balances alone say less of the cause.
        if !evidence.is_violated() {
            evidence.add_first(self.values.violations(&dependencies, facts));
        }
    }

    /// Adya's G1a. A transfer that some node committed is left to agreement and clean abort.
    fn aborted_read(&self, transfer: &Update, snapshot: &Snapshot, facts: &Facts) -> Option<Draft> {
        if transfer.outcome == Outcome::Ok || snapshot.committed(transfer).next().is_some() {
            return None;
        }
        transfer.writes.clone().find_map(|leg| {
            let read = self.timeline.first_sighting(leg)?.read;
            let fate = match transfer.outcome {
                Outcome::Fail => "was reported as failed",
                _ if snapshot.listings[leg] == Listing::Absent => "no node committed",
                _ => return None,
            };
            let account = &facts.bank.accounts[facts.bank.postings[leg].account];
            let message = format!(
                "aborted read (G1a): in {}, read {read} saw {}, which {fate}",
                describe_account(account),
                facts.describe(transfer)
            );
            Some(Draft::for_txn(read, vec![account.node.clone()], message).preferred())
        })
    }
}
