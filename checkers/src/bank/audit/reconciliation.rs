//! The audit's arithmetic: bounded searches for what would make the balances add up.
//! Nothing is put into words here.

use std::collections::HashMap;

use super::{Deviation, Explanation};
use crate::bank::Posting;
use crate::bank::snapshot::{Listing, Snapshot};
use crate::bank::subset::{self, Answer};
use crate::facts::{Facts, Outcome, Update};

/// Bounds on work, in legs visited: to reconcile, to try all explanations, and to try one of them.
const RECONCILE_BUDGET: u64 = 4_000_000;
const EXPLANATIONS_BUDGET: u64 = 4_000_000;
const ONE_EXPLANATION_BUDGET: u64 = 100_000;

/// The balances, compared with the legs that should be in them.
pub(super) struct Reconciliation<'a> {
    facts: &'a Facts,
    /// For each account, whether its balance is known and final.
    audited: Vec<bool>,
    /// For each leg, whether it should be in its account's balance.
    counted: Vec<bool>,
    /// For each account, its balance less what the counted legs make it.
    pub surplus: Vec<i128>,
    /// The transfers that may or may not have happened, in order, with their audited legs.
    pub unknown: Vec<(usize, Vec<Posting>)>,
}

impl<'a> Reconciliation<'a> {
    pub fn new(snapshot: &Snapshot, facts: &'a Facts) -> Self {
        let finals =
            snapshot.accounts.iter().map(|state| state.balance.filter(|_| state.in_doubt == 0));
        let moved = finals.clone().zip(&facts.bank.accounts).map(|(balance, account)| {
            balance.map_or(0, |balance| i128::from(balance) - i128::from(account.balance))
        });
        let mut sums = Self {
            facts,
            audited: finals.map(|balance| balance.is_some()).collect(),
            counted: vec![false; facts.bank.postings.len()],
            surplus: moved.collect(),
            unknown: Vec::new(),
        };
        for (index, transfer) in facts.updates.iter().enumerate() {
            let happened = happened(transfer, snapshot);
            let mut open = Vec::new();
            for leg in transfer.writes.clone() {
                let posting = facts.bank.postings[leg];
                let counted = match snapshot.listings[leg] {
                    Listing::Unlisted => happened,
                    listing => Some(listing.is_committed()),
                };
                sums.counted[leg] = counted == Some(true);
                match counted {
                    _ if !sums.audited[posting.account] => {}
                    Some(true) => sums.surplus[posting.account] -= i128::from(posting.delta),
                    Some(false) => {}
                    None => open.push(posting),
                }
            }
            if !open.is_empty() {
                sums.unknown.push((index, open));
            }
        }
        sums
    }

    /// Whether some set of the transfers of unknown outcome makes every balance right.
    pub fn reconcile(&self) -> Answer {
        self.explain(&[], None, &mut { RECONCILE_BUDGET })
    }

    /// Would the balances add up, given `shift` and without the unknown transfer `except`?
    fn explain(&self, shift: &[(usize, i128)], except: Option<usize>, budget: &mut u64) -> Answer {
        let mut target = self.surplus.clone();
        for &(account, delta) in shift {
            target[account] -= delta;
        }
        let others = self.unknown.iter().filter(|(index, _)| Some(*index) != except);
        let items: Vec<&[Posting]> = others.map(|(_, legs)| legs.as_slice()).collect();
        subset::search(&items, &target, budget)
    }

    /// Tries `info` transfers, then failed, then acknowledged ones, the latest of each first.
    /// Also returns whether every one was tried to the end.
    pub fn explanations(&self) -> (Vec<Explanation>, bool) {
        let transfers = &self.facts.updates;
        let order = [Outcome::Info, Outcome::Fail, Outcome::Ok].into_iter().flat_map(|outcome| {
            (0..transfers.len()).rev().filter(move |&index| transfers[index].outcome == outcome)
        });
        let mut explanations = Vec::new();
        let mut answers = HashMap::new();
        let mut exhaustive = true;
        let mut budget = EXPLANATIONS_BUDGET;
        for index in order {
            let place = self.unknown.binary_search_by_key(&index, |(index, _)| *index);
            let except = place.is_ok().then_some(index);
            for explanation in self.deviations(index) {
                // Building one and looking it up costs about as much as visiting ten legs.
                if !subset::spend(&mut budget, 10 * explanation.legs.len()) {
                    return (explanations, false);
                }
                let key = (self.shift(&explanation), except);
                let answer = *answers.entry(key).or_insert_with_key(|(shift, _)| {
                    let mut left = ONE_EXPLANATION_BUDGET;
                    let answer = self.explain(shift, except, &mut left);
                    budget = budget.saturating_sub(ONE_EXPLANATION_BUDGET - left);
                    answer
                });
                match answer {
                    Answer::Exists => explanations.push(explanation),
                    Answer::Impossible => {}
                    Answer::GaveUp => exhaustive = false,
                }
            }
        }
        (explanations, exhaustive)
    }

    /// What could have gone wrong with a transfer: on all its nodes, on one, or on all but one.
    fn deviations(&self, index: usize) -> Vec<Explanation> {
        let legs = &self.facts.updates[index].writes;
        let mut parts: Vec<Vec<usize>> = vec![legs.clone().collect()];
        for node in self.facts.nodes_of(legs.clone()) {
            let (here, elsewhere) = legs.clone().partition(|&leg| *self.facts.node_of(leg) == node);
            parts.extend([here, elsewhere]);
        }
        parts.retain(|part| !part.is_empty());
        parts.sort();
        parts.dedup();

        let mut explanations = Vec::new();
        for legs in parts {
            let deviations: &[Deviation] =
                match legs.iter().filter(|&&leg| self.counted[leg]).count() {
                    0 => &[Deviation::Applied],
                    count if count == legs.len() => &[Deviation::Lost, Deviation::Doubled],
                    _ => &[],
                };
            explanations.extend(deviations.iter().map(|&deviation| Explanation {
                transfer: index,
                legs: legs.clone(),
                deviation,
            }));
        }
        explanations
    }

    /// How an explanation would move the audited accounts.
    fn shift(&self, explanation: &Explanation) -> Vec<(usize, i128)> {
        let sign = if explanation.deviation == Deviation::Lost { -1 } else { 1 };
        let postings = explanation.legs.iter().map(|&leg| self.facts.bank.postings[leg]);
        let audited = postings.filter(|posting| self.audited[posting.account]);
        audited.map(|posting| (posting.account, sign * i128::from(posting.delta))).collect()
    }
}

/// Whether a transfer committed, if its reply or the nodes that give lists settle that.
fn happened(transfer: &Update, snapshot: &Snapshot) -> Option<bool> {
    match transfer.outcome {
        Outcome::Ok => Some(true),
        Outcome::Fail => Some(false),
        Outcome::Info => {
            let committed = snapshot.committed(transfer).next().is_some();
            let absent = snapshot.absent(transfer).next().is_some();
            (committed != absent).then_some(committed)
        }
    }
}
