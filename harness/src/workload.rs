//! The bank: where the accounts live, and a seeded stream of transfers and reads for each client.

use indoubt_checkers::{Account, AccountId, Leg, Name, Op};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

pub const MOST_CLIENTS: u32 = 500;
pub const MOST_ACCOUNTS: u32 = 100_000;
/// Keeps the total exact in a driver whose numbers are doubles.
pub const MOST_BALANCE: i64 = 10_000_000_000;

const READ_SHARE: f64 = 0.2;
const OVERDRAFT_SHARE: f64 = 0.05;
/// How often a leg takes the first account, so that there is contention among many accounts too.
const HOT_SHARE: f64 = 0.1;
/// How often a leg may fall on a node that the transfer already touches.
const SAME_NODE_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Workload {
    pub clients: u32,
    pub accounts: u32,
    /// The opening balance of each account.
    pub balance: i64,
    pub max_legs: u32,
    /// Operations a second, over all clients.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<u32>,
}

/// The parts of a workload that a schedule or the command line sets.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Overrides {
    pub clients: Option<u32>,
    pub accounts: Option<u32>,
    pub balance: Option<i64>,
    pub max_legs: Option<u32>,
    pub rate: Option<u32>,
}

impl Overrides {
    pub fn apply(&self, base: Workload) -> Result<Workload, String> {
        let workload = Workload {
            clients: self.clients.unwrap_or(base.clients),
            accounts: self.accounts.unwrap_or(base.accounts),
            balance: self.balance.unwrap_or(base.balance),
            max_legs: self.max_legs.unwrap_or(base.max_legs),
            rate: self.rate.or(base.rate),
        };
        let bounds: [(_, i64, _, i64); 5] = [
            ("clients", workload.clients.into(), 1, MOST_CLIENTS.into()),
            ("accounts", workload.accounts.into(), 2, MOST_ACCOUNTS.into()),
            ("balance", workload.balance, 1, MOST_BALANCE),
            ("max_legs", workload.max_legs.into(), 2, MOST_ACCOUNTS.into()),
            ("rate", workload.rate.unwrap_or(1).into(), 1, u32::MAX.into()),
        ];
        match bounds.iter().find(|(_, value, low, high)| value < low || value > high) {
            Some((key, value, low, high)) => {
                Err(format!("`{key}` must be from {low} to {high}, not {value}"))
            }
            None => Ok(workload),
        }
    }
}

impl Workload {
    /// Deals the accounts round the participants in turn.
    pub fn place(&self, participants: &[Name]) -> Vec<Account> {
        let homes = (0..self.accounts).zip(participants.iter().cycle());
        homes.map(|(id, node)| Account { id, node: node.clone(), balance: self.balance }).collect()
    }

    pub fn client_names(&self) -> Vec<Name> {
        (0..self.clients).map(|client| format!("client{client}").into()).collect()
    }

    /// An amount that no account can ever cover.
    pub fn overdraft(&self) -> i64 {
        self.balance * i64::from(self.accounts) + 1
    }

    /// The endless operations of one client.
    pub fn operations(
        self,
        accounts: &[Account],
        seed: u64,
        client: u32,
    ) -> impl Iterator<Item = Op> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(u64::from(client) + 1);
        std::iter::repeat_with(move || match rng.random_bool(READ_SHARE) {
            true => Op::Read,
            false => self.transfer(accounts, &mut rng),
        })
    }

    fn transfer(&self, accounts: &[Account], rng: &mut impl Rng) -> Op {
        let count = rng.random_range(2..=self.max_legs.min(self.accounts));
        let mut legs: Vec<Leg> = Vec::new();
        while legs.len() < count as usize {
            let account =
                if rng.random_bool(HOT_SHARE) { 0 } else { rng.random_range(0..self.accounts) };
            let node = |account: AccountId| &accounts[account as usize].node;
            let shares_node = legs.iter().any(|leg| node(leg.account) == node(account));
            if legs.iter().all(|leg| leg.account != account)
                && (!shares_node || rng.random_bool(SAME_NODE_SHARE))
            {
                legs.push(Leg { account, delta: rng.random_range(1..=(self.balance / 10).max(1)) });
            }
        }
        if rng.random_bool(OVERDRAFT_SHARE) {
            legs[1].delta = self.overdraft();
        }
        legs[0].delta = -legs[1..].iter().map(|leg| leg.delta).sum::<i64>();
        Op::Transfer { legs }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn transfers_balance_debit_first_on_distinct_accounts() {
        let workload = Workload { clients: 1, accounts: 6, balance: 100, max_legs: 4, rate: None };
        let accounts = workload.place(&["p1".into(), "p2".into(), "p3".into()]);
        let (mut reads, mut overdrafts, mut sizes) = (0, 0, HashSet::new());
        for op in workload.operations(&accounts, 1, 0).take(1000) {
            let Op::Transfer { legs } = op else {
                reads += 1;
                continue;
            };
            assert_eq!(legs.iter().map(|leg| leg.delta).sum::<i64>(), 0);
            assert!(legs[0].delta < 0 && legs[1..].iter().all(|leg| leg.delta > 0));
            assert_eq!(
                legs.iter().map(|leg| leg.account).collect::<HashSet<_>>().len(),
                legs.len()
            );
            overdrafts += u32::from(legs[0].delta < -600);
            sizes.insert(legs.len());
        }
        assert!(reads > 100 && overdrafts > 10);
        assert_eq!(sizes, [2, 3, 4].into());
    }
}
