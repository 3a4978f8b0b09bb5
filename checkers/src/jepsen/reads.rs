//! Checks each `ok` read for conservation, and keeps the counts and the first few violations.
//! Where the rules give no total or accounts, they are taken from the first complete read.

use std::mem;

use super::Rules;
use super::baseline::{Candidates, HeldRead};
use super::operation::Balance;
use super::value::AccountNames;
use crate::bank::conservation::Rule;
use crate::evidence::{Draft, Evidence, KEPT};
use crate::history::{Account, AccountId, Micros, Name};

/// A Jepsen history does not say where accounts are kept.
const HOLDER: Name = Name::new_static("db");

pub(super) struct ReadCheck<'a> {
    rules: &'a Rules,
    /// Sorted.
    accounts: Option<Vec<AccountId>>,
    total: Option<i128>,
    /// Present until the total and the accounts are both known.
    pub candidates: Option<Candidates>,
    /// The read that made them known.
    baseline: Option<HeldRead>,
    /// The read being judged, in the order of `accounts`.
    row: Vec<Option<i64>>,
    /// How many reads had a wrong total, and the least and greatest of those.
    wrong_totals: Option<(u64, i128, i128)>,
    pub evidence: Evidence,
}

impl<'a> ReadCheck<'a> {
    pub fn new(rules: &'a Rules) -> Self {
        let mut accounts = rules.accounts.clone();
        if let Some(accounts) = &mut accounts {
            accounts.sort_unstable();
            accounts.dedup();
        }
        Self {
            rules,
            candidates: (accounts.is_none() || rules.total.is_none()).then(Candidates::default),
            accounts,
            total: rules.total.map(i128::from),
            baseline: None,
            row: Vec::new(),
            wrong_totals: None,
            evidence: Evidence::default(),
        }
    }

    pub fn read(&mut self, index: u64, t: Micros, balances: &[Balance], names: &AccountNames) {
        let Some(candidates) = &mut self.candidates else {
            return self.judge(index, t, balances, names);
        };
        candidates.hold(HeldRead { index, t, balances: balances.to_vec() });
        if candidates.is_full() {
            self.release(names);
        }
    }

    /// Judges the reads that were held back. If none is complete, none can be right.
    pub fn release(&mut self, names: &AccountNames) {
        let Some(mut candidates) = self.candidates.as_mut().map(mem::take) else {
            return;
        };
        candidates.reads.iter_mut().for_each(|read| read.balances.sort_unstable());
        if let Some(read) = candidates.first_complete(self.accounts.as_deref()) {
            self.accounts.get_or_insert_with(|| read.balances.iter().map(|(id, _)| *id).collect());
            self.total.get_or_insert(sum(&read.balances));
            self.baseline = Some(HeldRead { balances: read.balances.clone(), ..*read });
            self.candidates = None;
        }
        for read in &candidates.reads {
            self.judge(read.index, read.t, &read.balances, names);
        }
    }

    fn judge(&mut self, index: u64, t: Micros, balances: &[Balance], names: &AccountNames) {
        let own: Vec<AccountId>;
        let accounts = match &self.accounts {
            Some(accounts) => accounts,
            None => {
                own = balances.iter().map(|(id, _)| *id).collect();
                &own
            }
        };
        let mut unknown = None;
        self.row.clear();
        self.row.resize(accounts.len(), None);
        for &(id, balance) in balances {
            match accounts.get(id as usize) {
                Some(&there) if there == id => self.row[id as usize] = balance,
                _ => match accounts.binary_search(&id) {
                    Ok(place) => self.row[place] = balance,
                    Err(_) => unknown = unknown.or(Some(id)),
                },
            }
        }
        let total = self.total.unwrap_or_else(|| sum(balances));
        let rule = Rule { total, slack: 0, allow_negative: self.rules.allow_negative };
        let flaw = rule.flaw(self.row.iter().copied());
        if flaw.is_none() && unknown.is_none() && !balances.is_empty() {
            return;
        }

        let seen = sum(balances);
        if seen != total {
            let (count, least, most) = self.wrong_totals.unwrap_or((0, seen, seen));
            self.wrong_totals = Some((count + 1, least.min(seen), most.max(seen)));
        }
        self.evidence.bad_reads += 1;
        if self.evidence.bad_reads <= KEPT as u64 {
            let saw = match (unknown, flaw) {
                (Some(id), _) => {
                    format!("account {}, which is not one of the accounts", names.spell(id))
                }
                (None, Some(flaw)) if !balances.is_empty() => {
                    flaw.describe(|place| names.spell(accounts[place]))
                }
                _ => "no account at all".into(),
            };
            self.evidence.now.t = t;
            let message = format!("the read at index {index} saw {saw}");
            self.evidence.add(Draft::for_txn(index, Vec::new(), message));
        }
    }

    /// Whether the rules or a read gave anything to check reads against.
    pub fn has_baseline(&self) -> bool {
        self.accounts.is_some() || self.total.is_some()
    }

    /// Where the total and the accounts came from, and how wrong the totals were.
    pub fn notes(&self) -> Vec<String> {
        let read = self.baseline.as_ref().map(|read| read.index);
        let read = format!("the first complete read, at index {}", read.unwrap_or_default());
        let total = self.total.map(|total| format!("the total ({total})"));
        let accounts = self.accounts.as_ref().map(|all| format!("the accounts ({})", all.len()));
        let total =
            total.map(|it| (it, if self.rules.total.is_some() { "--total" } else { &read }));
        let accounts = accounts
            .map(|it| (it, if self.rules.accounts.is_some() { "--accounts" } else { &read }));
        let mut notes = match (total, accounts) {
            (Some((total, source)), Some((accounts, same))) if source == same => {
                vec![format!("{total} and {accounts} came from {source}")]
            }
            (total, accounts) => (total.into_iter().chain(accounts))
                .map(|(what, source)| format!("{what} came from {source}"))
                .collect(),
        };
        notes.extend(self.wrong_totals.map(|wrong| match wrong {
            (1, total, _) => format!("1 read has a wrong total, {total}"),
            (count, least, most) if least == most => {
                format!("{count} reads have a wrong total, {least}")
            }
            (count, least, most) => {
                format!("{count} reads have a wrong total, from {least} to {most}")
            }
        }));
        notes
    }

    /// The first complete read if it has the right total, and otherwise the total spread evenly.
    pub fn opening(&self) -> Vec<Account> {
        let account = |id, balance| Account { id, node: HOLDER, balance };
        let total = self.total.unwrap_or(0);
        if let Some(read) = self.baseline.as_ref().filter(|read| sum(&read.balances) == total) {
            return read.balances.iter().map(|&(id, it)| account(id, it.unwrap_or(0))).collect();
        }
        let accounts = self.accounts.as_deref().unwrap_or_default();
        let count = accounts.len() as i128;
        // A total that no read gave is an `i64`, and so is each share.
        let share = |place| total.div_euclid(count) + i128::from(place < total.rem_euclid(count));
        (0..).zip(accounts).map(|(place, &id)| account(id, share(place) as i64)).collect()
    }
}

fn sum(balances: &[Balance]) -> i128 {
    balances.iter().filter_map(|(_, balance)| balance.map(i128::from)).sum()
}
