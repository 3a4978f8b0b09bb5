//! What a caller chooses of a hunt.

use std::time::Duration;

use clap::ValueEnum;
use serde::Serialize;

#[derive(Clone, Copy, Default, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// Learn the system's points, and aim at each
    #[default]
    Guided,
    /// The baseline: steady load, and faults at random times
    Timer,
}

#[derive(Default)]
pub struct Options {
    pub strategy: Strategy,
    pub budget: Duration,
    pub shrink: Duration,
    pub jobs: Option<usize>,
    /// The timer's usual pause between faults.
    pub interval: Option<Duration>,
    /// Makes the timer strategy play one `run` at a time, of this length, as a campaign does.
    pub run_length: Option<Duration>,
    /// Bounds the search and the shrinking together.
    pub limit: Option<Duration>,
    /// Spends part of the budget on any fault that has yet to take effect.
    pub uses_every_fault: bool,
}

impl Options {
    pub fn new(budget: Duration, shrink: Duration) -> Self {
        Self { budget, shrink, ..Self::default() }
    }
}
