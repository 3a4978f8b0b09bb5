//! The files whose unsynced changes a power loss cannot take back, because they passed a bound.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::Inode;

/// How long a file holds something that a real disk could lose.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Until {
    Sync,
    /// It is mapped, so it can change unseen after any sync while the node lives.
    SyncAfterExit,
    /// A failed sync would have lost it for good.
    Power,
}

#[derive(Default)]
pub struct Kept(HashMap<Inode, Until>);

impl Kept {
    pub fn add(&mut self, inode: Inode, until: Until) {
        let known = self.0.entry(inode).or_insert(until);
        *known = until.max(*known);
    }

    /// Whether it has a mapping whose stores are not followed.
    pub fn is_mapped(&self, inode: Inode) -> bool {
        self.0.get(&inode) == Some(&Until::SyncAfterExit)
    }

    pub fn sync(&mut self, inode: Inode) {
        if self.0.get(&inode) == Some(&Until::Sync) {
            self.0.remove(&inode);
        }
    }

    /// The file is removed, and another may get its inode.
    pub fn forget(&mut self, inode: Inode) {
        self.0.remove(&inode);
    }

    pub fn sync_all(&mut self) {
        self.0.retain(|_, until| *until != Until::Sync);
    }

    pub fn after_exit(&mut self) {
        let mapped = self.0.values_mut().filter(|until| **until == Until::SyncAfterExit);
        mapped.for_each(|until| *until = Until::Sync);
    }

    /// The names that they have now. They may have been renamed.
    pub fn paths(&self, root: &Path) -> Vec<PathBuf> {
        if self.0.is_empty() {
            return Vec::new();
        }
        search(root, &|inode| self.0.contains_key(&inode))
    }
}

/// The paths of the wanted files below a folder.
pub fn search(folder: &Path, is_wanted: &impl Fn(Inode) -> bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        match entry.metadata() {
            Ok(metadata) if metadata.is_dir() => found.extend(search(&entry.path(), is_wanted)),
            Ok(metadata) if is_wanted(Inode::of(&metadata)) => found.push(entry.path()),
            _ => {}
        }
    }
    found
}
