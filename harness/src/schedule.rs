//! `schedule.json`: everything that decides what a trial does.

use std::collections::BTreeMap;

use indoubt_checkers::FORMAT;
use indoubt_nemesis::{Fault, FaultKind, Span, Terrain, random_faults};
use serde::Serialize;

use crate::system::System;
use crate::workload::Workload;

#[derive(Clone, Debug, Serialize)]
pub struct Schedule {
    pub format: u32,
    pub system: String,
    pub vars: BTreeMap<String, String>,
    pub seed: u64,
    /// How long the clients run.
    pub time: Span,
    pub workload: Workload,
    /// The faults that were asked for. They also decide the closing crash.
    pub selected: Vec<FaultKind>,
    pub faults: Vec<Fault>,
}

impl Schedule {
    /// Steady load under faults drawn from the seed.
    pub fn random(system: &System, selected: Vec<FaultKind>, seed: u64, time: Span) -> Self {
        let nodes = system.node_names();
        let terrain =
            Terrain { nodes: &nodes, kinds: &selected, time: time.0, settle: system.settle() };
        Self {
            format: FORMAT,
            system: system.origin.clone(),
            vars: system.vars.clone(),
            seed,
            time,
            workload: system.workload,
            faults: random_faults(seed, &terrain),
            selected,
        }
    }
}
