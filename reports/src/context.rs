//! What a report shows besides the history and the findings. Every part is optional.

use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Context {
    /// The command that shows a failure again, quoted for a shell.
    pub again: Option<String>,
    /// The text of `schedule.json`.
    pub schedule: Option<String>,
    /// The folder of `NAME.log` files, whose lines begin with the history's time in seconds.
    pub logs: Option<PathBuf>,
    /// Such as the indoubt and the kernel that made the run.
    pub versions: BTreeMap<String, String>,
    pub hunt: Option<Hunt>,
}

/// The `hunt` object of `result.json`. Other crates make one by deserialising that.
#[derive(Clone, Debug, Default, serde::Deserialize, serde::Serialize)]
#[serde(default)]
pub struct Hunt {
    pub(crate) strategy: String,
    pub(crate) trials: u64,
    pub(crate) seconds: f64,
    pub(crate) found_after_s: Option<f64>,
    /// The size of the shrunk case. Absent if the hunt found nothing.
    pub(crate) faults: Option<u64>,
    pub(crate) transfers: Option<u64>,
    pub(crate) closing_crash_alone: bool,
    /// How often the case was run again, and how often it failed in the same way.
    pub(crate) replays: u64,
    pub(crate) reproduced: u64,
    pub(crate) coverage: Coverage,
}

#[derive(Clone, Debug, Default, serde::Deserialize, serde::Serialize)]
#[serde(default)]
pub(crate) struct Coverage {
    pub tried: u64,
    pub untried: u64,
    /// For each point and fault, the trials in which that fault took effect there.
    pub points: BTreeMap<String, BTreeMap<String, u64>>,
}
