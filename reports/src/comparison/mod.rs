//! The report of a comparison: several systems, measured under one workload and the same faults.
//! [`Comparison`] is the `comparison` object of `result.json`.

mod page;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;
use std::path::Path;

use indoubt_checkers::{Micros, Verdict};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::charts::bars;
use crate::files::save;
use crate::words::counted;

/// Every file that [`Comparison::write`] writes: the page, the Markdown, and a plot of each table.
pub const FILES: [&str; 8] = [
    "report.html",
    "comparison.md",
    "speed.png",
    "cost.png",
    "coordinator-down.png",
    "participant-down.png",
    "partition.png",
    "availability.png",
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Comparison {
    pub seed: u64,
    /// How long the run for speed and each outage last.
    pub time_us: Micros,
    /// Those of the run for speed.
    pub clients: u32,
    pub accounts: u32,
    pub max_legs: u32,
    /// How much of the run for availability each node is kept down.
    pub down_percent: u32,
    pub systems: Vec<Measured>,
}

/// All that was measured of one system.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measured {
    pub name: String,
    pub vars: BTreeMap<String, String>,
    pub speed: Speed,
    pub cost: Cost,
    /// `None` if the system has no coordinator.
    pub coordinator_down: Option<Outage>,
    pub participant_down: Outage,
    pub partition: Outage,
    pub availability: Availability,
    pub notes: Vec<String>,
}

/// How the run behind some figures was judged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Judgement {
    pub verdict: Option<Verdict>,
    /// The most telling violation, or why the run is inconclusive.
    pub reason: Option<String>,
    pub outside_promise: bool,
    /// Its run folder, from the comparison's. That of a pass is not kept.
    pub folder: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Speed {
    #[serde(flatten)]
    pub judgement: Judgement,
    pub commits_per_s: f64,
    /// Latencies of the transfers that committed, if any did.
    pub p50_us: Option<Micros>,
    pub p95_us: Option<Micros>,
    pub p99_us: Option<Micros>,
    /// Whether the disk layer answered the syncs, in place of the disk.
    pub disk_layer: bool,
}

/// Complete counts for a run of transfers that do not overlap.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    #[serde(flatten)]
    pub judgement: Judgement,
    pub commits: u64,
    pub legs: u32,
    /// Between nodes, by kind.
    pub messages: BTreeMap<String, u64>,
    /// To and from the client, by kind.
    pub client_messages: BTreeMap<String, u64>,
    /// By node. `None` where the disk layer cannot run.
    pub syncs: Option<BTreeMap<String, u64>>,
}

/// One fault that begins in the middle of a transfer.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outage {
    #[serde(flatten)]
    pub judgement: Judgement,
    pub victim: String,
    /// Those begun during the fault. One succeeds if it commits before the fault ends.
    pub transfers: Share,
    /// The longest time in doubt of a node that was not killed. `None` if nodes print no events.
    pub in_doubt_us: Option<Micros>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Availability {
    #[serde(flatten)]
    pub judgement: Judgement,
    pub by_legs: BTreeMap<u32, Share>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Share {
    pub begun: u64,
    pub succeeded: u64,
}

impl Comparison {
    /// Writes [`FILES`] into the comparison's folder.
    pub fn write(&self, dir: &Path) -> Result<(), Error> {
        let [page_file, markdown_file, picture_files @ ..] = FILES;
        let tables = tables::of(self);
        let plots = tables.each_ref().map(|table| bars::draw(table, self.seed));
        save(dir, page_file, page::render(self, &tables, &plots))?;
        save(dir, markdown_file, Ok(text::markdown(self, &tables).into_bytes()))?;
        (picture_files.into_iter().zip(plots)).try_for_each(|(file, it)| save(dir, file, it.png()))
    }

    /// The tables for a terminal. `dir` is the comparison's folder.
    pub fn summary(&self, dir: &Path) -> String {
        text::terminal(self, &tables::of(self), dir)
    }

    fn title(&self) -> String {
        let systems = counted(self.systems.len() as u64, "system");
        format!("Comparison of {systems}, seed {}", self.seed)
    }

    /// Each note, after its system's name.
    fn notes(&self) -> Vec<String> {
        let notes = self.systems.iter().flat_map(|system| {
            system.notes.iter().map(move |note| format!("{}: {note}", system.name))
        });
        notes.collect()
    }
}
