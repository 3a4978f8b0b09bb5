//! A schedule: everything that decides what a trial does. It is stored as `schedule.json`.

mod file;
mod selection;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use indoubt_checkers::{FORMAT, Name, Txn};
use indoubt_nemesis::{
    Fault, FaultKind, Need, Occasion, RandomScope, Span, Trigger, random_faults,
};
use itertools::{Itertools, chain};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::system::System;
use crate::system::workload::WorkloadSettings;
pub use file::{ScheduleFile, Unplayable};
pub use selection::Selection;

/// The transaction of a script's first operation. The others follow in order.
pub const FIRST_SCRIPTED_TXN: Txn = 1001;
/// How long the clients run, unless an option or a schedule file says.
pub const DEFAULT_TIME: Span = Span::millis(10_000);

#[derive(Clone, Debug, Serialize)]
pub struct Schedule {
    pub format: u32,
    pub system: String,
    pub vars: BTreeMap<String, String>,
    pub seed: u64,
    /// How long the clients run. A script may be over sooner.
    pub time: Span,
    /// How long a script that has nothing else to do waits for a point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patience: Option<Span>,
    /// How long the faults' phase stays open after a script has been played.
    pub linger: Span,
    pub closing_crash: bool,
    /// A fault that is not meant to overlap another waits until the system commits again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub paced: bool,
    /// Has the disk layer record syncs, although no fault or point needs it.
    pub watch_syncs: bool,
    /// It is a script that does not say whether to do so.
    #[serde(skip)]
    pub may_watch_syncs: bool,
    /// The cluster starts from a copy of one that was initialised, where such a copy can serve.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub from_copy: bool,
    pub workload: WorkloadSettings,
    /// The faults that were asked for. They also decide the closing crash.
    pub selected: Vec<FaultKind>,
    /// A script, in place of the seed's steady load.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub operations: Vec<Operation>,
    pub faults: Vec<Fault>,
    /// Someone chose these faults, so one that never takes effect is worth a mention.
    #[serde(skip)]
    pub is_handpicked: bool,
    /// It is one of many, so it ends as soon as it has a violation.
    #[serde(skip)]
    pub hunted: bool,
    /// Whether to look through the nodes' sockets, which is slow, for links round the proxies.
    #[serde(skip)]
    pub inspects_sockets: bool,
    /// What the result must say about how the schedule came to be.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// One step of a script. Each client takes its steps in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Operation {
    #[serde(default)]
    pub client: u32,
    /// `f` and its arguments, which only the workload can read.
    #[serde(flatten)]
    pub fields: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub when: Option<Trigger>,
}

/// A seed that is short enough to type again.
pub fn fresh_seed() -> u64 {
    RandomState::new().hash_one(0) % 1_000_000
}

/// Every trigger, those that others wait for included.
fn triggers<'a>(faults: &'a [Fault], script: &'a [Operation]) -> impl Iterator<Item = &'a Trigger> {
    let scripted = script.iter().flat_map(|operation| &operation.when);
    faults.iter().flat_map(Fault::triggers).chain(scripted).flat_map(Trigger::chain)
}

/// The 2 of `client2`.
fn client_number(name: &str) -> Option<u32> {
    name.strip_prefix("client")?.parse().ok()
}

fn aims_at_a_sync(faults: &[Fault], script: &[Operation]) -> bool {
    triggers(faults, script).any(|when| when.occasion() == Some(Occasion::Sync))
}

impl Schedule {
    /// Steady load and no faults.
    pub fn calm(system: &System, selection: Selection, seed: u64, time: Span) -> Self {
        Self {
            format: FORMAT,
            system: system.origin.clone(),
            vars: system.vars.clone(),
            seed,
            time,
            patience: None,
            linger: Span::ZERO,
            closing_crash: true,
            paced: false,
            watch_syncs: false,
            may_watch_syncs: false,
            from_copy: false,
            hunted: false,
            inspects_sockets: true,
            workload: system.workload,
            selected: selection.kinds,
            operations: Vec::new(),
            faults: Vec::new(),
            is_handpicked: false,
            notes: selection.notes,
        }
    }

    /// Replaces the faults with those that the seed gives for this time and workload.
    pub fn draw_faults(&mut self, system: &System, adjust: impl FnOnce(&mut RandomScope)) {
        let (nodes, coordinators) = (system.node_names(), self.coordinators(system));
        let mut scope = RandomScope::new(&nodes, &self.selected, self.time.0, system.settle());
        scope.coordinators = &coordinators;
        adjust(&mut scope);
        self.faults = random_faults(self.seed, &scope);
    }

    /// The drivers that faults may hit as they do nodes.
    pub fn coordinators(&self, system: &System) -> Vec<Name> {
        if system.coordinates { system.driver_names(self.workload) } else { Vec::new() }
    }

    pub fn needs(&self, need: Need) -> bool {
        self.selected.iter().any(|kind| kind.needs(need))
    }

    pub fn needs_disk_layer(&self) -> bool {
        self.watch_syncs
            || self.needs(Need::DiskLayer)
            || aims_at_a_sync(&self.faults, &self.operations)
    }

    /// Reads like "with seed 7; faults: kill, pause".
    pub fn terms(&self) -> String {
        let faults = self.selected.iter().join(", ");
        let faults = if faults.is_empty() { "none" } else { &faults };
        format!("with seed {}; faults: {faults}", self.seed)
    }

    /// Visits every trigger, those that others wait for included.
    pub fn for_each_trigger(&mut self, visit: &mut dyn FnMut(&mut Trigger)) {
        let faults = self.faults.iter_mut();
        let of_faults = faults.flat_map(|fault| chain([&mut fault.when], &mut fault.until));
        let of_script = self.operations.iter_mut().flat_map(|step| &mut step.when);
        for mut trigger in of_faults.chain(of_script) {
            loop {
                visit(trigger);
                let Some(since) = &mut trigger.since else { break };
                trigger = since;
            }
        }
    }

    /// Gives a script just the clients that it and its faults name.
    pub fn fit_clients(&mut self) {
        let Some(last) = self.operations.iter().map(|operation| operation.client).max() else {
            return;
        };
        let mut names: Vec<Name> =
            self.faults.iter().flat_map(|fault| fault.nodes.clone()).collect();
        self.for_each_trigger(&mut |when| {
            names.extend([&when.from, &when.to, &when.node].into_iter().flatten().cloned());
        });
        let named = names.iter().filter_map(|name| client_number(name));
        self.workload.clients = named.fold(last, u32::max).saturating_add(1);
    }

    pub fn hardest_crash(&self) -> Option<FaultKind> {
        FaultKind::hardest_crash(&self.selected)
    }
}
