//! The report of a campaign: its tests by verdict and its distinct failures.
//! [`Campaign`] is the `campaign` object of `result.json`.

mod page;
mod terminal;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use indoubt_checkers::{Micros, Property, Stats, Verdict};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::charts::discoveries;
use crate::files::save;
use crate::picture::Picture;

/// Every file that [`Campaign::write`] may write.
pub const FILES: [&str; 2] = ["report.html", "discoveries.png"];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Campaign {
    pub name: String,
    pub verdict: Option<Verdict>,
    /// Why it is no pass, failures aside: it is unfinished, or lacks a shard or a test's verdict.
    pub reason: Option<String>,
    pub running: bool,
    /// The shards whose work is in here, from 1, and how many the plan was split into.
    pub shards: Vec<u32>,
    pub shard_count: u32,
    /// Each is the sum over those shards.
    pub time_s: f64,
    pub spent_s: f64,
    pub tests: Vec<Test>,
    /// In the order found.
    pub failures: Vec<Failure>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Test {
    pub name: String,
    pub verdict: Option<Verdict>,
    /// Why it is inconclusive. It may have many lines.
    pub reason: Option<String>,
    pub seconds: f64,
    pub trials: u64,
    pub stats: Stats,
    /// The properties that some trial checked and found to hold.
    pub held: BTreeSet<Property>,
    pub notes: Vec<String>,
    /// For each point that its hunts knew of, the trials in which each fault took effect there.
    pub points: BTreeMap<String, BTreeMap<String, u64>>,
    /// Of the hunt that came furthest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_round: Option<crate::Round>,
}

impl Test {
    /// What stands beside a pass.
    fn extent(&self) -> Option<String> {
        let round = self.first_round.filter(|_| self.verdict == Some(Verdict::Pass));
        round.map(|round| round.to_string())
    }
}

/// Failures that look like one bug. All but the count and the times are of the smallest case.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Failure {
    /// The name of its test.
    pub test: String,
    /// The most telling violation, and all the properties that were broken.
    pub property: String,
    pub message: String,
    pub properties: BTreeSet<Property>,
    pub outside_promise: bool,
    pub count: u64,
    /// When it was first and last found, in its shard's time.
    pub first_s: f64,
    pub last_s: f64,
    /// Its run folder, from the campaign's.
    pub folder: String,
    pub faults: u64,
    pub transfers: u64,
    /// No fault took effect, and all was well until the closing crash.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub closing_crash_alone: bool,
    /// How often the case was run again, and how often it failed in the same way.
    pub replays: u64,
    pub reproduced: u64,
}

impl Campaign {
    /// Writes the page and its picture into the campaign's folder. While the campaign runs, only
    /// the page is kept current: it has the same chart, and a PNG costs far more to draw.
    pub fn write(&self, dir: &Path) -> Result<(), Error> {
        let [page_file, picture_file] = FILES;
        let chart = self.chart();
        save(dir, page_file, page::render(self, &chart, dir))?;
        if !self.running || !dir.join(picture_file).exists() {
            save(dir, picture_file, chart.png())?;
        }
        Ok(())
    }

    /// The text that ends a campaign in the terminal. `dir` is its folder.
    /// Every line ends with a newline.
    pub fn summary(&self, dir: &Path) -> String {
        terminal::summary(self, dir)
    }

    fn chart(&self) -> Picture {
        let found = self.failures.iter().map(|failure| micros(failure.first_s)).collect();
        // Shards run side by side, and each counts from its own start.
        let end = micros(self.spent_s / self.shards.len().max(1) as f64);
        discoveries::draw(&self.name, found, end, self.shards.len() > 1)
    }

    /// Those that need attention first, and otherwise in the plan's order.
    fn tests_by_verdict(&self) -> Vec<&Test> {
        let rank = |test: &&Test| match test.verdict {
            Some(Verdict::Fail) => 0,
            Some(Verdict::Inconclusive) | None => 1,
            Some(Verdict::Pass) => 2,
        };
        self.tests.iter().sorted_by_key(rank).collect()
    }

    /// Such as "1, 2 of 4", if the plan was split.
    fn shards_present(&self) -> Option<String> {
        let present = self.shards.iter().join(", ");
        (self.shard_count > 1).then(|| format!("{present} of {}", self.shard_count))
    }
}

impl Failure {
    /// The command that runs its smallest case again, quoted for a shell. One path is too little
    /// to take a crate for.
    fn replay(&self, dir: &Path) -> String {
        let path = dir.join(&self.folder).display().to_string();
        // Otherwise it would be read as a flag.
        let path = if path.starts_with('-') { format!("./{path}") } else { path };
        if path.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+:@,".contains(c)) {
            format!("indoubt replay {path}")
        } else {
            format!("indoubt replay '{}'", path.replace('\'', r"'\''"))
        }
    }
}

fn micros(seconds: f64) -> Micros {
    (seconds * 1e6) as Micros
}
