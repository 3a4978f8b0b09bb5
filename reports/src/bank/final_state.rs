//! Phrases for what a settling found in the accounts: balances, locks, a lost update, lost money.

use indoubt_checkers::{
    AccountId, Cause, Findings, Header, Inspection, Name, Op, Property, Settled, Violation,
};

use super::accounts::{holder, opening_total, total};
use super::operation::{account, legs};
use crate::words::{counted, in_words};

/// The most accounts named for one node.
const MAX_ACCOUNTS: usize = 3;

/// "45 in account 0", for each of the node's accounts that `transfer` touches, or for any if there
/// is none.
pub(crate) fn contents(
    (node, found): (&Name, &Inspection),
    transfer: Option<&Op>,
    header: &Header,
) -> Vec<String> {
    let own = |op| legs(op).iter().filter(|leg| holder(header, leg.account) == Some(node));
    let is_touched = |id| transfer.is_none_or(|op| own(op).any(|leg| leg.account == id));
    let balances = found.balances.iter().filter(|(id, _)| is_touched(**id)).take(MAX_ACCOUNTS);
    balances.map(|(id, balance)| format!("{balance} in account {id}")).collect()
}

/// "account 0 and account 3", if this node holds any of the `locked` accounts.
pub(crate) fn locked(found: &Inspection, locked: &[AccountId]) -> Option<String> {
    let own = found.balances.keys().filter(|id| locked.contains(id)).take(MAX_ACCOUNTS);
    let names: Vec<_> = own.map(|&id| account(id, None)).collect();
    (!names.is_empty()).then(|| in_words(&names))
}

/// "account 0 holds 45, not 40", if the violation is that this node lost a leg of `op`.
pub(crate) fn lost_update(
    (node, found): (&Name, &Inspection),
    op: &Op,
    violation: &Violation,
    header: &Header,
) -> Option<String> {
    let Cause::LostUpdate { account } = violation.cause()? else { return None };
    let leg = legs(op).iter().find(|leg| leg.account == account);
    let leg = leg.filter(|_| violation.property == Property::Ledger)?;
    let actual = found.balances.get(&account).filter(|_| holder(header, account) == Some(node))?;
    // An update is called lost only if the balance lacks exactly that leg.
    Some(format!("account {account} holds {actual}, not {}", total([actual, &leg.delta])))
}

/// "5 units vanished (the total is 95, not 100)", if the final state broke conservation.
pub(crate) fn damage(
    settled: &Settled,
    op: Option<&Op>,
    findings: &Findings,
    header: &Header,
) -> Option<String> {
    let balances = || settled.nodes.values().flat_map(|node| node.balances.values());
    let (opening, total) = (opening_total(header), total(balances()));
    let is_whole = settled.stable && balances().count() == header.accounts.len();
    if !breaks_conservation(findings) || !is_whole || total == opening {
        return None;
    }
    let amount = total.abs_diff(opening);
    let went = if total < opening { "vanished" } else { "appeared from nowhere" };
    // Unless a leg has that very amount, other transfers must share the blame.
    let fits = op.into_iter().flat_map(legs).any(|leg| amount == leg.delta.unsigned_abs().into());
    let scope = if fits { "" } else { "in the whole run " };
    Some(format!("{scope}{} {went} (the total is {total}, not {opening})", counted(amount, "unit")))
}

/// Only the checker knows whether transfers in doubt explain a final total that is off.
pub(super) fn breaks_conservation(findings: &Findings) -> bool {
    findings.violations.iter().any(|it| it.property == Property::Conservation && it.txn.is_none())
}
