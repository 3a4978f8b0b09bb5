//! A run's output folder. It never overwrites or deletes a file that indoubt did not write.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, bail};
use nix::fcntl::OFlag;
use serde::Serialize;

use super::tree;

pub const HISTORY: &str = "history.jsonl";
pub const SCHEDULE: &str = "schedule.json";
pub const RESULT: &str = "result.json";
pub const REPORT: &str = "report.html";
pub const GATE_SUMMARY: &str = "gate.md";
/// Marks a campaign's folder.
pub const LEDGER: &str = "campaign.json";
/// In the folder of a campaign's failure. It also marks the folder as one that may be deleted.
pub const FAILURE: &str = "failure.json";
pub const LOGS: &str = "logs";
pub const DATA: &str = "data";
/// Holds a run's folder for each trial that failed and did not reproduce.
pub const UNCONFIRMED: &str = "unconfirmed";
/// Says that the names of a run's files are ours here. It is locked while the folder is in use.
const MARKER: &str = ".indoubt";
pub const DEFAULT_PARENT: &str = "indoubt-out";

pub struct Folder {
    pub path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Takes the folder that was asked for, emptied of an earlier run, or else makes a new one.
    pub fn for_run(asked: Option<&Path>, system: &str) -> Result<Self> {
        let path = match asked {
            Some(path) => path.into(),
            None => fresh(system)
                .with_context(|| format!("cannot make a folder under {DEFAULT_PARENT}"))?,
        };
        let folder = Self::claim(&path)?;
        if let Some(name) =
            [LOGS, DATA, UNCONFIRMED].into_iter().find(|name| folder.is_a_strangers(name))
        {
            return Err(clash(&path, name));
        }
        folder.remove(ours())?;
        Ok(folder)
    }

    /// Takes a folder for the report of a history that lies at `source`.
    pub fn for_report(path: &Path, source: &Path) -> Result<Self> {
        let own = path.join(HISTORY);
        if own.exists() && !tree::is_same(&own, source) && !tree::is_same(path, source) {
            bail!("{} holds another run; give --out another folder", path.display());
        }
        Self::claim(path)
    }

    /// A user's own folder may have one of these names, beside the files of an earlier run.
    fn is_a_strangers(&self, name: &str) -> bool {
        let path = self.path.join(name);
        let Some(mut entries) = fs::read_dir(&path).ok().filter(|_| tree::is_folder(&path)) else {
            return tree::exists(&path);
        };
        if name == UNCONFIRMED {
            return entries.any(|entry| !entry.is_ok_and(|entry| is_marked(&entry.path())));
        } else if name == LOGS {
            let is_log = |name: String| name.ends_with(".log") || name.ends_with(".log.1");
            let mut names =
                entries.flatten().map(|entry| entry.file_name().to_string_lossy().into());
            return names.any(|name| !is_log(name) || !self.path.join(HISTORY).exists());
        }
        // Each node's data is kept under the name of its log.
        let has_log = |entry: fs::DirEntry| {
            self.path.join(LOGS).join(format!("{}.log", entry.file_name().display())).exists()
        };
        entries.any(|entry| !entry.is_ok_and(has_log))
    }

    /// Takes a folder, leaving what is in it.
    pub fn claim(path: &Path) -> Result<Self> {
        let shown = path.display();
        fs::create_dir_all(path).with_context(|| format!("cannot make the folder {shown}"))?;
        let taken = first_taken(path, ours());
        if holds_campaign(path) {
            bail!("{shown} holds a campaign; give --out another folder");
        } else if let (false, Some(name)) = (is_marked(path), taken) {
            return Err(clash(path, name));
        }
        Self::reclaim(path)
    }

    /// Takes a folder that is known to be a run's, although a copy may have lost its marker.
    pub fn reclaim(path: &Path) -> Result<Self> {
        let shown = path.display();
        let lock = File::options()
            .create(true)
            .append(true)
            .custom_flags(OFlag::O_NOFOLLOW.bits())
            .open(path.join(MARKER));
        let lock = lock.with_context(|| format!("cannot write in {shown}"))?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another indoubt is writing to {shown}; give --out another folder");
        }
        Ok(Self { path: path.into(), _lock: lock })
    }

    /// Removes the files and folders of these names that an earlier run left.
    pub fn remove<'a>(&self, names: impl Iterator<Item = &'a str>) -> Result<()> {
        names.map(|name| self.path.join(name)).try_for_each(|path| {
            tree::remove(&path).with_context(|| format!("cannot replace {}", path.display()))
        })
    }

    /// A reader sees the old file or the new one, never a part.
    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.replace(name, value, |_| Ok(()))
    }

    /// The same, and so does a reader after the machine has lost power.
    pub fn write_json_durably(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.replace(name, value, File::sync_all)
    }

    fn replace(
        &self,
        name: &str,
        value: &impl Serialize,
        sync: impl Fn(&File) -> io::Result<()>,
    ) -> Result<()> {
        let (path, draft) = (self.path.join(name), self.path.join(format!(".{name}.new")));
        let text = serde_json::to_string_pretty(value)? + "\n";
        let write = || {
            tree::remove(&draft)?;
            let mut file = File::create_new(&draft)?;
            file.write_all(text.as_bytes())?;
            sync(&file)?;
            fs::rename(&draft, &path)?;
            sync(&File::open(&self.path)?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}

pub fn holds_campaign(folder: &Path) -> bool {
    folder.join(LEDGER).exists()
}

/// Whether indoubt has taken this folder before.
pub fn is_marked(folder: &Path) -> bool {
    folder.join(MARKER).is_file()
}

pub fn first_taken<'a>(folder: &Path, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    names.into_iter().find(|name| tree::exists(&folder.join(name)))
}

pub fn clash(folder: &Path, name: &str) -> Error {
    anyhow!(
        "{} already holds a `{name}` that indoubt did not write; give --out another folder",
        folder.display()
    )
}

/// The start of a name, fit to be a file's.
pub fn plain(name: &str) -> String {
    name.chars().take(40).map(|c| if c.is_alphanumeric() { c } else { '-' }).collect()
}

/// Every name that a run may write.
fn ours() -> impl Iterator<Item = &'static str> {
    let own = [HISTORY, SCHEDULE, RESULT, GATE_SUMMARY, LOGS, DATA, UNCONFIRMED];
    own.into_iter().chain(indoubt_reports::FILES)
}

/// Makes `indoubt-out/SYSTEM-N` with the next number.
fn fresh(system: &str) -> io::Result<PathBuf> {
    let stem = plain(system) + "-";
    fs::create_dir_all(DEFAULT_PARENT)?;
    let number =
        |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix(&stem)?.parse::<u32>().ok();
    let mut last =
        u64::from(fs::read_dir(DEFAULT_PARENT)?.flatten().filter_map(number).max().unwrap_or(0));
    loop {
        last += 1;
        let path = Path::new(DEFAULT_PARENT).join(format!("{stem}{last}"));
        match fs::create_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            made => return made.map(|()| path),
        }
    }
}
