//! The files of one node that have unsynced changes, each with its undo log.
//! A file without a log is durable as it stands, so dropping a log is always safe.

use std::collections::HashMap;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rand::Rng;

use super::kept::{Kept, Until, search};
use super::shadow::WHOLE_FILE;
use super::undo::{Change, UndoLog};
use super::{Inode, Loss, Lost, label, own_path};
use crate::seccomp::Caller;

/// The most files with a log, which costs a descriptor. Past it, a removed file or else
/// the oldest counts as synced, and a mapped one only if there is no other.
const MAX_FILES: usize = 128;

/// A process and one of its descriptors.
pub type Descriptor = (u64, i32);

#[derive(Default)]
pub struct DirtyFiles {
    logs: HashMap<Inode, Log>,
    changes: u64,
    pub kept: Kept,
    /// Calls whose change counts as durable. A log begun meanwhile would mistake the state before
    /// them for the synced one.
    durable_calls: Vec<RunningCall>,
    /// Copies in the kernel, each with a path to its file. One from a pipe can wait for its data
    /// until long after another thread's sync.
    copies: Vec<(RunningCall, PathBuf)>,
    /// By the id of the trapped call.
    pub deferred: HashMap<u64, DeferredWrite>,
}

/// A call that the kernel may still be running. We are never told when one ends.
pub struct RunningCall {
    pub caller: Caller,
    /// The system call's number.
    pub number: libc::c_long,
    pub inode: Inode,
    /// The bytes that it may write.
    pub extent: Range<u64>,
}

struct Log {
    undo: UndoLog,
    last_change: u64,
    /// The descriptor through which the node was told of a failed sync, since its last start.
    failed_on: Option<Descriptor>,
    /// O_DIRECT changes have bypassed the page cache, and wait only in the device's cache.
    in_device_cache: bool,
}

impl Log {
    fn has_name(&self) -> bool {
        self.undo.file.metadata().is_ok_and(|metadata| metadata.nlink() > 0)
    }
}

/// A synchronous write whose thread is held at the point after its sync. The kernel makes the write
/// only once the thread is released, so if the node is killed there, we make it instead.
pub struct DeferredWrite {
    pub file: File,
    /// `None` appends.
    pub offset: Option<u64>,
    pub bytes: Vec<u8>,
}

impl DirtyFiles {
    /// Prepares to undo a change to the file that `path` leads to.
    pub fn before_change(&mut self, path: &Path, inode: Inode, change: &Change) {
        self.finish_calls(|call| call.inode == inode && !call.caller.may_be_in(call.number));
        let maps = matches!(change, Change::Map);
        if maps && self.kept.is_mapped(inode) {
            return;
        }
        // A mapped file needs its log at all times. `finish_calls` brings that up to date.
        if !maps && !self.has(inode) && self.durable_calls.iter().any(|call| call.inode == inode) {
            return;
        }
        let Some(mut log) = self.logs.remove(&inode).or_else(|| self.begin(path, inode)) else {
            // A caller that is killed takes its descriptors with it, and never makes the change.
            if path.metadata().is_ok_and(|found| Inode::of(&found) == inode) {
                self.kept.add(inode, if maps { Until::SyncAfterExit } else { Until::Sync });
            }
            return;
        };
        if maps && log.undo.has_failures() {
            self.kept.add(inode, Until::Power);
        }
        self.changes += 1;
        log.last_change = self.changes;
        let saved = log.undo.before_change(change);
        self.logs.insert(inode, log);
        if saved.is_err() {
            self.give_up(inode);
        }
    }

    /// Makes durable what the call will do to a file that has just been marked durable.
    pub fn mark_call_durable(&mut self, call: RunningCall) {
        self.durable_calls.push(call);
    }

    /// Like a sync, but it also saves what failed syncs have lost.
    pub fn mark_durable(&mut self, inode: Inode) {
        self.logs.entry(inode).and_modify(|log| log.undo.clear_failures());
        self.sync(inode, || None);
    }

    /// The file is mapped in a way that cannot be followed, so its stores are kept.
    pub fn keep_stores(&mut self, inode: Inode) {
        self.logs.remove(&inode);
        self.kept.add(inode, Until::SyncAfterExit);
    }

    /// A thread that makes a call has finished its previous one.
    pub fn finish_last_call(&mut self, caller: Caller) {
        self.finish_calls(|call| call.caller == caller);
        self.copies.retain(|(call, _)| call.caller != caller);
    }

    pub fn note_copy(&mut self, call: RunningCall, path: PathBuf) {
        self.copies.push((call, path));
    }

    /// Prepares again to undo the copies that may land after the sync just made.
    pub fn announce_running_copies(&mut self) {
        for (call, path) in std::mem::take(&mut self.copies) {
            if call.caller.may_be_in(call.number) {
                self.before_change(&path, call.inode, &Change::Write(call.extent.clone()));
                self.copies.push((call, path));
            }
        }
    }

    pub fn has(&self, inode: Inode) -> bool {
        self.logs.contains_key(&inode)
    }

