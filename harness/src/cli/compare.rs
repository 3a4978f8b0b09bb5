//! `compare`: loads the systems, has each measured in turn, and writes the tables and plots.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use indoubt_checkers::FORMAT;
use indoubt_nemesis::unknown;
use indoubt_reports::comparison::{Comparison, FILES};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::announce;
use super::args::Compare;
use super::progress::{remark, say};
use crate::compare::{Compared, RUNS, TIMES, Terms};
use crate::schedule::fresh_seed;
use crate::store::folder::{self, Folder};
use crate::store::outcome::EXIT_INCONCLUSIVE;
use crate::store::source::Source;
use crate::store::tree;
use crate::system::System;
use crate::trial;
use crate::trial::interrupt;

/// The content of `result.json`.
#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    /// Whether every system was measured.
    complete: bool,
    comparison: Comparison,
}

pub fn compare(Compare { systems: subjects, time, seed, set, output }: &Compare) -> Result<u8> {
    let [shortest, longest] = TIMES;
    if !(shortest..=longest).contains(time) {
        bail!("--time must be from {shortest} to {longest}, not {time}");
    }
    let systems = load(subjects, set)?;
    let terms = Terms::new(&systems, seed.unwrap_or_else(fresh_seed), *time);
    trial::prepare_process()?;
    let folder = take_folder(output.out.as_deref())?;
    let mut stored = Stored { format: FORMAT, complete: false, comparison: terms.comparison() };
    folder.write_json(folder::RESULT, &stored)?;

    for (number, (system, subject)) in (1..).zip(systems.iter().zip(subjects)) {
        let is_unique = systems.iter().filter(|other| other.name == system.name).count() == 1;
        let name = if is_unique { &system.name } else { subject };
        let begin = |stage: &str| remark(&format!("[{number}/{}] {name}: {stage}", systems.len()));
        let measured = Compared { system, number, terms, out: &folder.path }.measure(&begin);
        if interrupt::is_requested() {
            remark(&format!("Interrupted: {name} and any systems after it are left out."));
            break;
        }
        let mut measured = measured?;
        measured.name = name.clone();
        stored.comparison.systems.push(measured);
        stored.complete = number == systems.len();
        folder.write_json(folder::RESULT, &stored)?;
    }
    // It goes only if every run passed, and so left it empty.
    let _ = fs::remove_dir(folder.path.join(RUNS));
    present(&stored, &folder, output.json)
}

/// Draws a stored comparison again. Its page links to its runs, so it stays in its folder.
pub fn redraw(dir: &Path, out: Option<&Path>, json: bool) -> Result<u8> {
    if out.is_some_and(|out| !tree::is_same(out, dir)) {
        bail!(
            "{} holds a comparison, which is drawn in its own folder; leave --out off",
            dir.display()
        );
    }
    let stored = Source::read(&dir.join(folder::RESULT))?.stored()?;
    present(&stored, &Folder::reclaim(dir)?, json)
}

fn present(stored: &Stored, folder: &Folder, json: bool) -> Result<u8> {
    stored.comparison.write(&folder.path)?;
    if json {
        say(&serde_json::to_string_pretty(stored)?);
    } else {
        say(&stored.comparison.summary(&folder.path));
        announce::page(folder);
    }
    Ok(if stored.complete { 0 } else { EXIT_INCONCLUSIVE })
}

/// Gives each system those of the variables that it has.
fn load(subjects: &[String], set: &[(String, String)]) -> Result<Vec<Arc<System>>> {
    let load = |subject: &String| {
        let own = match System::load(subject, &[]) {
            Ok(plain) => set.iter().filter(|it| plain.vars.contains_key(&it.0)).cloned().collect(),
            // It may load only once a variable is set.
            Err(_) => set.to_vec(),
        };
        System::load(subject, &own).map(Arc::new)
    };
    let systems = subjects.iter().map(load).collect::<Result<Vec<_>>>()?;
    let known = || systems.iter().flat_map(|system| system.vars.keys());
    if let Some((key, _)) = set.iter().find(|(key, _)| known().all(|known| known != key)) {
        let known: BTreeSet<_> = known().collect();
        bail!("--set fits none of these systems: {}", unknown("variable", key, known));
    }
    Ok(systems)
}

/// Whether the folder holds a comparison.
pub fn is_in(dir: &Path) -> bool {
    let result = Source::read(&dir.join(folder::RESULT)).ok();
    let result = result.and_then(|source| serde_json::from_str::<Value>(&source.text).ok());
    result.is_some_and(|result| result.get("comparison").is_some())
}

/// The names that only a comparison writes are replaced only where an earlier one wrote them.
fn take_folder(asked: Option<&Path>) -> Result<Folder> {
    let names = || FILES.into_iter().filter(|name| *name != folder::REPORT).chain([RUNS]);
    if let Some(path) = asked {
        let taken = match is_in(path) {
            false => folder::first_taken(path, names()),
            true => has_strangers(&path.join(RUNS)).then_some(RUNS),
        };
        if let Some(name) = taken {
            return Err(folder::clash(path, name));
        }
    }
    let folder = Folder::for_run(asked, "compare")?;
    folder.remove(names())?;
    Ok(folder)
}

/// Whether anything but the folders of runs lies there.
fn has_strangers(runs: &Path) -> bool {
    match fs::read_dir(runs) {
        Ok(mut entries) => {
            entries.any(|entry| !entry.is_ok_and(|it| folder::is_marked(&it.path())))
        }
        Err(_) => tree::exists(runs),
    }
}
