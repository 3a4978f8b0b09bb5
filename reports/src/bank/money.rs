//! The page's table of each account's expected balance against what the last settling found.
//! A transfer whose outcome stays unknown widens what is expected to a range.

use std::collections::{HashMap, HashSet};

use indoubt_checkers::{
    Account, AccountId, Event, Header, Leg, Micros, Name, Op, Reply, Settled, Txn, What,
};
use serde::Serialize;

use super::accounts::Accounts;

/// The most accounts listed. The wrong ones come first.
const MAX_ACCOUNTS: usize = 50;

#[derive(Debug)]
pub(crate) struct Money {
    accounts: Accounts,
    positions: HashMap<AccountId, usize>,
    /// For each account, its opening balance and its acknowledged legs.
    acknowledged: Vec<i128>,
    /// The transfers that are in flight, or ended `info`.
    unknown: HashMap<Txn, Vec<Leg>>,
    pub settled: Option<Table>,
    pub bad_read: Option<Table>,
}

/// The accounts at one moment.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Table {
    t: Micros,
    /// The read that saw this, unless a settling did.
    read: Option<Txn>,
    rows: Vec<Row>,
    left_out: usize,
    wrong: usize,
    opening_total: i128,
    /// Absent unless every balance is known.
    total: Option<i128>,
    /// Transfers of unknown outcome that some node lists as committed.
    unknown_committed: usize,
    /// Transfers of unknown outcome that may be in the balances or not.
    unknown_open: usize,
    unstable: bool,
}

#[derive(Debug, Serialize)]
struct Row {
    id: AccountId,
    node: Name,
    opening: i64,
    least: i128,
    most: i128,
    actual: Option<i64>,
    /// How far the balance lies outside what is expected.
    off: i128,
    wrong: bool,
    remark: &'static str,
}

impl Row {
    fn new(account: &Account, (least, most): (i128, i128), actual: Option<i64>) -> Self {
        let off = actual.map(i128::from).map_or(0, |actual| actual - actual.clamp(least, most));
        let remark = match actual {
            None => "missing",
            Some(..0) => "negative",
            Some(_) => "",
        };
        let Account { id, node, balance: opening } = account.clone();
        let wrong = off != 0 || !remark.is_empty();
        Self { id, node, opening, least, most, actual, off, wrong, remark }
    }
}

impl Table {
    fn new(t: Micros, mut rows: Vec<Row>) -> Self {
        let opening_total = rows.iter().map(|row| i128::from(row.opening)).sum();
        let total = rows.iter().map(|row| row.actual.map(i128::from)).sum();
        let wrong = rows.iter().filter(|row| row.wrong).count();
        let left_out = rows.len().saturating_sub(MAX_ACCOUNTS);
        rows.sort_by_key(|row| (!row.wrong, row.remark.is_empty()));
        rows.truncate(MAX_ACCOUNTS);
        Self { t, rows, left_out, wrong, opening_total, total, ..Self::default() }
    }
}

impl Money {
    pub fn new(header: &Header) -> Self {
        let accounts = &header.accounts;
        Self {
            accounts: Accounts::new(header),
            positions: accounts.iter().map(|account| account.id).zip(0..).collect(),
            acknowledged: accounts.iter().map(|account| account.balance.into()).collect(),
            unknown: HashMap::new(),
            settled: None,
            bad_read: None,
        }
    }

    /// Returns whether the event ends a bad read: one that lacks an account, has a negative one, or
    /// has the wrong total.
    pub fn observe(&mut self, event: &Event) -> bool {
        match &event.what {
            What::Invoke { txn, op: Op::Transfer { legs }, .. } => {
                self.unknown.insert(*txn, legs.clone());
            }
            What::Ok(reply) if self.unknown.contains_key(&reply.txn) => {
                for leg in self.unknown.remove(&reply.txn).into_iter().flatten() {
                    if let Some(&at) = self.positions.get(&leg.account) {
                        self.acknowledged[at] += i128::from(leg.delta);
                    }
                }
            }
            What::Ok(reply) if self.accounts.is_bad_read(reply) => {
                self.bad_read = self.bad_read.take().or_else(|| self.seen_by(reply, event.t));
                return true;
            }
            What::Fail(reply) => drop(self.unknown.remove(&reply.txn)),
            What::Settled(settled) if !settled.nodes.is_empty() && !self.positions.is_empty() => {
                self.settled = Some(self.found_by(settled, event.t));
            }
            _ => {}
        }
        false
    }

    /// A read may be served from the past, so no one balance is expected of an account.
    fn seen_by(&self, reply: &Reply, t: Micros) -> Option<Table> {
        let seen = reply.value.as_ref()?;
        let any = (i64::MIN.into(), i64::MAX.into());
        let rows = self.accounts.list.iter().map(|a| Row::new(a, any, seen.get(&a.id).copied()));
        Some(Table { read: Some(reply.txn), ..Table::new(t, rows.collect()) })
    }

    fn found_by(&self, settled: &Settled, t: Micros) -> Table {
        let nodes = || settled.nodes.values();
        let committed = nodes().flat_map(|node| node.committed.iter().flatten());
        let committed: HashSet<_> =
            committed.filter(|txn| self.unknown.contains_key(txn)).collect();
        let in_doubt: HashSet<_> =
            nodes().flat_map(|node| node.in_doubt.iter().flatten()).collect();
        let inspected = |at: usize| settled.nodes.get(&self.accounts.list[at].node);
        let gives_list = |at| inspected(at).is_some_and(|node| node.committed.is_some());

        let mut ranges: Vec<_> = self.acknowledged.iter().map(|&sum| (sum, sum)).collect();
        let mut unknown_open = 0;
        for (txn, legs) in &self.unknown {
            let legs = legs.iter().filter_map(|leg| {
                Some((*self.positions.get(&leg.account)?, i128::from(leg.delta)))
            });
            let certain = committed.contains(txn);
            let open =
                !certain && (in_doubt.contains(txn) || !legs.clone().all(|(at, _)| gives_list(at)));
            unknown_open += usize::from(open);
            for (at, delta) in legs.filter(|_| certain || open) {
                ranges[at].0 += if certain { delta } else { delta.min(0) };
                ranges[at].1 += if certain { delta } else { delta.max(0) };
            }
        }

        let locked: HashSet<_> = settled.locked.iter().collect();
        let rows =
            self.accounts.list.iter().zip(ranges).enumerate().map(|(at, (account, range))| {
                let Some(node) = inspected(at) else {
                    let remark = "its node did not answer";
                    return Row { wrong: false, remark, ..Row::new(account, range, None) };
                };
                let mut row = Row::new(account, range, node.balances.get(&account.id).copied());
                let doubts = node.in_doubt.as_ref().is_some_and(|txns| !txns.is_empty());
                if row.off != 0 && doubts {
                    row.remark = "its node is still in doubt";
                } else if row.remark.is_empty() && locked.contains(&account.id) {
                    row.remark = "locked";
                }
                row
            });
        Table {
            unknown_committed: committed.len(),
            unknown_open,
            unstable: !settled.stable,
            ..Table::new(t, rows.collect())
        }
    }
}
