//! A model check of the same state machines that the runtime runs: every order of events on a small
//! cluster. This file says what a case is and runs it. Each protocol's cases have their own file.

mod cluster;
mod facts;
mod nested;
mod network;
mod node;
mod paxos_commit;
mod properties;
mod quorum;
mod saga;
mod steps;
mod three_phase;
mod three_phase_quorum;
mod two_phase;
mod two_phase_raft;

use std::collections::BTreeSet;

use stateright::{Checker, HasDiscoveries, Model};

use crate::bug::Bug;
use crate::machine::{Config, Machine, NodeId};
use cluster::Cluster;
use network::Delivery;
use node::Node;
use steps::{InternedNode, Process};

/// A case with more transitions than this fails, so none passes half explored or runs for hours.
const MAX_TRANSITIONS: usize = 20_000_000;

/// What the client asks for. The first participant pays each of the others an equal share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transfers {
    Affordable,
    Overdrawn,
    /// Two transfers, of which the payer can afford only one.
    Rivals,
}

/// What may happen in one run.
#[derive(Clone, Copy, Debug)]
struct Bounds {
    delivery: Delivery,
    transfers: Transfers,
    crashes: u8,
    /// How many timers may fire. On a lossy network, one that only resends is not counted.
    timeouts: u8,
}

const fn lossy(transfers: Transfers, crashes: u8, timeouts: u8) -> Bounds {
    Bounds { delivery: Delivery::Lossy, transfers, crashes, timeouts }
}

type Spawn = Box<dyn Fn(Config) -> Box<dyn Process>>;

/// The nodes of a cluster. The first takes the requests, and any that accepts an account gets one.
struct Case {
    bug: Bug,
    /// If the participants are replicas, which all hold every account: how many a transfer writes.
    writers: Option<usize>,
    nodes: Vec<(NodeId, Spawn)>,
    properties: cluster::Properties,
}

impl Case {
    fn new(bug: Bug) -> Self {
        Self { bug, writers: None, nodes: Vec::new(), properties: properties::all }
    }

    fn nodes<M>(self, names: &[&str], new: impl Fn(Config) -> M + Copy + 'static) -> Self
    where
        M: Machine<Record: Send, Timer: Send> + Send + 'static,
    {
        self.nodes_with_timers(names, new, |_| true)
    }

    /// Adds nodes whose timers never fire unless `may_fire` accepts them.
    fn nodes_with_timers<M>(
        mut self,
        names: &[&str],
        new: impl Fn(Config) -> M + Copy + 'static,
        may_fire: fn(&M::Timer) -> bool,
    ) -> Self
    where
        M: Machine<Record: Send, Timer: Send> + Send + 'static,
    {
        for &name in names {
            let spawn =
                move |config| Box::new(InternedNode::new(Node::new(new(config)), may_fire)) as _;
            self.nodes.push((name.into(), Box::new(spawn)));
        }
        self
    }

    /// Explores every state within `bounds`, and panics with a trace if one breaks a property.
    #[track_caller]
    fn assert_correct(&self, bounds: Bounds) {
        let checker = self.explore(bounds, HasDiscoveries::AnyFailures);
        let mut found = checker.discoveries();
        for (property, _) in properties::ALWAYS {
            if let Some(path) = found.remove(property) {
                panic!("{property} is broken within {bounds:?}:\n{}", checker.model().trace(path));
            }
        }
        assert!(checker.state_count() < MAX_TRANSITIONS, "too many states within {bounds:?}");
        checker.assert_properties();
    }

    /// Panics unless some state within `bounds` breaks `property`. Prints the trace.
    #[track_caller]
    fn assert_breaks(&self, property: &'static str, bounds: Bounds) {
        let checker = self.explore(bounds, HasDiscoveries::AnyOf([property].into()));
        let mut found = checker.discoveries();
        let Some(path) = found.remove(property) else {
            panic!("{property} holds within {bounds:?}; found only {:?}", found.keys());
        };
        println!("{}", checker.model().trace(path));
    }

    fn explore(&self, bounds: Bounds, until: HasDiscoveries) -> impl Checker<Cluster> + use<> {
        let names: BTreeSet<_> = self.nodes.iter().map(|(name, _)| name.clone()).collect();
        let nodes = self.nodes.iter().map(|(name, spawn)| {
            let peers = names.iter().filter(|&peer| peer != name).cloned().collect();
            (name.clone(), spawn(Config { name: name.clone(), peers, bug: self.bug }))
        });
        let checker =
            Cluster::new(nodes.collect(), bounds, self.properties, self.writers).checker();
        let checker =
            checker.finish_when(until).target_state_count(MAX_TRANSITIONS).spawn_bfs().join();
        println!("{} states within {bounds:?}", checker.unique_state_count());
        checker
    }
}
