//! `run`: one trial under a random schedule or a given one.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use anyhow::Result;
use indoubt_checkers::Verdict;
use indoubt_nemesis::Span;

use crate::cli::Run;
use crate::folder::{self, Folder};
use crate::outcome::Outcome;
use crate::progress::Progress;
use crate::schedule::{Schedule, ScheduleFile, Selection};
use crate::system::System;
use crate::trial::{self, Tick};
use crate::workload::Overrides;

const TIME: Span = Span::millis(10_000);

pub fn run(options: &Run) -> Result<u8> {
    let (system, schedule) = plan(options)?;
    let system = Arc::new(system);
    trial::prepare_process()?;
    let folder = Folder::for_run(options.output.out.as_deref(), &system.name)?;
    folder.write_json(folder::SCHEDULE, &schedule)?;
    let progress = Progress::new(&title(&system, &schedule), schedule.time.0);
    let trial = trial::run(&system, &schedule, &folder.path, &|tick| show(&progress, tick))?;
    drop(progress);
    if trial.findings.verdict == Verdict::Fail {
        trial.keep_data(&system, &folder.path.join(folder::DATA))?;
    }
    let outcome = Outcome { findings: trial.findings };
    outcome.store(&folder)?;
    outcome.announce(Some(&folder), options.output.json)
}

fn plan(options: &Run) -> Result<(System, Schedule)> {
    let Run { subject, clients, accounts, rate, .. } = options;
    let overrides =
        Overrides { clients: *clients, accounts: *accounts, rate: *rate, ..Overrides::default() };
    if let Some(path) = &options.schedule {
        let file = ScheduleFile::read(path)?;
        let system = System::load(&subject.system, &file.vars(&subject.set))?;
        let mut schedule = file.resolve(&system, &overrides)?;
        schedule.seed = subject.seed.unwrap_or(schedule.seed);
        schedule.time = options.time.unwrap_or(schedule.time);
        return Ok((system, schedule));
    }
    let system = System::load(&subject.system, &subject.set)?;
    let selection = Selection::new(&system, subject.faults.as_deref())?;
    let seed = subject.seed.unwrap_or_else(fresh_seed);
    let mut schedule = Schedule::random(&system, selection, seed, options.time.unwrap_or(TIME));
    schedule.workload = overrides.apply(system.workload).map_err(anyhow::Error::msg)?;
    Ok((system, schedule))
}

/// Short enough to type again.
fn fresh_seed() -> u64 {
    RandomState::new().hash_one(0) % 1_000_000
}

fn title(system: &System, schedule: &Schedule) -> String {
    let names: Vec<&str> = schedule.selected.iter().map(|kind| kind.name()).collect();
    let faults = if names.is_empty() { "none".into() } else { names.join(", ") };
    format!(
        "Running {} for {} with seed {}; faults: {faults}",
        system.name, schedule.time, schedule.seed
    )
}

fn show(progress: &Progress, Tick { elapsed, doing, stats }: Tick) {
    let status = format!(
        "{:.0}s {doing}: {} committed, {} aborted, {} reads, {} faults",
        elapsed.as_secs_f64(),
        stats.committed,
        stats.aborted,
        stats.reads,
        stats.faults
    );
    progress.show(elapsed, status);
}
