//! Conservation: every `ok` read and the final state have every account, none negative, and the
//! opening total. Reads are exempt where the system promises no isolation.

use super::Snapshot;
use crate::evidence::{Draft, Evidence, Subject};
use crate::facts::Facts;
use crate::history::{Event, Isolation, Name, Reply, What};
use crate::properties::{Check, NO_COMMIT, Witness, need};

#[derive(Default)]
pub(super) struct Conservation {
    has_checked_a_read: bool,
}

impl Check for Conservation {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        let What::Ok(Reply { txn, value: Some(balances), .. }) = &event.what else {
            return;
        };
        if facts.promises.isolation == Isolation::None || facts.update(*txn).is_some() {
            return;
        }
        self.has_checked_a_read = true;
        let balances = facts.bank.accounts.iter().map(|account| balances.get(&account.id).copied());
        if let Some((nodes, flaw)) = flaw(balances, 0, facts) {
            evidence.bad_reads += 1;
            evidence.add(Draft::for_txn(*txn, nodes, format!("read {txn} saw {flaw}")));
        }
    }

    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        let finals = &snapshot.accounts;
        let in_doubt = finals.iter().map(|state| state.in_doubt).sum();
        if let Some((nodes, flaw)) = flaw(finals.iter().map(|state| state.balance), in_doubt, facts)
        {
            let message = format!("the final state has {flaw}");
            evidence.add(Draft::new(Subject::FinalState, nodes, message).preferred());
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(facts.ever_committed, NO_COMMIT)?;
        if self.has_checked_a_read { Ok(()) } else { facts.final_state().map(drop) }
    }
}

/// What is wrong with one balance for each account, and on which nodes.
/// The total may be off by as much as is `in_doubt`.
fn flaw(
    balances: impl Iterator<Item = Option<i64>>,
    in_doubt: i128,
    facts: &Facts,
) -> Option<(Vec<Name>, String)> {
    let accounts = &facts.bank.accounts;
    let total = accounts.iter().map(|account| i128::from(account.balance)).sum();
    let flaw = Rule { total, slack: in_doubt, allow_negative: false }.flaw(balances)?;
    let blamed = match flaw {
        Flaw::Missing { place } | Flaw::Negative { place, .. } => &accounts[place..=place],
        Flaw::Total { .. } => accounts,
    };
    let spell = |place: usize| format!("{} on {}", accounts[place].id, accounts[place].node);
    Some((blamed.iter().map(|account| account.node.clone()).collect(), flaw.describe(spell)))
}

/// The rule itself, which Jepsen's histories are checked against too.
pub(crate) struct Rule {
    pub total: i128,
    /// How far off the total may be.
    pub slack: i128,
    pub allow_negative: bool,
}

/// An account is known by its `place` among the balances.
#[derive(Clone, Copy)]
pub(crate) enum Flaw {
    Missing { place: usize },
    Negative { place: usize, balance: i64 },
    Total { seen: i128, opening: i128 },
}

impl Rule {
    /// The first thing wrong with one balance for each account.
    pub fn flaw(&self, balances: impl Iterator<Item = Option<i64>>) -> Option<Flaw> {
        let mut seen = 0;
        for (place, balance) in balances.enumerate() {
            match balance {
                None => return Some(Flaw::Missing { place }),
                Some(balance @ ..0) if !self.allow_negative => {
                    return Some(Flaw::Negative { place, balance });
                }
                Some(balance) => seen += i128::from(balance),
            }
        }
        ((seen - self.total).abs() > self.slack)
            .then_some(Flaw::Total { seen, opening: self.total })
    }
}

impl Flaw {
    /// Completes "the read saw ...". `spell` names the account at a place.
    pub fn describe(self, spell: impl Fn(usize) -> String) -> String {
        match self {
            Self::Missing { place } => format!("no balance for account {}", spell(place)),
            Self::Negative { place, balance } => {
                format!("a negative balance, {balance}, in account {}", spell(place))
            }
            Self::Total { seen, opening } => {
                let direction = if seen < opening { "less" } else { "more" };
                let difference = seen.abs_diff(opening);
                format!(
                    "a total of {seen}, which is {difference} {direction} than the opening {opening}"
                )
            }
        }
    }
}
