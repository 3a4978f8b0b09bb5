//! A keeper's list of the shared memory that its trees have made, which no kill frees: System V
//! segments and files in `/dev/shm`. Dropping the list removes them.
//! Semaphore sets and message queues are left alone, since Linux does not record who made them.

#![allow(unsafe_code)]

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirEntryExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::unistd::{Gid, Uid, getegid, geteuid, setegid, seteuid};

const FOLDER: &str = "/dev/shm/";

#[derive(Default)]
pub struct SharedMemory {
    user: Option<(u32, u32)>,
    /// What existed before the current tree started, and so is not the tree's.
    earlier: Inventory,
    made: Inventory,
    /// New files that the tree has not mapped, and the number of checks since one last appeared.
    unclaimed: (HashSet<u64>, u32),
}

#[derive(Default)]
struct Inventory {
    segments: HashSet<Segment>,
    /// By inode number.
    files: HashMap<u64, PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Segment {
    id: i32,
    creator: i32,
    creator_user: u32,
}

impl SharedMemory {
    /// To be called just before a tree starts.
    pub fn begin(&mut self, user: Option<(u32, u32)>) {
        (self.user, self.earlier) = (user, Inventory { segments: segments(), files: files() });
        self.made.segments.retain(|segment| self.earlier.segments.contains(segment));
        self.made.files.retain(|inode, _| self.earlier.files.contains_key(inode));
    }

    pub fn is_empty(&self) -> bool {
        self.made.segments.is_empty() && self.made.files.is_empty()
    }

    /// Whether anything has appeared that may be the tree's.
    pub fn has_new(&self) -> bool {
        !self.new_files().is_empty() || !segments().is_subset(&self.earlier.segments)
    }

    /// Whether to scan the tree's mappings now. Files that stay unclaimed probably belong to
    /// another program, so the scans for them back off exponentially.
    pub fn should_scan(&mut self) -> bool {
        let (known, rounds) = &self.unclaimed;
        let unclaimed: HashSet<u64> = self.new_files().into_keys().collect();
        let rounds = if unclaimed.is_subset(known) { rounds.saturating_add(1) } else { 1 };
        self.unclaimed = (unclaimed, rounds);
        !self.unclaimed.0.is_empty() && rounds.is_power_of_two()
    }

    /// Lists the new segments that these processes created. They must be alive or just reaped.
    pub fn claim_segments(&mut self, pids: &[i32]) {
        // An unrelated process may have had the same id earlier, so the user must match too.
        let user = self.user_id();
        let is_theirs = |it: &Segment| {
            pids.contains(&it.creator)
                && it.creator_user == user
                && !self.earlier.segments.contains(it)
        };
        self.made.segments.extend(segments().into_iter().filter(is_theirs));
    }

    /// Lists the new files that these processes have mapped, since a file records no creator.
    pub fn claim_files(&mut self, pids: &[i32]) {
        let mut new = self.new_files();
        let mapped = as_user(self.user, || pids.iter().flat_map(|&pid| mapped(pid)).collect());
        let mapped: Vec<u64> = mapped.unwrap_or_default();
        self.made.files.extend(mapped.iter().filter_map(|inode| new.remove_entry(inode)));
    }

    /// The files of the tree's user that have appeared since it started, and are not yet listed.
    fn new_files(&self) -> HashMap<u64, PathBuf> {
        let mut files = files();
        let user = self.user_id();
        files.retain(|inode, path| {
            !(self.earlier.files.contains_key(inode) || self.made.files.contains_key(inode))
                && path.symlink_metadata().is_ok_and(|file| file.uid() == user)
        });
        files
    }

    fn user_id(&self) -> u32 {
        self.user.map_or(geteuid().into(), |(user, _)| user)
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        if self.is_empty() {
            return;
        }
        as_user(self.user, || {
            for (segment, attachments) in segment_table() {
                if attachments == 0 && self.made.segments.contains(&segment) {
                    // SAFETY: this command takes no buffer.
                    unsafe { libc::shmctl(segment.id, libc::IPC_RMID, std::ptr::null_mut()) };
                }
            }
            for (&inode, path) in &self.made.files {
                if is_abandoned(path, inode) {
                    let _ = fs::remove_file(path);
                }
            }
        });
    }
}

/// Whether it is still the same file, is ours, and nobody has it open or mapped.
fn is_abandoned(path: &Path, inode: u64) -> bool {
    let flags = libc::O_NONBLOCK | libc::O_NOFOLLOW;
    let Ok(file) = File::options().read(true).custom_flags(flags).open(path) else { return false };
    let is_ours = file.metadata().is_ok_and(|it| (it.ino(), it.uid()) == (inode, geteuid().into()));
    // A write lease is granted only to a file's sole user. The keeper blocks its signal, SIGIO.
    // SAFETY: the call takes numbers alone.
    is_ours && unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, libc::F_WRLCK) } == 0
}

/// Runs `act` as the node's user, since root in a container may lack that owner's rights.
fn as_user<T>(user: Option<(u32, u32)>, act: impl FnOnce() -> T) -> Option<T> {
    let Some((user, group)) = user else { return Some(act()) };
    let own = (geteuid(), getegid());
    let became = setegid(Gid::from_raw(group)).and_then(|()| seteuid(Uid::from_raw(user)));
    let outcome = became.ok().map(|()| act());
    seteuid(own.0).and_then(|()| setegid(own.1)).expect("a process may take back its real ids");
    outcome
}

fn segments() -> HashSet<Segment> {
    segment_table().into_keys().collect()
}

/// Every segment, and how many attachments it has.
fn segment_table() -> HashMap<Segment, u64> {
    let table = fs::read_to_string("/proc/sysvipc/shm").unwrap_or_default();
    let parse = |row: &str| {
        let mut fields = row.split_whitespace();
        // The columns begin: key shmid perms size cpid lpid nattch uid gid cuid.
        let (id, creator) = (fields.nth(1)?.parse().ok()?, fields.nth(2)?.parse().ok()?);
        let (attachments, creator_user) =
            (fields.nth(1)?.parse().ok()?, fields.nth(2)?.parse().ok()?);
        Some((Segment { id, creator, creator_user }, attachments))
    };
    table.lines().filter_map(parse).collect()
}

fn files() -> HashMap<u64, PathBuf> {
    let entries = fs::read_dir(FOLDER).into_iter().flatten().flatten();
    let files = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    files.map(|entry| (entry.ino(), entry.path())).collect()
}

/// The inode numbers of the files in the folder that a process has mapped.
fn mapped(pid: i32) -> Vec<u64> {
    let maps = fs::read(format!("/proc/{pid}/maps")).unwrap_or_default();
    let parse = |row: &str| {
        let mut fields = row.split_whitespace();
        let inode = fields.nth(4)?.parse().ok()?;
        fields.next()?.starts_with(FOLDER).then_some(inode)
    };
    String::from_utf8_lossy(&maps).lines().filter_map(parse).collect()
}
