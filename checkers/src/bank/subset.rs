//! Searches for a set of transfers that together move each account by a given amount.
//! That is subset sum in many dimensions, so the search is bounded and may give up.

use std::collections::HashSet;

use super::Posting;

/// How many recent steps of the local search may not be undone.
const TABU_STEPS: u64 = 7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Answer {
    Exists,
    Impossible,
    #[default]
    GaveUp,
}

/// Do some of `items` sum to `target`, which has one amount for each account?
/// The work done, counted roughly in legs visited, is taken from `budget`.
pub(crate) fn search(items: &[&[Posting]], target: &[i128], budget: &mut u64) -> Answer {
    spend(budget, items.len() + target.len());
    let balanced =
        |item: &&[Posting]| item.iter().map(|leg| i128::from(leg.delta)).sum::<i128>() == 0;
    if target.iter().sum::<i128>() != 0 && items.iter().all(balanced) {
        return Answer::Impossible;
    }
    // Enumeration decides a small set. A large set tends to have many solutions if it has any, so
    // a local search gets the rest of the budget.
    let mut half = *budget / 2;
    *budget -= half;
    let answer = enumerate(items, target, &mut half);
    *budget += half;
    match answer {
        Answer::GaveUp => tabu_search(items, target, budget),
        answer => answer,
    }
}

/// Returns whether any budget is left.
pub(crate) fn spend(budget: &mut u64, work: usize) -> bool {
    *budget = budget.saturating_sub(work as u64);
    *budget > 0
}

/// What is still to be explained, and how far the undecided items could move each account.
struct Remainder {
    amounts: Vec<i128>,
    lowest: Vec<i128>,
    highest: Vec<i128>,
}

impl Remainder {
    /// Adds an item to the undecided ones (`sign` 1) or removes it (-1).
    fn offer(&mut self, item: &[Posting], sign: i128) {
        for leg in item {
            let bound = if leg.delta < 0 { &mut self.lowest } else { &mut self.highest };
            bound[leg.account] += sign * i128::from(leg.delta);
        }
    }

    fn reachable(&self, account: usize) -> bool {
        (self.lowest[account]..=self.highest[account]).contains(&self.amounts[account])
    }
}

fn subtract(amounts: &mut [i128], item: &[Posting], sign: i128) {
    for leg in item {
        amounts[leg.account] -= sign * i128::from(leg.delta);
    }
}

/// Depth-first and exact. The stack is explicit because there may be very many items.
fn enumerate(items: &[&[Posting]], target: &[i128], budget: &mut u64) -> Answer {
    enum Step {
        Enter,
        Take,
        Leave,
    }

    let zeros = vec![0; target.len()];
    let mut rest = Remainder { amounts: target.to_vec(), lowest: zeros.clone(), highest: zeros };
    items.iter().for_each(|item| rest.offer(item, 1));
    if !(0..target.len()).all(|account| rest.reachable(account)) {
        return Answer::Impossible;
    }
    // Finishing one account before the next makes a wrong choice fail early.
    let mut items = items.to_vec();
    items.sort_by_key(|item| item.iter().map(|leg| leg.account).min());

    let mut visited = HashSet::new();
    let mut stack = vec![(0, Step::Enter)];
    while let Some((depth, step)) = stack.pop() {
        let Some(item) = items.get(depth) else {
            return Answer::Exists;
        };
        match step {
            Step::Enter => {
                if !spend(budget, target.len() + item.len()) {
                    return Answer::GaveUp;
                }
                if !visited.insert((depth, rest.amounts.clone())) {
                    continue;
                }
                rest.offer(item, -1);
                stack.push((depth, Step::Take));
            }
            Step::Take => {
                subtract(&mut rest.amounts, item, 1);
                stack.push((depth, Step::Leave));
            }
            Step::Leave => {
                subtract(&mut rest.amounts, item, -1);
                rest.offer(item, 1);
                continue;
            }
        }
        if item.iter().all(|leg| rest.reachable(leg.account)) {
            stack.push((depth + 1, Step::Enter));
        }
    }
    Answer::Impossible
}

/// Tabu search: keeps flipping the item that brings the sums closest. It never proves absence.
fn tabu_search(items: &[&[Posting]], target: &[i128], budget: &mut u64) -> Answer {
    let mut amounts = target.to_vec();
    let mut signs = vec![1; items.len()];
    let mut frozen_until = vec![0; items.len()];
    let mut step = 0;
    while amounts.iter().any(|&amount| amount != 0) {
        step += 1;
        let cost = |index: usize| -> i128 {
            let change = |leg: &Posting| {
                let before = amounts[leg.account];
                (before - signs[index] * i128::from(leg.delta)).abs() - before.abs()
            };
            items[index].iter().map(change).sum()
        };
        // Starting elsewhere at each step breaks ties differently, and so breaks cycles.
        let order = (0..items.len()).map(|offset| (offset + step as usize * 31) % items.len());
        let best =
            order.filter(|&index| frozen_until[index] < step).min_by_key(|&index| cost(index));
        if !spend(budget, items.len() + amounts.len()) {
            return Answer::GaveUp;
        }
        if let Some(index) = best {
            subtract(&mut amounts, items[index], signs[index]);
            signs[index] = -signs[index];
            frozen_until[index] = step + 1 + step % TABU_STEPS;
        }
    }
    Answer::Exists
}
