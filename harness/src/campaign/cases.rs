//! The folders of a campaign's failures: the one that a slice leaves, and the smallest case of
//! each row, kept within the cap on disk use.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use itertools::chain;
use nix::sys::statvfs::statvfs;

use super::failure::Failure;
use crate::store::folder::{self, Folder};
use crate::store::outcome::Outcome;
use crate::store::source::Source;
use crate::store::tree;

pub const FAILURES: &str = "failures";
pub const WORK: &str = ".work";
/// In the folder of work: the failure as it was found and as it was shrunk, and a file that the
/// slice keeps locked.
pub const FIRST: &str = "first";
pub const SHRUNK: &str = "shrunk";
pub const LOCK: &str = "lock";
/// With less free than this, a node's writes may fail, and no verdict can be trusted.
const LEAST_FREE_BYTES: u64 = 32 << 20;

pub struct Cases {
    pub root: PathBuf,
    pub cap: u64,
}

impl Cases {
    /// Gives an empty folder of work.
    pub fn prepare_work(&self) -> Result<PathBuf> {
        let work = std::path::absolute(self.root.join(WORK))?;
        let made = tree::remove(&work)
            .and_then(|()| fs::create_dir(&work))
            .and_then(|()| File::create(work.join(LOCK)));
        made.with_context(|| format!("cannot make {}", work.display()))?;
        Ok(work)
    }

    /// The best case that a slice left, even one that a killed campaign had already moved to `name`.
    pub fn left(&self, name: &str) -> Result<Option<(PathBuf, Failure)>> {
        let work = self.root.join(WORK);
        // The slice of a campaign that was just killed may take a moment to follow it.
        let _ = File::open(work.join(LOCK)).and_then(|lock| lock.lock());
        let places = [self.root.join(name), work.join(SHRUNK), work.join(FIRST)];
        let Some(place) = places.into_iter().find(|place| place.join(folder::FAILURE).exists())
        else {
            return Ok(None);
        };
        let failure = Source::read(&place.join(folder::FAILURE))?.stored()?;
        Ok(Some((place, failure)))
    }

    /// Moves a case to `name` and draws its report.
    pub fn keep(&self, case: &Path, name: &str) -> Result<()> {
        let to = self.root.join(name);
        let moved =
            fs::create_dir_all(self.root.join(FAILURES)).and_then(|()| fs::rename(case, &to));
        moved.with_context(|| format!("cannot write {}", to.display()))?;
        if to.join(folder::HISTORY).exists() {
            Outcome::read(&to.join(folder::RESULT))?.store(&Folder::reclaim(&to)?)?;
        }
        Ok(())
    }

    /// Deletes the cases that are no row's, and then as much of the others as the cap demands: the
    /// bulky parts first, and the schedule and the result never.
    pub fn tidy(&self, rows: &[Failure]) -> Result<()> {
        let failure = || format!("cannot tidy {}", self.root.display());
        tree::remove(&self.root.join(WORK)).with_context(failure)?;
        let (failures, mut kept) = (self.root.join(FAILURES), Vec::new());
        for case in tree::entries(&failures).filter(|_| tree::is_folder(&failures)) {
            let name = format!("{FAILURES}/{}", case.file_name().unwrap_or_default().display());
            if !is_name(&name) || !tree::is_folder(&case) || !case.join(folder::FAILURE).exists() {
                continue;
            } else if rows.iter().any(|failure| failure.row.folder == name) {
                kept.push(case);
            } else {
                tree::remove(&case).with_context(failure)?;
            }
        }
        let unconfirmed = self.root.join(folder::UNCONFIRMED);
        kept.extend(tree::entries(&unconfirmed).filter(|case| folder::is_marked(case)));
        let mut used: u64 = kept.iter().map(|case| tree::size(case)).sum();
        let bulky = [folder::DATA, folder::LOGS, folder::HISTORY];
        for part in chain(bulky, indoubt_reports::FILES.into_iter().rev()) {
            let mut sized: Vec<_> =
                kept.iter().map(|case| (tree::size(&case.join(part)), case.join(part))).collect();
            sized.sort();
            while let Some((size, path)) = sized.pop().filter(|_| used > self.cap) {
                tree::remove(&path).with_context(failure)?;
                used = used.saturating_sub(size);
            }
        }
        Ok(())
    }

    /// The folder whose disk is full, if ours or the trials' is.
    pub fn full_disk(&self) -> Option<PathBuf> {
        let is_full = |path: &PathBuf| {
            statvfs(path).is_ok_and(|disk| {
                disk.blocks() > 0
                    && disk.blocks_available() * disk.fragment_size() < LEAST_FREE_BYTES
            })
        };
        [self.root.clone(), std::env::temp_dir()].into_iter().find(is_full)
    }
}

/// Where the case of a slice is kept, from the campaign's folder.
pub fn name(test: &str, shard: u32, slice: u64) -> String {
    format!("{FAILURES}/{}-{shard}-{slice}", folder::plain(test))
}

/// Whether a stored name is one that [`name`] could have given, and so leads nowhere else.
pub fn is_name(name: &str) -> bool {
    let case =
        name.strip_prefix(FAILURES).and_then(|rest| rest.strip_prefix('/')).unwrap_or_default();
    let mut numbers = case.rsplitn(3, '-').map(|number| number.parse::<u64>().is_ok());
    case.chars().all(|c| c.is_alphanumeric() || c == '-')
        && [numbers.next(), numbers.next()] == [Some(true); 2]
}
