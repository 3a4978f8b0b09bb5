//! The files of one node that have unsynced changes, each with its undo log.
//! A file without a log is durable as it stands, so dropping a log is always safe.

use std::collections::HashMap;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rand::Rng;

use super::undo::{Change, Undo};
use super::{Inode, Loss, Lost, label, own_path};
use crate::seccomp::Caller;

/// The most files with a log, each of which costs a descriptor. The stalest counts as synced.
const MOST_FILES: usize = 128;

/// A process and one of its descriptors.
pub type Opener = (u64, i32);

#[derive(Default)]
pub struct Files {
    logs: HashMap<Inode, Log>,
    changes: u64,
    /// Durable changes that the kernel may still be making, with the number of each call. A log
    /// begun meanwhile would take the state before them for the synced one.
    landing: Vec<(Caller, libc::c_long, Inode)>,
    /// Synchronous writes that are held "after the sync" though they have yet to run, by call id.
    owed: HashMap<u64, Owed>,
}

struct Log {
    undo: Undo,
    last_change: u64,
    /// Who was told of a failed sync in this life.
    told: Option<Opener>,
    /// Some of its changes went past the page cache, and wait only in the device's.
    is_on_device: bool,
}

/// A write that we make ourselves, should its caller die first.
pub struct Owed {
    pub file: File,
    /// `None` appends.
    pub offset: Option<u64>,
    pub bytes: Vec<u8>,
}

impl Files {
    /// Prepares to undo a change to the file that `path` leads to.
    pub fn announce(&mut self, path: &Path, inode: Inode, change: &Change) {
        self.landing.retain(|&(caller, call, on)| on != inode || caller.may_be_in(call));
        if self.landing.iter().any(|&(.., on)| on == inode) {
            return;
        }
        let Some(mut log) = self.logs.remove(&inode).or_else(|| self.begin(path, inode)) else {
            return;
        };
        self.changes += 1;
        log.last_change = self.changes;
        if log.undo.announce(change).is_ok() {
            self.logs.insert(inode, log);
        }
    }

    /// Makes the file durable, along with what the caller's present call will do to it.
    pub fn keep_through(&mut self, inode: Inode, caller: Caller, call: libc::c_long) {
        self.keep(inode);
        self.landing.push((caller, call, inode));
    }

    pub fn keep(&mut self, inode: Inode) {
        self.logs.remove(&inode);
    }

    /// A thread that makes a call has finished its previous one.
    pub fn heard_from(&mut self, caller: Caller) {
        self.landing.retain(|&(other, ..)| other != caller);
    }

    pub fn has(&self, inode: Inode) -> bool {
        self.logs.contains_key(&inode)
    }

    pub fn inodes(&self) -> Vec<Inode> {
        self.logs.keys().copied().collect()
    }

    pub fn sync(&mut self, inode: Inode, opener: impl Fn() -> Option<Opener>) {
        let Some(log) = self.logs.get_mut(&inode) else { return };
        // Linux reports a failure to every open description, and we told only one. Any other
        // is about to hear of success, so that has to be true.
        if log.told.is_some_and(|told| opener().is_some_and(|opener| opener != told)) {
            log.undo.forgive();
        }
        if !log.undo.sync().unwrap_or(false) {
            self.keep(inode);
        }
    }

    /// Notes that the change just announced is an O_DIRECT write over existing data.
    pub fn send_to_device(&mut self, inode: Inode) {
        self.logs.entry(inode).and_modify(|log| log.is_on_device = true);
    }

    /// A sync of any file empties the device's cache, whichever files are in it.
    pub fn flush_device(&mut self) {
        let take = |(&inode, log): (&Inode, &mut Log)| {
            std::mem::take(&mut log.is_on_device).then_some(inode)
        };
        for inode in self.logs.iter_mut().filter_map(take).collect::<Vec<_>>() {
            self.sync(inode, || None);
        }
    }

    pub fn fail_sync(&mut self, inode: Inode, told: Option<Opener>) {
        let Some(log) = self.logs.get_mut(&inode) else { return };
        log.told = told;
        if log.undo.fail_sync().is_err() {
            self.keep(inode);
        }
    }

    pub fn owe(&mut self, id: u64, write: Owed) {
        self.owed.insert(id, write);
    }

