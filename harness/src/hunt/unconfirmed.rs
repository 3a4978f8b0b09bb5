//! Keeps the trials that failed and then could not be believed, each as a run's folder. They are
//! no verdict, but a rare race may leave no other trace.

use std::path::Path;

use anyhow::Result;

use super::TrialResult;
use crate::store::folder::{Folder, UNCONFIRMED};
use crate::store::outcome::Outcome;
use crate::store::tree;

/// In one result's folder.
pub const MOST_KEPT: usize = 5;

/// Moves them into the folder of a result, under numbers that follow `prefix`. Gives the notes that
/// point to them.
pub fn save(trials: Vec<TrialResult>, result: &Path, prefix: &str) -> Vec<String> {
    let names = (1..=MOST_KEPT).map(|number| format!("{UNCONFIRMED}/{prefix}{number}"));
    let free = names.filter(|name| !tree::exists(&result.join(name)));
    let save = |(trial, name): (TrialResult, String)| {
        let broke = trial.first_broken().map_or("nothing", |property| property.name());
        let doubt = match trial.was_delayed_unasked() {
            true => "under a delay that was not selected",
            false => "and did not reproduce",
        };
        let fate = match store(trial, &result.join(&name)) {
            Ok(()) => format!("is kept in `{name}`, beside this result"),
            Err(error) => format!("could not be kept: {error:#}"),
        };
        format!("a trial that broke `{broke}` {doubt} {fate}")
    };
    trials.into_iter().zip(free).map(save).collect()
}

fn store(trial: TrialResult, path: &Path) -> Result<()> {
    let (folder, findings) = (Folder::claim(path)?, trial.findings.clone());
    trial.save(&folder)?;
    Outcome::of_run(findings).store(&folder)
}
