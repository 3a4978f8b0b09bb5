//! Ledger: each final balance is the opening one plus each committed leg, once.
//! The arithmetic is the audit's; this file puts its result into words.

use super::snapshot::{Listing, Snapshot};
use super::subset::Answer;
use crate::evidence::{Draft, Evidence, Subject};
use crate::facts::{Facts, Update};
use crate::findings::{Cause, Property};
use crate::history::Account;
use crate::properties::{Check, NO_COMMIT, Witness, need};
use crate::wording::join;

pub(super) struct Ledger;

impl Check for Ledger {
    fn check_snapshot(&self, snapshot: &Snapshot, facts: &Facts, evidence: &mut Evidence) {
        let audit = &snapshot.audit;
        let repeats = facts.updates.iter().filter_map(|it| repeated(it, snapshot, facts));
        let mut repeats = repeats.peekable();
        let has_repeats = repeats.peek().is_some();
        evidence.add_first(repeats);
        if audit.answer != Answer::Impossible {
            return;
        }
        if !has_repeats {
            let accounts = 0..facts.bank.accounts.len();
            evidence
                .add_first(accounts.filter_map(|account| lost_update(account, snapshot, facts)));
            evidence.add_first(audit.violation(Property::Ledger, facts).map(Draft::preferred));
        }

        // An account's own balance is certainly wrong only if no unknown transfer could fix it.
        let off = (0..facts.bank.accounts.len()).filter(|&account| audit.surplus[account] != 0);
        let is_certain = |&account: &usize| audit.unknown == 0 || snapshot.accounts[account].listed;
        let mut wrong = off.clone().filter(is_certain).peekable();
        if wrong.peek().is_some() {
            evidence.add_first(wrong.filter_map(|account| wrong_balance(account, snapshot, facts)));
        } else {
            evidence.add(unexplained(off, snapshot, facts));
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(facts.ever_committed, NO_COMMIT)?;
        facts.accounted_state().map(drop)
    }
}

/// A transfer that a node lists twice. Either its list or its balance is then wrong.
fn repeated(transfer: &Update, snapshot: &Snapshot, facts: &Facts) -> Option<Draft> {
    let mut legs =
        transfer.writes.clone().filter(|&leg| snapshot.listings[leg] == Listing::Repeated);
    legs.clone().next()?;
    let nodes = facts.nodes_of(legs.clone());
    let (who, what) = (join(&nodes), facts.describe(transfer));
    let message = match legs
        .any(|leg| snapshot.audit.surplus[facts.bank.postings[leg].account] != 0)
    {
        true => format!("{who} applied {what} more than once"),
        false => format!(
            "{who} listed {what} more than once in `committed`, though the balances have it once"
        ),
    };
    Some(Draft::for_txn(transfer.txn, nodes, message).preferred())
}

/// A balance that lacks just one of the several legs that its node lists as committed.
fn lost_update(account: usize, snapshot: &Snapshot, facts: &Facts) -> Option<Draft> {
    let surplus = Some(snapshot.audit.surplus[account]).filter(|&surplus| surplus != 0)?;
    let writes = facts.updates.iter().flat_map(|transfer| {
        let here =
            snapshot.committed(transfer).filter(|&leg| facts.bank.postings[leg].account == account);
        here.map(move |leg| (transfer, i128::from(facts.bank.postings[leg].delta)))
    });
    let writes: Vec<(&Update, i128)> = writes.collect();
    let (lost, _) = writes.iter().find(|(_, delta)| *delta == -surplus && writes.len() > 1)?;
    // The opposite leg, applied twice, would leave the same balance.
    let caveat = match writes.iter().filter(|(_, delta)| delta.abs() == surplus.abs()).count() {
        1 => String::new(),
        count => {
            format!("; it is one of {count} transfers that, lost or doubled, would explain it")
        }
    };
    let Account { id, node, .. } = &facts.bank.accounts[account];
    let message = format!(
        "lost update: {node} committed {}, but account {id} ends as if another transfer had overwritten it{caveat}",
        facts.describe(lost)
    );
    let violation = Draft::new(Subject::Key(*id), vec![node.clone()], message).with_txn(lost.txn);
    let violation = violation.with_cause(Cause::LostUpdate { account: *id });
    Some(if caveat.is_empty() { violation.preferred() } else { violation })
}

fn wrong_balance(account: usize, snapshot: &Snapshot, facts: &Facts) -> Option<Draft> {
    let Account { id, node, balance: opening } = &facts.bank.accounts[account];
    let balance = snapshot.accounts[account].balance?;
    let expected = i128::from(balance) - snapshot.audit.surplus[account];
    let message = format!(
        "account {id} on {node} ends with {balance}, but its opening {opening} and its committed transfers make {expected}"
    );
    Some(Draft::new(Subject::Key(*id), vec![node.clone()], message))
}

fn unexplained(off: impl Iterator<Item = usize>, snapshot: &Snapshot, facts: &Facts) -> Draft {
    let describe = |account: usize| {
        let Account { id, node, .. } = &facts.bank.accounts[account];
        (node.clone(), format!("{:+} in account {id} on {node}", snapshot.audit.surplus[account]))
    };
    let (nodes, differences): (Vec<_>, Vec<_>) = off.map(describe).unzip();
    let message = format!(
        "the final balances differ from the committed transfers by {}, which no set of the transfers of unknown outcome ({}) explains",
        join(&differences),
        snapshot.audit.unknown
    );
    Draft::new(Subject::FinalState, nodes, message)
}
