//! One slice of a campaign's time: a hunt or one long busy run, in a process of its own, so that
//! nothing it meets can hang or swell the campaign. This is that process's side.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indoubt_checkers::{self as checkers, Property, Stats, Verdict};
use indoubt_nemesis::FaultKind;
use indoubt_reports::Round;
use serde::{Deserialize, Serialize};

use super::cases::{FIRST, LOCK, SHRUNK};
use super::failure::Failure;
use super::plan::Test;
use crate::hunt::{self, Case, HuntResult, Options, Status, Strategy, TrialResult};
use crate::schedule::Selection;
use crate::store::folder::{self, Folder};
use crate::store::outcome::{EXIT_INCONCLUSIVE, Outcome};
use crate::store::tree;
use crate::system::System;
use crate::trial;
use crate::trial::interrupt;

/// The argument with which this program is run again as a slice.
pub const SLICE_ARGUMENT: &str = "__slice";
const PROGRESS_GAP: Duration = Duration::from_millis(200);

/// The first line of its input. A second line asks it to wind up, and the end of input kills it.
#[derive(Serialize, Deserialize)]
pub struct SliceRequest {
    pub subject: String,
    pub test: Test,
    pub seed: u64,
    pub length: Duration,
    pub is_busy_run: bool,
    pub shrink: Duration,
    /// Where it leaves a failure.
    pub work: PathBuf,
    /// The campaign's folder, and the shard's number.
    pub folder: PathBuf,
    pub shard: u32,
}

/// One line of its output.
#[derive(Serialize, Deserialize)]
pub enum SliceEvent {
    /// The counts since it began.
    Progress(u64, Box<Stats>),
    /// A failure is in the folder, and is now being shrunk.
    Found,
    Ended(Ending),
    /// There is no verdict, for this cause.
    Broke(String),
}

#[derive(Serialize, Deserialize)]
pub struct Ending {
    pub verdict: Verdict,
    pub reason: Option<String>,
    /// More time would not have made it conclusive.
    pub is_spoilt: bool,
    pub held: BTreeSet<Property>,
    /// The faults that it could use.
    pub asked: BTreeSet<FaultKind>,
    pub notes: Vec<String>,
    pub points: BTreeMap<String, BTreeMap<String, u64>>,
    pub first_round: Option<Round>,
}

pub fn serve() -> Result<u8> {
    let request = io::stdin().lines().next().context("a slice needs its request")??;
    std::thread::spawn(|| {
        io::stdin().lines().map_while(Result::ok).for_each(|_| interrupt::request());
        std::process::exit(EXIT_INCONCLUSIVE.into());
    });
    let ending = run(&serde_json::from_str(&request)?);
    tell(&ending.map_or_else(|error| SliceEvent::Broke(format!("{error:#}")), SliceEvent::Ended));
    Ok(0)
}

fn run(request: &SliceRequest) -> Result<Ending> {
    let lock = File::open(request.work.join(LOCK))?;
    lock.lock()?;
    let system = Arc::new(System::load(&request.subject, &request.test.set)?);
    let base =
        hunt::base(&system, Selection::new(&system, request.test.faults.as_deref())?, request.seed);
    trial::prepare_process()?;
    let mut options = Options::new(request.length, request.shrink);
    if request.is_busy_run {
        // The smallest budget sees just one trial through.
        (options.strategy, options.budget) = (Strategy::Timer, Duration::ZERO);
        options.run_length = Some(request.length);
    }

    let last_told = Cell::new(Instant::now());
    let watch = |status: Status| {
        if let Some(done) = status.found {
            // An error can wait: writing the shrunk case will meet it again, and report it.
            let _ = keep_unshrunk(&system, done, &request.work);
            tell(&SliceEvent::Found);
        }
        if status.is_last || last_told.get().elapsed() >= PROGRESS_GAP {
            last_told.set(Instant::now());
            tell(&SliceEvent::Progress(status.trials, Box::new(status.stats.clone())));
        }
    };
    let mut hunted = hunt::hunt(&system, &base, &options, &watch)?;
    let (doubted, prefix) =
        (std::mem::take(&mut hunted.unconfirmed), format!("{}-", request.shard));
    let kept = hunt::unconfirmed::save(doubted, &request.folder, &prefix);
    let HuntResult { trial: done, findings, summary, .. } = &hunted;
    let held = findings.properties.iter().filter(|(_, status)| **status == checkers::Status::Held);
    let ending = Ending {
        verdict: findings.verdict,
        reason: findings.reason.clone(),
        is_spoilt: summary.is_spoilt,
        held: held.map(|(property, _)| *property).collect(),
        asked: base.selected.iter().copied().collect(),
        notes: [kept, summary.notes.clone()].concat(),
        first_round: summary.coverage.first_round,
        points: serde_json::from_value(serde_json::to_value(&summary.coverage.points)?)?,
    };
    if let Some(case) = &summary.case {
        let failure = Failure::new(&system, &done.schedule, findings, case);
        leave(&request.work, SHRUNK, &failure, |folder| hunted.save(folder))?;
    }
    Ok(ending)
}

/// So that a failure outlives a kill that comes while it is being shrunk.
fn keep_unshrunk(system: &System, done: &TrialResult, work: &Path) -> Result<()> {
    let (_, files) = done.files.as_ref().context("a failed trial has no files")?;
    let failure = Failure::new(system, &done.schedule, &done.findings, &Case::of(done));
    leave(work, FIRST, &failure, |folder| {
        for name in [folder::HISTORY, folder::LOGS] {
            tree::copy(&files.path().join(name), &folder.path.join(name))?;
        }
        folder.write_json(folder::SCHEDULE, &done.schedule)?;
        let mut findings = done.findings.clone();
        findings.notes.push("the campaign was stopped before this case had been shrunk".into());
        Ok(Outcome::of_run(findings))
    })
}

/// A case gets its name only when it is whole.
fn leave(
    work: &Path,
    name: &str,
    failure: &Failure,
    fill: impl FnOnce(&Folder) -> Result<Outcome>,
) -> Result<()> {
    let draft = work.join("draft");
    tree::remove(&draft)?;
    let folder = Folder::claim(&draft)?;
    folder.write_json(folder::RESULT, &fill(&folder)?)?;
    folder.write_json(folder::FAILURE, failure)?;
    Ok(fs::rename(&folder.path, work.join(name))?)
}

fn tell(event: &SliceEvent) {
    // If the campaign has gone, the end of our input stops this process.
    let _ = writeln!(io::stdout(), "{}", serde_json::to_string(event).unwrap_or_default());
}
