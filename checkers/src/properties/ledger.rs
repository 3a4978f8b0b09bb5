//! Ledger: each final balance is the opening one plus each committed leg, once.
//! The arithmetic is the audit's; this file puts its result into words.

use super::{Check, Snapshot};
use crate::facts::{Facts, Transfer};
use crate::findings::{Cause, Property};
use crate::history::Account;
use crate::subset::Answer;
use crate::sweep::Trace;
use crate::tally::{Charge, Subject, Tally};
use crate::wording::join;

pub(super) struct Ledger;

impl Check for Ledger {
    fn judge_snapshot(&self, snapshot: &Snapshot, facts: &Facts, tally: &mut Tally) {
        let Snapshot { sweep, audit } = snapshot;
        tally.checked_by_settling = audit.answer != Answer::GaveUp && snapshot.is_accounted_for();
        if audit.answer != Answer::Impossible {
            return;
        }
        let mut repeats = facts
            .transfers
            .iter()
            .filter_map(|transfer| repeated(transfer, snapshot, facts))
            .peekable();
        if repeats.peek().is_some() {
            tally.add_first(repeats);
        } else {
            let accounts = 0..facts.accounts.len();
            tally.add_first(accounts.filter_map(|account| lost_update(account, snapshot, facts)));
            tally.add_first(audit.charge(Property::Ledger, facts).map(Charge::telling));
        }

        // An account's own balance is certainly wrong only if no unknown transfer could mend it.
        let off = (0..facts.accounts.len()).filter(|&account| audit.surplus[account] != 0);
        let mut wrong = off
            .clone()
            .filter(|&account| audit.unknown == 0 || sweep.accounts[account].listed)
            .peekable();
        if wrong.peek().is_some() {
            tally.add_first(wrong.filter_map(|account| wrong_balance(account, snapshot, facts)));
        } else {
            tally.add(unexplained(off, snapshot, facts));
        }
    }
}

/// A transfer that a node lists twice, on an account whose balance is wrong.
fn repeated(transfer: &Transfer, snapshot: &Snapshot, facts: &Facts) -> Option<Charge> {
    let legs = transfer.legs.clone().filter(|&leg| {
        snapshot.sweep.traces[leg] == Trace::Repeated
            && snapshot.audit.surplus[facts.postings[leg].account] != 0
    });
    legs.clone().next()?;
    let nodes = facts.holders(legs);
    let message = format!("{} applied {} more than once", join(&nodes), facts.describe(transfer));
    Some(Charge::new(Subject::Txn(transfer.txn), nodes, message).telling())
}

/// A balance that lacks just one of the several legs that its node lists as committed.
fn lost_update(account: usize, snapshot: &Snapshot, facts: &Facts) -> Option<Charge> {
    let Snapshot { sweep, audit } = snapshot;
    let surplus = Some(audit.surplus[account]).filter(|&surplus| surplus != 0)?;
    let writes = facts.transfers.iter().flat_map(|transfer| {
        let here = sweep.committed(transfer).filter(|&leg| facts.postings[leg].account == account);
        here.map(move |leg| (transfer, facts.net([leg])))
    });
    let writes: Vec<(&Transfer, i128)> = writes.collect();
    let (lost, _) = writes.iter().find(|(_, delta)| *delta == -surplus && writes.len() > 1)?;
    // The opposite leg, applied twice, would leave the same balance.
    let caveat = match writes.iter().filter(|(_, delta)| delta.abs() == surplus.abs()).count() {
        1 => String::new(),
        count => {
            format!("; it is one of {count} transfers that, lost or doubled, would explain it")
        }
    };
    let Account { id, node, .. } = &facts.accounts[account];
    let message = format!(
        "lost update: {node} committed {}, but account {id} ends as if another transfer had overwritten it{caveat}",
        facts.describe(lost)
    );
    let charge = Charge::new(Subject::Account(*id), vec![node.clone()], message).of(lost.txn);
    let charge = charge.with_cause(Cause::LostUpdate { account: *id });
    Some(if caveat.is_empty() { charge.telling() } else { charge })
}

fn wrong_balance(account: usize, snapshot: &Snapshot, facts: &Facts) -> Option<Charge> {
    let Account { id, node, balance: opening } = &facts.accounts[account];
    let balance = snapshot.sweep.accounts[account].balance?;
    let expected = i128::from(balance) - snapshot.audit.surplus[account];
    let message = format!(
        "account {id} on {node} ends with {balance}, but its opening {opening} and its committed transfers make {expected}"
    );
    Some(Charge::new(Subject::Account(*id), vec![node.clone()], message))
}

fn unexplained(off: impl Iterator<Item = usize>, snapshot: &Snapshot, facts: &Facts) -> Charge {
    let describe = |account: usize| {
        let Account { id, node, .. } = &facts.accounts[account];
        (node.clone(), format!("{:+} in account {id} on {node}", snapshot.audit.surplus[account]))
    };
    let (nodes, differences): (Vec<_>, Vec<_>) = off.map(describe).unzip();
    let message = format!(
        "the final balances differ from the committed transfers by {}, which no set of the transfers of unknown outcome ({}) explains",
        join(&differences),
        snapshot.audit.unknown
    );
    Charge::new(Subject::Balances, nodes, message)
}
