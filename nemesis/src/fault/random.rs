//! Makes a schedule from a seed: which kind of fault comes when. `dice` gives each its shape.
//! It knows the names in a cluster and nothing of its protocol.

use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;

use super::dice::{Dice, SHORTEST_OUTAGE};
use super::{Fault, FaultKind};
use crate::{Name, Span};

/// The usual pause between faults, in which clients can make progress.
const USUAL_GAP: Duration = Duration::from_millis(200);
/// Bounds the size of a schedule. A run long enough to need more gets longer gaps.
const MOST_FAULTS: u32 = 20_000;

/// What a random schedule may use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RandomScope<'a> {
    pub nodes: &'a [Name],
    /// The clients whose drivers coordinate, and so are faulted like nodes.
    pub coordinators: &'a [Name],
    pub kinds: &'a [FaultKind],
    /// How long the clients run.
    pub time: Duration,
    /// How long the system may take to recover. No timeout of its is longer, so no outage need be.
    pub settle: Duration,
    /// The usual pause between faults, if not one that suits `time`.
    pub gap: Option<Duration>,
    /// Whether faults of nodes may be aimed at points, or come by the clock alone.
    pub aims: bool,
}

/// The name under which [`RandomScope`] was released.
pub type Terrain<'a> = RandomScope<'a>;

impl<'a> RandomScope<'a> {
    pub fn new(
        nodes: &'a [Name],
        kinds: &'a [FaultKind],
        time: Duration,
        settle: Duration,
    ) -> Self {
        Self { nodes, coordinators: &[], kinds, time, settle, gap: None, aims: true }
    }
}

/// The same seed and scope give the same faults. Each kind comes once before any comes twice.
pub fn random_faults(seed: u64, scope: &RandomScope) -> Vec<Fault> {
    let mut dice = Dice::new(seed, scope);
    let wanted = scope.gap.unwrap_or(USUAL_GAP.min(scope.time / 12));
    let gap = wanted.max(scope.time / MOST_FAULTS).max(SHORTEST_OUTAGE);
    let longest = scope.settle.min(scope.time / 4).max(SHORTEST_OUTAGE);
    let (mut faults, mut deck) = (Vec::new(), Vec::new());
    let mut now = gap;
    while now < scope.time || faults.is_empty() {
        if deck.is_empty() {
            deck = scope.kinds.to_vec();
            deck.shuffle(&mut dice.rng);
        }
        let Some(kind) = deck.pop() else { break };
        let length = dice.between(SHORTEST_OUTAGE, longest);
        let mut fault = dice.fault(kind, Span::millis(now.as_millis() as u64), length);
        // A point may never come, so the first fault of each kind comes at a fixed time.
        if scope.aims && faults.len() >= scope.kinds.len() && dice.rng.random() {
            dice.aim(&mut fault);
        }
        let length = fault.length.unwrap_or_default().0;
        let second_crash = dice.crash_in_recovery(&fault, faults.len() + 1);
        faults.push(fault);
        faults.extend(second_crash.filter(|_| scope.aims));
        now += match dice.rng.random_bool(0.25) {
            true => length.mul_f64(dice.rng.random()),
            false => length + gap.mul_f64(dice.rng.random_range(0.5..1.5)),
        };
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(seed: u64, nodes: &[Name]) -> Vec<Fault> {
        let (time, settle) = (Duration::from_secs(60), Duration::from_secs(5));
        random_faults(seed, &RandomScope::new(nodes, FaultKind::ALL, time, settle))
    }

    fn nodes(count: usize) -> Vec<Name> {
        (1..=count).map(|n| format!("n{n}").into()).collect()
    }

    #[test]
    fn a_seed_fixes_the_schedule() {
        assert_eq!(faults(7, &nodes(4)), faults(7, &nodes(4)));
        assert_ne!(faults(7, &nodes(4)), faults(8, &nodes(4)));
    }

    #[test]
    fn every_fault_is_valid_in_a_cluster_of_any_size() {
        for count in 1..8 {
            for (index, fault) in faults(count as u64, &nodes(count)).iter().enumerate() {
                assert_eq!(fault.validate(index, &nodes(count), &[]), Ok(()), "{fault:?}");
            }
        }
    }

    #[test]
    fn coordinating_clients_get_every_fault_of_nodes() {
        let (nodes, clients) = (nodes(2), ["client0", "client1", "client2"].map(Name::from));
        let (time, settle) = (Duration::from_secs(300), Duration::from_secs(1));
        let mut scope = RandomScope::new(&nodes, FaultKind::ALL, time, settle);
        scope.coordinators = &clients;
        let faults = random_faults(3, &scope);
        for &kind in FaultKind::ALL.iter().filter(|kind| kind.hits_nodes()) {
            let hits = |end| faults.iter().any(|f| f.kind == kind && f.nodes.contains(end));
            assert!(nodes.iter().chain(&clients).all(hits), "{kind}");
        }
    }

    #[test]
    fn outages_run_from_a_blink_to_seconds() {
        let lengths: Vec<Span> = faults(1, &nodes(4)).iter().filter_map(|f| f.length).collect();
        assert!(lengths.iter().any(|&length| length < Span::millis(20)));
        assert!(lengths.iter().any(|&length| length > Span::millis(2000)));
    }

    #[test]
    fn in_a_ring_each_node_reaches_a_majority_but_not_everyone() {
        for count in 4..9 {
            let nodes = nodes(count);
            let all: Vec<Fault> = (0..10).flat_map(|seed| faults(seed, &nodes)).collect();
            let ring = all.iter().find(|fault| fault.links.len() > 1).unwrap();
            for from in &nodes {
                let reached = nodes.iter().filter(|to| !ring.covers(from, to)).count();
                assert!(reached > count / 2 && reached < count, "{reached} of {count}");
            }
        }
    }
}