    pub fn inodes(&self) -> Vec<Inode> {
        self.logs.keys().copied().collect()
    }

    pub fn sync(&mut self, inode: Inode, descriptor: impl Fn() -> Option<Descriptor>) {
        self.kept.sync(inode);
        let Some(log) = self.logs.get_mut(&inode) else { return };
        // Linux would report the failure on every open descriptor, but we failed only one. A sync
        // through another is about to succeed, so it must really save the data.
        if log.failed_on.is_some_and(|failed| descriptor().is_some_and(|used| used != failed)) {
            log.undo.clear_failures();
        }
        self.sync_range(inode, WHOLE_FILE);
    }

    pub fn sync_range(&mut self, inode: Inode, range: Range<u64>) {
        // Syncing a part takes a copy of the file, which has proved too large for one.
        let range = if self.kept.is_mapped(inode) { WHOLE_FILE } else { range };
        match self.logs.get_mut(&inode).map(|log| log.undo.sync(range)) {
            None | Some(Ok(true)) => {}
            Some(Ok(false)) => drop(self.logs.remove(&inode)),
            Some(Err(_)) => self.give_up(inode),
        }
    }

    pub fn sync_all(&mut self) {
        self.kept.sync_all();
        self.inodes().into_iter().for_each(|inode| self.sync(inode, || None));
    }

    /// Notes that the file's latest change is an O_DIRECT write over existing data.
    pub fn note_direct_write(&mut self, inode: Inode) {
        self.logs.entry(inode).and_modify(|log| log.in_device_cache = true);
    }

    /// A sync of any file empties the device's cache, whichever files are in it.
    pub fn flush_device_cache(&mut self) {
        let take = |(&inode, log): (&Inode, &mut Log)| {
            std::mem::take(&mut log.in_device_cache).then_some(inode)
        };
        for inode in self.logs.iter_mut().filter_map(take).collect::<Vec<_>>() {
            self.sync(inode, || None);
        }
    }

    pub fn fail_sync(&mut self, inode: Inode, failed_on: Option<Descriptor>) {
        let Some(log) = self.logs.get_mut(&inode) else { return };
        log.failed_on = failed_on;
        let loses_all = log.undo.fail_sync();
        if loses_all.is_err() {
            self.give_up(inode);
        }
        if !loses_all.unwrap_or(false) {
            self.kept.add(inode, Until::Power);
        }
    }

    /// Errors are ignored, since the node was never told that this write succeeded.
    pub fn perform(&mut self, write: &DeferredWrite) {
        let Ok(metadata) = write.file.metadata() else { return };
        let offset = write.offset.unwrap_or(metadata.len());
        let _ = writer(&write.file).and_then(|file| file.write_all_at(&write.bytes, offset));
        self.mark_durable(Inode::of(&metadata));
    }

    /// Forgets the node's threads, which have all exited, and makes their deferred writes.
    pub fn after_exit(&mut self) {
        self.finish_calls(|_| true);
        self.copies.clear();
        self.kept.after_exit();
        for log in self.logs.values_mut() {
            (log.failed_on, log.undo.is_mapped) = (None, false);
        }
        for write in std::mem::take(&mut self.deferred).values() {
            self.perform(write);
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
            let Ok(length) = undo.checked_length() else { continue };
            let metadata = undo.file.metadata()?;
            let name = find(root, &undo.file, &metadata);
            if name.is_none() && metadata.nlink() > 0 {
                // It was moved out of the folder. A file without any name is still undone, since
                // `dir-loss` may bring its name back.
                continue;
            }
            // Files reach a disk in any order, so all but the first to lose data get a random fate.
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

    /// Takes what these durable calls wrote into the logs that have stayed, those of mapped files.
    fn finish_calls(&mut self, has_ended: impl Fn(&RunningCall) -> bool) {
        let ended = self.durable_calls.extract_if(.., |call| has_ended(call));
        for call in ended.collect::<Vec<_>>() {
            self.sync_range(call.inode, call.extent);
        }
    }

    /// Drops a log that has passed a bound, so that the file stays as it is.
    fn give_up(&mut self, inode: Inode) {
        if let Some(log) = self.logs.remove(&inode).filter(Log::has_name) {
            self.kept
                .add(inode, if log.undo.is_mapped { Until::SyncAfterExit } else { Until::Sync });
        }
    }

    fn begin(&mut self, path: &Path, inode: Inode) -> Option<Log> {
        if self.logs.len() >= MAX_FILES {
            let worth = |log: &Log| (log.has_name(), log.undo.is_mapped, log.last_change);
            let stalest = self.logs.iter().min_by_key(|(_, log)| worth(log));
            self.give_up(*stalest?.0);
        }
        let undo = UndoLog::new(open_regular(path, inode)?).ok()?;
        Some(Log { undo, last_change: 0, failed_on: None, in_device_cache: false })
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
        _ => search(root, &|found| found == inode).pop(),
    };
    Some(path?.strip_prefix(root).ok()?.to_owned())
}
