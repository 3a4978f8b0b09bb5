//! Conservation: every `ok` read and the final state have every account, none negative, and the
//! opening total. Reads are exempt where the system promises no isolation.

use super::{Check, Snapshot};
use crate::facts::Facts;
use crate::history::{Account, Event, Isolation, Name, Reply, What};
use crate::tally::{Charge, Subject, Tally};

pub(super) struct Conservation;

impl Check for Conservation {
    fn observe(&mut self, event: &Event, facts: &Facts, tally: &mut Tally) {
        let What::Ok(Reply { txn, value: Some(balances), .. }) = &event.what else {
            return;
        };
        if facts.promises.isolation == Isolation::None || facts.transfer(*txn).is_some() {
            return;
        }
        tally.checked_by_events = true;
        let balances = facts.accounts.iter().map(|account| balances.get(&account.id).copied());
        if let Some((nodes, flaw)) = flaw(balances, 0, facts) {
            tally.bad_reads += 1;
            tally.add(Charge::new(Subject::Txn(*txn), nodes, format!("read {txn} saw {flaw}")));
        }
    }

    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        tally.checked_by_settling = true;
        let holdings = &snapshot.sweep.accounts;
        let in_doubt = holdings.iter().map(|holding| holding.in_doubt).sum();
        if let Some((nodes, flaw)) =
            flaw(holdings.iter().map(|holding| holding.balance), in_doubt, facts)
        {
            tally.add(
                Charge::new(Subject::Balances, nodes, format!("the final state has {flaw}"))
                    .telling(),
            );
        }
    }
}

/// What is wrong with one balance for each account, and on which nodes.
/// The total may be off by as much as is `in_doubt`.
fn flaw(
    balances: impl Iterator<Item = Option<i64>>,
    in_doubt: i128,
    facts: &Facts,
) -> Option<(Vec<Name>, String)> {
    let (mut total, mut opening_total) = (0, 0);
    for (balance, Account { id, node, balance: opening }) in balances.zip(&facts.accounts) {
        match balance {
            None => {
                return Some((
                    vec![node.clone()],
                    format!("no balance for account {id} on {node}"),
                ));
            }
            Some(balance @ ..0) => {
                return Some((
                    vec![node.clone()],
                    format!("a negative balance, {balance}, in account {id} on {node}"),
                ));
            }
            Some(balance) => total += i128::from(balance),
        }
        opening_total += i128::from(*opening);
    }
    let difference = (total - opening_total).abs();
    (difference > in_doubt).then(|| {
        let nodes = facts.accounts.iter().map(|account| account.node.clone()).collect();
        let direction = if total < opening_total { "less" } else { "more" };
        (nodes, format!("a total of {total}, which is {difference} {direction} than the opening {opening_total}"))
    })
}
