//! The `[workload]` table of a system file, and what a schedule or an option may change of it.

use indoubt_checkers::{Account, Name};
use serde::{Deserialize, Serialize};

pub const MOST_CLIENTS: u32 = 500;
pub const MOST_ACCOUNTS: u32 = 100_000;
/// Keeps the total exact in a driver whose numbers are doubles.
pub const MOST_BALANCE: i64 = 10_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct WorkloadSettings {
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
    pub fn apply(&self, base: WorkloadSettings) -> Result<WorkloadSettings, String> {
        let workload = WorkloadSettings {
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

impl WorkloadSettings {
    /// Deals the accounts round the participants in turn.
    pub fn place(&self, participants: &[Name]) -> Vec<Account> {
        let homes = (0..self.accounts).zip(participants.iter().cycle());
        homes.map(|(id, node)| Account { id, node: node.clone(), balance: self.balance }).collect()
    }
}
