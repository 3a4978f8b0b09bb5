//! A schedule: everything that decides what a trial does. It is stored as `schedule.json`.

mod file;
mod selection;

use std::collections::BTreeMap;

use indoubt_checkers::{FORMAT, Leg, Op, Txn};
use indoubt_nemesis::{Fault, FaultKind, Occasion, Span, Terrain, Trigger, random_faults};
use serde::{Deserialize, Serialize};

use crate::system::System;
use crate::workload::Workload;
pub use file::ScheduleFile;
pub use selection::Selection;

/// The transaction of a script's first operation. The others follow in order.
pub const FIRST_SCRIPTED_TXN: Txn = 1001;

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
    /// Has the disk layer record syncs, although no fault or point needs it.
    pub watch_syncs: bool,
    pub workload: Workload,
    /// The faults that were asked for. They also decide the closing crash.
    pub selected: Vec<FaultKind>,
    /// A script, in place of the seed's steady load.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub operations: Vec<Operation>,
    pub faults: Vec<Fault>,
    /// Someone chose these faults, so one that never takes effect is worth a mention.
    #[serde(skip)]
    pub deliberate: bool,
    /// It is one of many, so it ends as soon as it has a violation.
    #[serde(skip)]
    pub hunted: bool,
    /// Whether to look through the nodes' sockets, which is slow, for links round the proxies.
    #[serde(skip)]
    pub seeks_bypass: bool,
    /// What the result must say about how the schedule came to be.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// One step of a script: a transfer or, with no legs, a read. Each client takes its steps in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Operation {
    pub f: Function,
    #[serde(default)]
    pub client: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub legs: Vec<Leg>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub when: Option<Trigger>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Function {
    #[default]
    Transfer,
    Read,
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
            watch_syncs: false,
            hunted: false,
            seeks_bypass: true,
            workload: system.workload,
            selected: selection.kinds,
            operations: Vec::new(),
            faults: Vec::new(),
            deliberate: false,
            notes: selection.notes,
        }
    }

    /// Steady load under faults drawn from the seed.
    pub fn random(system: &System, selection: Selection, seed: u64, time: Span) -> Self {
        let mut schedule = Self::calm(system, selection, seed, time);
        let (nodes, kinds) = (&system.node_names(), &schedule.selected);
        schedule.faults = random_faults(seed, &Terrain::new(nodes, kinds, time.0, system.settle()));
        schedule
    }

    pub fn selects(&self, kind: FaultKind) -> bool {
        self.selected.contains(&kind)
    }

    pub fn needs_disk_layer(&self) -> bool {
        let scripted = self.operations.iter().flat_map(|operation| &operation.when);
        let mut triggers =
            self.faults.iter().flat_map(Fault::triggers).chain(scripted).flat_map(Trigger::chain);
        self.watch_syncs
            || self.selected.iter().any(|kind| kind.needs_disk_layer())
            || triggers.any(|trigger| trigger.occasion() == Some(Occasion::Sync))
    }

    /// Reads like "with seed 7; faults: kill, pause".
    pub fn terms(&self) -> String {
        let names: Vec<&str> = self.selected.iter().map(|kind| kind.name()).collect();
        format!(
            "with seed {}; faults: {}",
            self.seed,
            if names.is_empty() { "none".into() } else { names.join(", ") }
        )
    }

    /// Visits every trigger, those that others wait for included.
    pub fn for_each_trigger(&mut self, visit: &mut dyn FnMut(&mut Trigger)) {
        let of_faults = self
            .faults
            .iter_mut()
            .flat_map(|fault| std::iter::once(&mut fault.when).chain(&mut fault.until));
        for mut trigger in
            of_faults.chain(self.operations.iter_mut().flat_map(|step| &mut step.when))
        {
            loop {
                visit(trigger);
                let Some(since) = &mut trigger.since else { break };
                trigger = since;
            }
        }
    }

    /// Gives a script just the clients that it names.
    pub fn fit_clients(&mut self) {
        if let Some(last) = self.operations.iter().map(|operation| operation.client).max() {
            self.workload.clients = last.saturating_add(1);
        }
    }

    pub fn hardest_crash(&self) -> Option<FaultKind> {
        [FaultKind::DirLoss, FaultKind::Power, FaultKind::Kill]
            .into_iter()
            .find(|&kind| self.selects(kind))
    }
}

impl Operation {
    pub fn op(&self) -> Op {
        match self.f {
            Function::Transfer => Op::Transfer { legs: self.legs.clone() },
            Function::Read => Op::Read,
        }
    }
}
