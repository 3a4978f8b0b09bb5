//! Chooses the read that gives the accounts and the total, when the rules do not.
//! The very first may be empty or partial, so the first few are held back and compared.

use std::collections::{BTreeMap, BTreeSet};

use super::operation::Balance;
use crate::history::{AccountId, Leg, Micros};

/// How many reads are held back, and how many balances in all.
const HELD_READS: usize = 100;
const HELD_BALANCES: usize = 1 << 19;

pub(super) struct HeldRead {
    pub index: u64,
    pub t: Micros,
    pub balances: Vec<Balance>,
}

#[derive(Default)]
pub(super) struct Candidates {
    pub reads: Vec<HeldRead>,
    balances: usize,
    /// The accounts of `ok` transfers, which certainly exist.
    used: BTreeSet<AccountId>,
}

impl Candidates {
    pub fn hold(&mut self, read: HeldRead) {
        self.balances += read.balances.len();
        self.reads.push(read);
    }

    pub fn is_full(&self) -> bool {
        self.reads.len() >= HELD_READS || self.balances >= HELD_BALANCES
    }

    pub fn transferred(&mut self, legs: [Leg; 2]) {
        if self.used.len() < HELD_BALANCES {
            self.used.extend(legs.map(|leg| leg.account));
        }
    }

    /// The first read with no nil that shows exactly the `given` accounts. With none given, it is
    /// the first with the most real accounts: those that a transfer used or half of the reads show.
    pub fn first_complete(&self, given: Option<&[AccountId]>) -> Option<&HeldRead> {
        let filled = || self.reads.iter().filter(|read| !read.balances.is_empty());
        let mut whole = filled().filter(|read| read.balances.iter().all(|(_, it)| it.is_some()));
        if let Some(given) = given {
            return whole.find(|read| {
                read.balances.len() == given.len()
                    && read.balances.iter().all(|(id, _)| given.binary_search(id).is_ok())
            });
        }
        let mut shown = BTreeMap::<AccountId, usize>::new();
        for (account, _) in filled().flat_map(|read| &read.balances) {
            *shown.entry(*account).or_default() += 1;
        }
        let reads = filled().count();
        let is_real = |id| self.used.contains(id) || 2 * shown[id] >= reads;
        whole.min_by_key(|read| {
            let real = read.balances.iter().filter(|(id, _)| is_real(id)).count();
            (usize::MAX - real, read.balances.len())
        })
    }
}
