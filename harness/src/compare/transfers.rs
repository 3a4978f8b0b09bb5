//! Reads from a history what became of each transfer in the phase of faults.

use std::collections::HashMap;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result};
use indoubt_checkers::{Event, Micros, Phase, Reader, Txn, What};
use indoubt_reports::comparison::Share;

use crate::workload::bank;

/// The most messages and syncs that are kept of the first transfer.
const LONGEST_TRACE: usize = 1000;

#[derive(Default)]
pub struct Transfers {
    /// When the phase began.
    pub opened: Micros,
    pub all: Vec<Transfer>,
    /// The messages and syncs between the beginnings of the first transfer and the second.
    pub first_trace: Vec<What>,
    /// When the first fault began and ended.
    fault: Option<Micros>,
    heal: Option<Micros>,
    in_phase: bool,
    /// The places in `all` of those that have not ended.
    open: HashMap<Txn, usize>,
}

pub struct Transfer {
    pub legs: u32,
    pub began: Micros,
    pub committed: Option<Micros>,
}

impl Transfers {
    pub fn read(history: &Path) -> Result<Self> {
        let read = || {
            let mut transfers = Self::default();
            for event in Reader::new(BufReader::new(File::open(history)?))? {
                transfers.observe(event?);
            }
            anyhow::Ok(transfers)
        };
        read().with_context(|| format!("cannot read {}", history.display()))
    }

    /// One that waits the fault out is no success: the system was not available to it.
    pub fn during_first_fault(&self) -> Share {
        let mut share = Share::default();
        let Some(fault) = self.fault else { return share };
        let during = fault..self.heal.unwrap_or(Micros::MAX);
        for transfer in self.all.iter().filter(|transfer| during.contains(&transfer.began)) {
            share.begun += 1;
            share.succeeded += u64::from(transfer.committed.is_some_and(|t| during.contains(&t)));
        }
        share
    }

    fn observe(&mut self, Event { t, what }: Event) {
        match what {
            What::Phase { phase: Phase::Faults } => (self.in_phase, self.opened) = (true, t),
            What::Phase { .. } => self.in_phase = false,
            _ if !self.in_phase => {}
            What::Invoke { txn, op, .. } => {
                let Some(legs) = bank::legs_of(&op) else { return };
                self.open.insert(txn, self.all.len());
                self.all.push(Transfer { legs: legs.len() as u32, began: t, committed: None });
            }
            What::Ok(reply) => {
                if let Some(place) = self.open.remove(&reply.txn) {
                    self.all[place].committed = Some(t);
                }
            }
            What::Fault { id: 1, .. } => self.fault = Some(t),
            What::Heal { id: 1 } => self.heal = Some(t),
            What::Message(_) | What::Sync { .. }
                if self.all.len() == 1 && self.first_trace.len() < LONGEST_TRACE =>
            {
                self.first_trace.push(what);
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_transfer_that_begins_and_commits_within_the_fault_succeeds() {
        let all = [(5, Some(15)), (11, Some(12)), (12, Some(21)), (13, None), (22, Some(23))];
        let all = all.map(|(began, committed)| Transfer { legs: 2, began, committed }).into();
        let transfers = Transfers { all, fault: Some(10), heal: Some(20), ..Transfers::default() };
        let share = transfers.during_first_fault();
        assert_eq!((share.succeeded, share.begun), (1, 3));
    }
}
