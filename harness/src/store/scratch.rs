//! Temporary folders. One that a killed indoubt leaves behind is removed by a later one.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tempfile::TempDir;

const PREFIX: &str = "indoubt-";
/// Locked for as long as the folder's owner lives.
const MARKER: &str = ".indoubt-scratch";
/// A younger marker may be one that its owner is just about to lock.
const YOUNGEST_ORPHAN: Duration = Duration::from_secs(60);

pub struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        let make = || {
            let folder = tempfile::Builder::new().prefix(PREFIX).tempdir()?;
            let lock = File::create_new(folder.path().join(MARKER))?;
            lock.lock().map(|()| Self { folder, _lock: lock })
        };
        make().context("cannot make a temporary folder; check TMPDIR")
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Removes this user's scratch folders whose owners are gone.
pub fn remove_orphans() {
    for entry in fs::read_dir(std::env::temp_dir()).into_iter().flatten().flatten() {
        let is_own = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|found| {
                found.is_dir() && found.uid() == nix::unistd::geteuid().as_raw()
            });
        if is_own && is_abandoned(&entry.path().join(MARKER)).unwrap_or(false) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

fn is_abandoned(marker: &Path) -> Option<bool> {
    let marker = File::open(marker).ok()?;
    let age = marker.metadata().ok()?.modified().ok()?.elapsed().ok()?;
    Some(age >= YOUNGEST_ORPHAN && marker.try_lock().is_ok())
}
