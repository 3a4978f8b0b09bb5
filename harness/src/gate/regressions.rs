//! The folder of past failures: reading each against the gate's system, and adding a new one.
//! Saved variables are never applied, since one of them may be what switched the bug on.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};
use indoubt_checkers::Property;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::schedule::{Schedule, ScheduleFile, Unplayable};
use crate::store::folder;
use crate::system::System;
use crate::system::workload::Overrides;
use crate::workload;

const DEEPEST_FOLDER: usize = 8;
/// How many different files may want one name.
const MOST_NAMESAKES: u32 = 100;

pub struct Regression {
    /// Its path inside the folder.
    pub name: String,
    pub schedule: Result<Schedule, Unplayable>,
    /// The saved variables that have another value in this gate, as `KEY=VALUE`.
    pub other_vars: Vec<String>,
}

/// The system as the user named it, and the variables that they set.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub system: &'a str,
    pub set: &'a [(String, String)],
}

/// In order of name. A folder that does not exist has none, and a damaged file is an error.
pub fn read(dir: &Path, system: &System) -> Result<Vec<Regression>> {
    let mut paths = Vec::new();
    if !dir.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        find(dir, 0, &mut paths)?;
    }
    paths.sort();
    let read = |path: &PathBuf| {
        let file = ScheduleFile::read(path)?;
        let schedule = match file.unplayable(system) {
            Some(unplayable) => Err(unplayable),
            None => Ok(file.resolve(system, &Overrides::default(), workload::check)?),
        };
        let saved = file.vars(&[]).into_iter();
        let others = saved.filter(|(key, value)| system.vars.get(key) != Some(value));
        Ok(Regression {
            name: path.strip_prefix(dir)?.to_string_lossy().into(),
            schedule,
            other_vars: others.map(|(key, value)| format!("{key}={value}")).collect(),
        })
    };
    paths.iter().map(read).collect()
}

fn find(dir: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if depth > DEEPEST_FOLDER {
        bail!("{} lies more than {DEEPEST_FOLDER} folders deep in --regressions", dir.display());
    }
    // The other JSON files in a run's folder are no schedules.
    let is_run = [folder::SCHEDULE, folder::RESULT].iter().all(|name| dir.join(name).is_file());
    if is_run && depth > 0 {
        found.push(dir.join(folder::SCHEDULE));
        return Ok(());
    }
    let is_of_run = |name: &OsStr| {
        let own = [folder::RESULT, folder::DATA, folder::FAILURE, folder::UNCONFIRMED];
        is_run && own.iter().any(|own| name == *own)
    };
    let context = || format!("cannot read the folder {}", dir.display());
    for entry in fs::read_dir(dir).with_context(context)? {
        let entry = entry.with_context(context)?;
        let path = entry.path();
        if entry.file_name().as_encoded_bytes().starts_with(b".") || is_of_run(&entry.file_name()) {
            continue;
        } else if path.is_dir() {
            find(&path, depth + 1, found)?;
        } else if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json")) {
            found.push(path);
        }
    }
    Ok(())
}

/// Adds a failure under a name that its steps decide, unless it is there already. Gives its path.
pub fn save(
    dir: &Path,
    subject: Subject,
    schedule: &Schedule,
    property: Property,
) -> Result<PathBuf> {
    let case = portable(subject, schedule)?;
    let steps = identity(case.clone());
    let digest = Sha256::digest(steps.to_string());
    let digest: String = digest[..4].iter().map(|byte| format!("{byte:02x}")).collect();
    let fault = schedule.faults.first().map_or("calm", |fault| fault.kind.name());

    fs::create_dir_all(dir)?;
    let mut draft =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(dir)?;
    writeln!(draft, "{case:#}")?;
    for number in 1..=MOST_NAMESAKES {
        let suffix = if number == 1 { String::new() } else { format!("-{number}") };
        let path = dir.join(format!("{property}-{fault}-{digest}{suffix}.json"));
        match draft.persist_noclobber(&path) {
            Ok(_) => return Ok(path),
            Err(refusal) if refusal.error.kind() == ErrorKind::AlreadyExists => {
                draft = refusal.file
            }
            Err(refusal) => return Err(refusal.error.into()),
        }
        let present = fs::read(&path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        if present.map(identity).as_ref() == Some(&steps) {
            return Ok(path);
        }
    }
    bail!("{MOST_NAMESAKES} other files have its name")
}

/// The schedule without what belongs to this machine. The system and the variables that were set
/// stay if they can, for `replay` and for the reader.
fn portable(subject: Subject, schedule: &Schedule) -> Result<Value> {
    let mut schedule = schedule.clone();
    let was_set = |key: &String| subject.set.iter().any(|(set, _)| set == key);
    schedule.vars.retain(|key, value| was_set(key) && !value.contains('/'));
    schedule.system = subject.system.into();
    let mut case = serde_json::to_value(&schedule)?;
    let leads_down = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    if let (false, Some(fields)) =
        (Path::new(subject.system).components().all(leads_down), case.as_object_mut())
    {
        fields.remove("system");
    }
    Ok(case)
}

/// What makes two files one case. The seed decides the load only where there is no script.
fn identity(mut case: Value) -> Value {
    let is_script = case.get("operations").is_some();
    if let Some(fields) = case.as_object_mut() {
        fields.retain(|key, _| !(key == "system" || key == "vars" || (is_script && key == "seed")));
    }
    case
}