    pub fn take_owed(&mut self, id: u64) -> Option<Owed> {
        self.owed.remove(&id)
    }

    /// Nobody was told that an owed write had happened, so one that fails is no loss.
    pub fn pay(&mut self, write: &Owed) {
        let Ok(metadata) = write.file.metadata() else { return };
        self.keep(Inode::of(&metadata));
        let offset = write.offset.unwrap_or(metadata.len());
        let _ = writer(&write.file).and_then(|file| file.write_all_at(&write.bytes, offset));
    }

    /// Settles what concerned the threads of a tree that is now dead.
    pub fn end_life(&mut self) {
        self.landing.clear();
        self.logs.values_mut().for_each(|log| log.told = None);
        for write in std::mem::take(&mut self.owed).values() {
            self.pay(write);
        }
    }

    pub fn unsynced_bytes(&self) -> u64 {
        self.logs.values().fold(0, |sum, log| sum.saturating_add(log.undo.unsynced_bytes))
    }

    pub fn lose(self, root: &Path, loss: Loss, rng: &mut impl Rng) -> io::Result<Vec<Lost>> {
        let mut logs: Vec<Log> = self.logs.into_values().collect();
        logs.sort_by_key(|log| std::cmp::Reverse(log.last_change));
        let mut lost = Vec::new();
        for Log { mut undo, .. } in logs {
            let Ok(length) = undo.look() else { continue };
            let metadata = undo.file.metadata()?;
            let name = find(root, &undo.file, &metadata);
            if name.is_none() && metadata.nlink() > 0 {
                // It has left the folder. One with no name at all may return with `dir-loss`.
                continue;
            }
            // Files reach a disk in any order. Once one has lost a part, others may fare otherwise.
            let loss = match rng.random_range(0..4) {
                _ if loss == Loss::All || lost.is_empty() => loss,
                0 => continue,
                1 => Loss::All,
                _ => loss,
            };
            let bytes = undo.lose(&writer(&undo.file)?, length, loss, rng)?;
            if let (Some(name), 1..) = (name, bytes) {
                lost.push(Lost { file: label(&name), bytes, name_undone: false });
            }
        }
        lost.sort_by(|a, b| a.file.cmp(&b.file));
        Ok(lost)
    }

    fn begin(&mut self, path: &Path, inode: Inode) -> Option<Log> {
        if self.logs.len() >= MOST_FILES {
            let stalest = self.logs.iter().min_by_key(|(_, log)| log.last_change);
            self.keep(*stalest?.0);
        }
        let file = open_regular(path, inode)?;
        Some(Log { undo: Undo::new(file).ok()?, last_change: 0, told: None, is_on_device: false })
    }
}

/// Opens a file for reading, unless another thread has put something else in its place.
pub fn open_regular(path: &Path, inode: Inode) -> Option<File> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok()?;
    file.metadata().is_ok_and(|found| Inode::of(&found) == inode).then_some(file)
}

/// Opens the same file for writing, even if the node has made it read-only since.
fn writer(file: &File) -> io::Result<File> {
    let open = || File::options().write(true).open(own_path(file));
    match open() {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            let before = file.metadata()?.permissions();
            file.set_permissions(Permissions::from_mode(before.mode() | 0o200))?;
            let opened = open();
            file.set_permissions(before)?;
            opened
        }
        opened => opened,
    }
}

/// One of the file's names under `root`, relative to it.
fn find(root: &Path, file: &File, metadata: &Metadata) -> Option<PathBuf> {
    let inode = Inode::of(metadata);
    let known = fs::read_link(own_path(file)).ok()?;
    let path = match metadata.nlink() {
        0 => None,
        _ if known.starts_with(root) && Inode::at(&known) == Some(inode) => Some(known),
        // It lives on under another link, as a file made with O_TMPFILE does.
        _ => search(root, inode),
    };
    Some(path?.strip_prefix(root).ok()?.to_owned())
}

fn search(folder: &Path, inode: Inode) -> Option<PathBuf> {
    fs::read_dir(folder).ok()?.flatten().find_map(|entry| match entry.metadata().ok()? {
        metadata if metadata.is_dir() => search(&entry.path(), inode),
        metadata => (Inode::of(&metadata) == inode).then(|| entry.path()),
    })
}
