//! `hunt`: short aimed trials until one fails, then the smallest case that replays.

use std::sync::Arc;

use anyhow::Result;

use super::announce;
use super::args::Hunt;
use super::progress::Progress;
use crate::hunt::{self, Options, Status};
use crate::schedule::Selection;
use crate::store::folder::Folder;
use crate::system::System;
use crate::trial;

pub fn hunt(options: &Hunt) -> Result<u8> {
    let subject = &options.subject;
    let system = Arc::new(System::load(&subject.system, &subject.set)?);
    let selection = Selection::new(&system, subject.faults.as_deref())?;
    let base = hunt::base(&system, selection, subject.seed());

    trial::prepare_process()?;
    let folder = Folder::for_run(options.output.out.as_deref(), &system.name)?;
    let title = format!("Hunting in {} for up to {} {}", system.name, options.budget, base.terms());
    let progress = Progress::new(&title, options.budget.0);
    let settings = Options {
        strategy: options.strategy,
        jobs: options.jobs.map(usize::from),
        interval: options.interval.map(|interval| interval.0),
        ..Options::new(options.budget.0, options.shrink.0)
    };
    let hunted = hunt::hunt(&system, &base, &settings, &|status| {
        progress.show(status.elapsed, doing(&status))
    })?;
    drop(progress);
    let mut outcome = hunted.save(&folder)?;
    outcome.store(&folder)?;
    announce::outcome(&outcome, Some(&folder.path), Some(&folder), options.output.json)
}

pub fn doing(Status { left, shrinking, trials, coverage, .. }: &Status) -> String {
    let (tried, all) = (coverage.tried, coverage.tried + coverage.untried);
    let doing = match (shrinking, all) {
        (true, _) => "found a failure, shrinking it".into(),
        (false, 0) => "nothing found yet".into(),
        (false, _) => format!("{tried} of {all} pairs of point and fault tried"),
    };
    format!("{trials} trials, {doing}, {:.0}s left", left.as_secs_f64())
}
