//! The steady load: a seeded stream of transfers and reads for each client.

use indoubt_checkers::{Account, AccountId, Leg, Op};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::overdraft;
use crate::system::workload::WorkloadSettings;

const READ_SHARE: f64 = 0.2;
const OVERDRAFT_SHARE: f64 = 0.05;
/// How often a leg takes the first account, so that there is contention among many accounts too.
const HOT_SHARE: f64 = 0.1;
/// How often a leg may fall on a node that the transfer already touches.
const SAME_NODE_SHARE: f64 = 0.1;

pub fn steady(
    settings: WorkloadSettings,
    accounts: &[Account],
    seed: u64,
    client: u32,
) -> impl Iterator<Item = Op> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(u64::from(client) + 1);
    std::iter::repeat_with(move || match rng.random_bool(READ_SHARE) {
        true => Op::Read,
        false => transfer(settings, accounts, &mut rng),
    })
}

fn transfer(settings: WorkloadSettings, accounts: &[Account], rng: &mut impl Rng) -> Op {
    let count = rng.random_range(2..=settings.max_legs.min(settings.accounts));
    let mut legs: Vec<Leg> = Vec::new();
    while legs.len() < count as usize {
        let account =
            if rng.random_bool(HOT_SHARE) { 0 } else { rng.random_range(0..settings.accounts) };
        let node = |account: AccountId| &accounts[account as usize].node;
        let shares_node = legs.iter().any(|leg| node(leg.account) == node(account));
        if legs.iter().all(|leg| leg.account != account)
            && (!shares_node || rng.random_bool(SAME_NODE_SHARE))
        {
            legs.push(Leg { account, delta: rng.random_range(1..=(settings.balance / 10).max(1)) });
        }
    }
    if rng.random_bool(OVERDRAFT_SHARE) {
        legs[1].delta = overdraft(settings);
    }
    legs[0].delta = -legs[1..].iter().map(|leg| leg.delta).sum::<i64>();
    Op::Transfer { legs }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn transfers_balance_debit_first_on_distinct_accounts() {
        let workload =
            WorkloadSettings { clients: 1, accounts: 6, balance: 100, max_legs: 4, rate: None };
        let accounts = workload.place(&["p1".into(), "p2".into(), "p3".into()]);
        let (mut reads, mut overdrafts, mut sizes) = (0, 0, HashSet::new());
        for op in steady(workload, &accounts, 1, 0).take(1000) {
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
