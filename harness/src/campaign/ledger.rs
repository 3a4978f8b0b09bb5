//! All that a campaign has learnt, as `campaign.json`. It is replaced whole, so a kill leaves the
//! old one or the new one.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Result, bail};
use indoubt_checkers::{FORMAT, Verdict};
use indoubt_nemesis::FaultKind;
use indoubt_reports::{Round, campaign};
use serde::{Deserialize, Serialize};

use super::cases;
use super::failure::{self, Failure};
use super::plan::Terms;
use super::slice::Ending;
use crate::hunt::add_counts;
use crate::store::folder::LEDGER;
use crate::store::source::Source;

/// A test is given up when so many slices running have ended without a verdict.
const MOST_UNJUDGED: u32 = 2;
const MOST_NOTES: usize = 20;

#[derive(Serialize, Deserialize)]
pub struct Ledger {
    format: u32,
    pub name: String,
    pub plan: Terms,
    pub shard_count: u32,
    /// Those whose work is in here: one, except after a merge.
    pub shards: BTreeMap<u32, Clock>,
    /// By their places in the plan.
    pub tests: BTreeMap<usize, Test>,
    pub failures: Vec<Failure>,
    /// The test whose slice is under way.
    pub in_flight: Option<usize>,
    /// It was put together from shards, and cannot be resumed.
    pub is_merged: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Clock {
    pub seed: u64,
    pub time_s: f64,
    pub spent_s: f64,
    /// How many slices have been begun.
    pub slices: u64,
    pub is_finished: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Test {
    /// Its verdict and reason are filled in only when it is shown.
    pub row: campaign::Test,
    /// How many of its slices have ended with a verdict, and with a pass.
    pub slices: u32,
    pub passes: u32,
    #[serde(rename = "strikes")]
    unjudged: u32,
    /// A stop cast doubt on the failure that its last slice found.
    pub is_owed_a_turn: bool,
    pub asked: BTreeSet<FaultKind>,
    /// Why no pass can count, whatever else is seen.
    pub spoilt: Option<String>,
    /// Why its last slice was no pass.
    pub lack: Option<String>,
}

impl Ledger {
    pub fn new(name: &str, plan: &Terms, shard_count: u32) -> Self {
        let (shards, tests, failures) = Default::default();
        Self {
            format: FORMAT,
            name: name.into(),
            plan: plan.clone(),
            shard_count,
            shards,
            tests,
            failures,
            in_flight: None,
            is_merged: false,
        }
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let source = Source::read(&folder.join(LEDGER))?;
        let ledger: Self = source.stored()?;
        let is_sound = ledger.tests.keys().all(|&test| test < ledger.plan.tests.len())
            && ledger.in_flight.is_none_or(|test| ledger.tests.contains_key(&test))
            && ledger.shards.keys().all(|shard| (1..=ledger.shard_count).contains(shard))
            && ledger.shard_count <= super::shard::MOST_SHARDS as u32
            && ledger.failures.iter().all(|failure| cases::is_name(&failure.row.folder));
        if !is_sound {
            bail!("{} is damaged: it names a test, shard or folder that cannot be", source.name);
        }
        Ok(ledger)
    }

    /// Where the failure of the slice under way would be kept.
    pub fn case_in_flight(&self) -> Option<String> {
        let (&shard, clock) = self.shards.first_key_value()?;
        Some(cases::name(&self.plan.tests[self.in_flight?].name(), shard, clock.slices))
    }

    /// Takes in another shard of the same plan.
    pub fn merge(&mut self, other: Self) {
        self.shards.extend(other.shards);
        for (index, test) in other.tests {
            self.tests.entry(index).or_default().merge(test);
        }
        other.failures.into_iter().for_each(|failure| failure::group(&mut self.failures, failure));
    }
}

impl Test {
    pub fn is_given_up(&self) -> bool {
        self.unjudged >= MOST_UNJUDGED
    }

    pub fn hear(&mut self, ending: Ending) {
        let mut slice = Self { slices: 1, asked: ending.asked, ..Self::default() };
        let row = &mut slice.row;
        (row.held, row.notes, row.points) = (ending.held, ending.notes, ending.points);
        row.first_round = ending.first_round;
        slice.passes = u32::from(ending.verdict == Verdict::Pass);
        slice.spoilt = ending.reason.clone().filter(|_| ending.is_spoilt);
        slice.lack = ending.reason;
        // A system that cannot be judged will be no different in an hour.
        self.unjudged = if slice.spoilt.is_some() { self.unjudged + 1 } else { 0 };
        self.merge(slice);
    }

    /// Takes a slice that ended without a verdict.
    pub fn count_no_verdict(&mut self, cause: String) {
        self.unjudged += 1;
        let first_line = cause.lines().next().unwrap_or_default();
        self.note(format!("some trials gave no verdict: {first_line}"));
        if self.is_given_up() {
            self.spoilt = Some(cause.clone());
        }
        self.lack = Some(cause);
    }

    fn note(&mut self, note: String) {
        if self.row.notes.len() < MOST_NOTES && !self.row.notes.contains(&note) {
            self.row.notes.push(note);
        }
    }

    fn merge(&mut self, other: Self) {
        (self.slices, self.passes) = (self.slices + other.slices, self.passes + other.passes);
        self.asked.extend(other.asked);
        self.spoilt = self.spoilt.take().or(other.spoilt);
        self.lack = other.lack.or(self.lack.take());
        let row = &mut self.row;
        (row.seconds, row.trials) =
            (row.seconds + other.row.seconds, row.trials + other.row.trials);
        add_counts(&mut row.stats, &other.row.stats, &Default::default());
        row.held.extend(other.row.held);
        row.first_round =
            row.first_round.into_iter().chain(other.row.first_round).reduce(Round::max);
        for (point, faults) in other.row.points {
            let known = row.points.entry(point).or_default();
            for (fault, trials) in faults {
                *known.entry(fault).or_default() += trials;
            }
        }
        other.row.notes.into_iter().for_each(|note| self.note(note));
    }
}
