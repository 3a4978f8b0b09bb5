//! The release gate: replays past failures, hunts with the time that is left, and passes only on
//! evidence. It fills a run's folder and prints nothing.

mod evidence;
pub mod regressions;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_checkers::{Findings, Gap, Grounds, Verdict};
use indoubt_reports::Round;
use indoubt_reports::gate::{Regression as Row, Standing, Summary};

use crate::hunt::{self, Options, Replayed, TrialResult, unconfirmed};
use crate::schedule::{Schedule, Unplayable};
use crate::store::folder::Folder;
use crate::store::outcome::Outcome;
use crate::system::System;
use crate::trial::interrupt;
pub use evidence::Requirement;
use evidence::Seen;
use regressions::{Regression, Subject};

/// A case may need some luck, so one that passes is played up to this often...
const ROUNDS: u32 = 3;
/// ...while less than one of so many parts of the budget is spent.
const ROUND_PARTS: u32 = 10;
/// The search leaves one of so many parts of its time for shrinking a late find.
const SHRINK_PARTS: u32 = 10;

pub struct Gate<'a> {
    pub subject: Subject<'a>,
    pub system: &'a Arc<System>,
    pub base: &'a Schedule,
    pub required: &'a [Requirement],
    pub regressions: &'a [Regression],
    /// Where a new failure goes.
    pub keep_in: Option<&'a Path>,
    pub began: Instant,
    pub budget: Duration,
    pub shrink: Duration,
    /// Is shown the hunt's status, or `None` during the replays.
    pub watch: &'a dyn Fn(Option<&hunt::Status>),
}

impl Gate<'_> {
    /// Leaves the trial that explains the verdict in `folder`, if any trial ended.
    pub fn decide(&self, folder: &Folder) -> Result<(Outcome, Summary)> {
        let mut summary = Summary::default();
        let mut doubted = Vec::new();
        let failure;
        (summary.regressions, failure) = self.replay(&mut doubted)?;
        let (mut outcome, first_round) = match failure {
            Some(done) => {
                let findings = done.findings.clone();
                done.save(folder)?;
                (Outcome::of_run(findings), None)
            }
            None => self.hunt(folder, &mut summary)?,
        };
        let findings = &mut outcome.findings;
        let mut grounds = Grounds::new(findings.verdict == Verdict::Fail);
        if !grounds.is_violated {
            summary
                .missing
                .extend(interrupt::is_requested().then(|| "the gate was interrupted".into()));
            let seen = Seen { findings, first_round, regressions: &summary.regressions };
            summary.missing.extend(seen.missing(self.base, self.required));
        }
        if !summary.missing.is_empty() {
            grounds.lack(Gap::Other, summary.missing.join("; "));
        }
        (findings.verdict, findings.reason) = grounds.verdict();
        findings.notes.retain(|note| !summary.missing.contains(note));
        findings.notes.extend(summary.sentences());
        findings.notes.extend(unconfirmed::save(doubted, &folder.path, "replay-"));
        for &requirement in self.required {
            match requirement {
                Requirement::Property(property) => summary.required.push(property),
                other => summary.also_required.push(other.name().into()),
            }
        }
        summary.budget_s = self.budget.as_secs_f64();
        summary.seconds = self.began.elapsed().as_secs_f64();
        outcome.gate = Some(serde_json::to_value(&summary)?);
        Ok((outcome, summary))
    }

    /// A row for each regression, and the first that failed.
    fn replay(&self, doubted: &mut Vec<TrialResult>) -> Result<(Vec<Row>, Option<TrialResult>)> {
        let (mut rows, mut playing) = (Vec::new(), Vec::new());
        for (index, regression) in self.regressions.iter().enumerate() {
            let (status, detail) = match &regression.schedule {
                Err(Unplayable::Gone(name)) => {
                    stale(regression, &format!("the system has no `{name}`"))
                }
                Err(Unplayable::Obstacle(obstacle)) => (Standing::NotChecked, obstacle.clone()),
                Ok(schedule) => {
                    playing.push((index, schedule));
                    (Standing::NotChecked, String::new())
                }
            };
            rows.push(Row::new(&regression.name, status, detail));
        }
        let (deadline, mut failure) = (self.began + self.budget, None);
        for round in 0..ROUNDS {
            let schedules: Vec<_> = playing.iter().map(|&(_, schedule)| schedule).collect();
            let tick = || (self.watch)(None);
            let results = hunt::replay(self.system, &schedules, deadline, &tick, doubted)?;
            for (&(index, _), result) in playing.iter().zip(results) {
                let (status, detail) = match result {
                    // It has passed before, and only a failure or no verdict outweighs that.
                    Replayed::Unreached if round > 0 => continue,
                    Replayed::Passed(reservations) if round > 0 && reservations.is_empty() => {
                        continue;
                    }
                    Replayed::Passed(reservations) => (Standing::Passed, reservations.join("; ")),
                    Replayed::Unreached => {
                        stale(&self.regressions[index], "the system no longer reaches its point")
                    }
                    Replayed::Unjudged(reason) => (Standing::NotChecked, reason),
                    Replayed::Unplayed => (Standing::NotChecked, "the gate ended first".into()),
                    Replayed::Failed(done) => {
                        let first = &done.findings.violations[0];
                        let detail = format!("{}: {}", first.property, first.message);
                        rows[index].is_shown = failure.is_none();
                        failure.get_or_insert(*done);
                        (Standing::Failed, detail)
                    }
                };
                (rows[index].status, rows[index].detail) = (status, detail);
            }
            playing.retain(|&(index, _)| rows[index].status == Standing::Passed);
            if failure.is_some()
                || interrupt::is_requested()
                || self.began.elapsed() > self.budget / ROUND_PARTS
            {
                break;
            }
        }
        Ok((rows, failure))
    }

    fn hunt(&self, folder: &Folder, summary: &mut Summary) -> Result<(Outcome, Option<Round>)> {
        let left = self.budget.saturating_sub(self.began.elapsed());
        let search = left - self.shrink.min(left / SHRINK_PARTS);
        let options = Options {
            limit: Some(left),
            uses_every_fault: true,
            ..Options::new(search, self.shrink)
        };
        let watch = |status: hunt::Status| (self.watch)(Some(&status));
        let hunted = match hunt::hunt(self.system, self.base, &options, &watch) {
            Err(_) if interrupt::is_requested() => {
                let findings =
                    Findings::new(&self.system.name, self.base.seed, &Grounds::default());
                return Ok((Outcome::of_run(findings), None));
            }
            hunted => hunted?,
        };
        let (schedule, first) = (hunted.trial.schedule.clone(), hunted.findings.violations.first());
        let broken = first.filter(|_| hunted.trial.failed()).map(|violation| violation.property);
        let first_round = hunted.summary.coverage.first_round;
        let mut outcome = hunted.save(folder)?;
        if let Some((dir, property)) = self.keep_in.zip(broken) {
            match regressions::save(dir, self.subject, &schedule, property) {
                Ok(path) => summary.saved = Some(path.to_string_lossy().into()),
                // The failure matters more than its file.
                Err(error) => {
                    let note =
                        format!("the case could not be saved in {}: {error:#}", dir.display());
                    outcome.findings.notes.push(note);
                }
            }
        }
        Ok((outcome, first_round))
    }
}

/// The variables that differ are the likeliest cause.
fn stale(regression: &Regression, why: &str) -> (Standing, String) {
    let detail = match &regression.other_vars[..] {
        [] => why.into(),
        others => format!("{why} (it was saved with {})", others.join(", ")),
    };
    (Standing::Stale, detail)
}
