//! `run` and `replay`: one trial, under a random schedule or a given one.

use std::sync::Arc;

use anyhow::{Result, bail};
use indoubt_checkers::Stats;

use super::announce;
use super::args::{Output, Replay, Run};
use super::progress::Progress;
use crate::cluster::Tick;
use crate::schedule::{DEFAULT_TIME, Schedule, ScheduleFile, Selection};
use crate::store::folder::{self, Folder};
use crate::store::outcome::Outcome;
use crate::system::System;
use crate::system::workload::Overrides;
use crate::trial::{self, Observer, interrupt};
use crate::workload;

pub fn run(options: &Run) -> Result<u8> {
    let (system, schedule) = plan(options)?;
    play(system, &schedule, &options.output)
}

pub fn replay(Replay { dir, set, system, output }: &Replay) -> Result<u8> {
    let path = if dir.is_dir() { dir.join(folder::SCHEDULE) } else { dir.clone() };
    let file = ScheduleFile::read(&path)?;
    let old_schedule =
        output.out.as_ref().and_then(|out| out.join(folder::SCHEDULE).canonicalize().ok());
    if old_schedule == Some(path.canonicalize()?) {
        bail!("--out would replace the very run that is replayed; give another folder");
    }
    let Some(system) = system.as_deref().or(file.system()) else {
        bail!("{} names no system; give one with --system", path.display());
    };
    let system = System::load(system, &file.vars(set))?;
    let schedule = file.resolve(&system, &Overrides::default(), workload::check)?;
    play(system, &schedule, output)
}

fn play(system: System, schedule: &Schedule, output: &Output) -> Result<u8> {
    let system = Arc::new(system);
    trial::prepare_process()?;
    let folder = Folder::for_run(output.out.as_deref(), &system.name)?;
    let length = if schedule.operations.is_empty() {
        format!("for {}", schedule.time)
    } else {
        "on a script".into()
    };
    let title = format!("Running {} {length} {}", system.name, schedule.terms());
    let progress = Progress::new(&title, schedule.time.0);
    let observer = Observer { tick: &|tick| show(&progress, tick), started: &|| {}, abandon: None };
    let attempt = |schedule: &Schedule| {
        folder.write_json(folder::SCHEDULE, schedule)?;
        trial::run(&system, schedule, &folder.path, &observer)
    };
    // Syncs make a better story, but some programs cannot work under the disk layer's filter.
    let is_optional = schedule.may_watch_syncs && !schedule.needs_disk_layer();
    let watched = is_optional.then(|| attempt(&Schedule { watch_syncs: true, ..schedule.clone() }));
    let trial = match watched {
        Some(Ok(trial)) if trial.findings.stats.committed > 0 || interrupt::is_requested() => trial,
        _ => attempt(schedule)?,
    };
    drop(progress);
    trial.keep_evidence(&folder.path)?;
    let mut outcome = Outcome::of_run(trial.findings);
    outcome.store(&folder)?;
    announce::outcome(&outcome, Some(&folder.path), Some(&folder), output.json)
}

fn plan(options: &Run) -> Result<(System, Schedule)> {
    let Run { subject, clients, accounts, rate, .. } = options;
    let overrides =
        Overrides { clients: *clients, accounts: *accounts, rate: *rate, ..Overrides::default() };
    if let Some(path) = &options.schedule {
        let file = ScheduleFile::read(path)?;
        let system = System::load(&subject.system, &file.vars(&subject.set))?;
        let mut schedule = file.resolve(&system, &overrides, workload::check)?;
        schedule.seed = subject.seed.unwrap_or(schedule.seed);
        schedule.time = options.time.unwrap_or(schedule.time);
        return Ok((system, schedule));
    }
    let system = System::load(&subject.system, &subject.set)?;
    let selection = Selection::new(&system, subject.faults.as_deref())?;
    let seed = subject.seed();
    let mut schedule =
        Schedule::calm(&system, selection, seed, options.time.unwrap_or(DEFAULT_TIME));
    schedule.workload = overrides.apply(system.workload).map_err(anyhow::Error::msg)?;
    schedule.draw_faults(&system, |scope| scope.gap = options.interval.map(|gap| gap.0));
    schedule.paced = options.interval.is_none() && !schedule.faults.is_empty();
    Ok((system, schedule))
}

fn show(progress: &Progress, Tick { elapsed, doing, stats }: Tick) {
    let Stats { committed, aborted, reads, faults, .. } = stats;
    let counts =
        format!("{committed} committed, {aborted} aborted, {reads} reads, {faults} faults");
    progress.show(elapsed, format!("{:.0}s {doing}: {counts}", elapsed.as_secs_f64()));
}
