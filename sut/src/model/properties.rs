//! What must hold in every state, and what must happen in some, so that no check is vacuous.
//! They judge what nodes have announced and replied so far, and what an inspection would show.

use stateright::Property;

use super::cluster::{Cluster, OPENING_BALANCE, State};
use super::facts::{NodeSet, TransferFacts};
use super::{Bounds, Transfers};
use crate::bank::Account;
use crate::client::Reply;
use crate::machine::Txn;

type Condition = fn(&Cluster, &State) -> bool;

pub(super) const ALWAYS: [(&str, Condition); 8] = [
    ("agreement", agreement),
    ("irrevocability", irrevocability),
    ("validity", validity),
    ("true-reply", true_reply),
    ("no-overdraft", no_overdraft),
    ("applied-once", applied_once),
    ("ledger", ledger),
    ("conservation", conservation),
];

pub(super) fn all(bounds: Bounds) -> Vec<Property<Cluster>> {
    let mut all: Vec<_> = ALWAYS.map(|(name, holds)| Property::always(name, holds)).into();
    if bounds.transfers != Transfers::Overdrawn {
        all.push(Property::sometimes("commit", |cluster, state: &State| {
            state.facts.0.iter().any(|facts| facts.ok && all_of(cluster, facts.committed))
        }));
    }
    if bounds.transfers != Transfers::Affordable || bounds.crashes + bounds.timeouts > 0 {
        all.push(Property::sometimes("abort", |cluster, state: &State| {
            state.facts.0.iter().any(|facts| all_of(cluster, facts.aborted))
        }));
    }
    all
}

/// Whether `nodes` has all the participants that a transfer needs.
fn all_of(cluster: &Cluster, nodes: NodeSet) -> bool {
    let among = cluster.participants.iter().filter(|&place| nodes & (1 << place) != 0);
    among.count() >= cluster.writers.unwrap_or(cluster.participants.len())
}

fn agreement(_: &Cluster, state: &State) -> bool {
    state.facts.0.iter().all(|&TransferFacts { committed, aborted, .. }| {
        committed == 0 || aborted == 0 || (committed | aborted).count_ones() == 1
    })
}

fn irrevocability(_: &Cluster, state: &State) -> bool {
    state.facts.0.iter().all(|facts| facts.committed & facts.aborted == 0)
}

fn validity(cluster: &Cluster, state: &State) -> bool {
    let mut facts = state.facts.0.iter();
    facts.all(|facts| (facts.committed == 0 && !facts.ok) || all_of(cluster, facts.voted_yes))
}

fn true_reply(_: &Cluster, state: &State) -> bool {
    state.facts.0.iter().all(|facts| match (facts.ok, facts.failed) {
        (true, failed) => !failed && facts.aborted == 0,
        (false, failed) => !failed || facts.committed == 0,
    })
}

/// Whether `holds` for the accounts, applied transfers and doubts of each participant that is up.
pub(super) fn each_ledger(
    cluster: &Cluster,
    state: &State,
    mut holds: impl FnMut(&[Account], &[Txn], &[Txn]) -> bool,
) -> bool {
    let mut steps = cluster.steps();
    cluster.participants.iter().all(|&place| {
        match &steps.view(place, state.nodes[place]).inspection {
            Some(Reply::Inspected { accounts, committed, in_doubt }) => {
                holds(accounts, committed, in_doubt)
            }
            Some(Reply::Replica { holdings, in_doubt }) => {
                holds(&holdings.copies.accounts(), &holdings.committed(), in_doubt)
            }
            _ => true,
        }
    })
}

fn no_overdraft(cluster: &Cluster, state: &State) -> bool {
    // A stale replica can let both rivals commit with no balance ever negative.
    let spent_twice = cluster.writers.is_some() && state.facts.0.iter().all(|facts| facts.ok);
    !spent_twice && each_ledger(cluster, state, |accounts, _, _| accounts[0].balance >= 0)
}

fn applied_once(cluster: &Cluster, state: &State) -> bool {
    each_ledger(cluster, state, |_, applied, _| {
        (1..applied.len()).all(|index| !applied[..index].contains(&applied[index]))
    })
}

/// A lost update keeps the total, so each balance is held to the transfers applied to it.
fn ledger(cluster: &Cluster, state: &State) -> bool {
    each_ledger(cluster, state, |accounts, applied, _| {
        let index = cluster.participants.iter().position(|&place| place as u64 == accounts[0].id);
        let delta = cluster.deltas[index.unwrap()];
        accounts[0].balance == OPENING_BALANCE + delta * applied.len() as i64
    })
}

fn conservation(cluster: &Cluster, state: &State) -> bool {
    let (mut up, mut gained) = (0, 0);
    let is_settled = each_ledger(cluster, state, |accounts, _, in_doubt| {
        up += 1;
        gained += accounts.iter().map(|account| account.balance - OPENING_BALANCE).sum::<i64>();
        in_doubt.is_empty()
    });
    !is_settled || up < cluster.participants.len() || gained == 0
}
