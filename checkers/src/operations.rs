//! Which transactions have been invoked and have ended, each at most once.
//! Runs number their transactions in sequence, so most are found by index, with no hashing.

use std::collections::HashMap;

use crate::history::Txn;

/// The table has at most this many slots for each operation, and [`SLACK`] more.
const SLOTS_PER_OPERATION: u64 = 4;
/// How far out of sequence the first numbers may be and still get slots.
const SLACK: u64 = 1024;

#[derive(Default)]
pub(crate) struct Operations {
    count: u64,
    /// The number of the table's first slot.
    first: Txn,
    table: Vec<Option<Operation>>,
    /// The operations whose numbers were too far from the rest when they were invoked.
    outliers: HashMap<Txn, Operation>,
    /// The last to begin or end. Every property asks about it, and an outlier is slow to find.
    latest: Option<(Txn, Operation)>,
}

#[derive(Clone, Copy)]
struct Operation {
    /// Its place among the updates, or [`READ_ONLY`].
    update: u32,
    ended: bool,
}

const READ_ONLY: u32 = u32::MAX;

impl Operations {
    /// Fails with the cause if the number is taken.
    pub fn check_unused(&self, txn: Txn) -> Result<(), String> {
        match self.get(txn) {
            Some(_) => Err(format!("transaction {txn} is invoked twice")),
            None => Ok(()),
        }
    }

    /// Records an unused number, with its place among the updates if it is one.
    pub fn invoke(&mut self, txn: Txn, update: Option<u32>) {
        if self.count == 0 {
            self.first = txn.saturating_sub(SLACK / 2);
        }
        self.count += 1;
        let operation = Operation { update: update.unwrap_or(READ_ONLY), ended: false };
        self.latest = Some((txn, operation));
        let room = self.count * SLOTS_PER_OPERATION + SLACK;
        match self.slot(txn).filter(|&slot| (slot as u64) < room) {
            Some(slot) => {
                self.table.resize(self.table.len().max(slot + 1), None);
                self.table[slot] = Some(operation);
            }
            None => drop(self.outliers.insert(txn, operation)),
        }
    }

    /// Fails with the cause, and changes nothing, unless the transaction awaits its reply.
    pub fn end(&mut self, txn: Txn) -> Result<(), String> {
        let in_table = self.slot(txn).and_then(|slot| self.table.get_mut(slot)?.as_mut());
        let Some(operation) = in_table.or_else(|| self.outliers.get_mut(&txn)) else {
            return Err(format!("transaction {txn} has a reply but was never invoked"));
        };
        if operation.ended {
            return Err(format!("transaction {txn} has a second reply"));
        }
        operation.ended = true;
        self.latest = Some((txn, *operation));
        Ok(())
    }

    pub fn update(&self, txn: Txn) -> Option<usize> {
        let update = self.get(txn)?.update;
        (update != READ_ONLY).then_some(update as usize)
    }

    fn get(&self, txn: Txn) -> Option<Operation> {
        let in_table = self.slot(txn).and_then(|slot| *self.table.get(slot)?);
        in_table.or_else(|| match self.latest {
            Some((latest, operation)) if latest == txn => Some(operation),
            _ => self.outliers.get(&txn).copied(),
        })
    }

    fn slot(&self, txn: Txn) -> Option<usize> {
        txn.checked_sub(self.first)?.try_into().ok()
    }
}
