//! The calls that change a file's contents or length: what each is about to do, and to which bytes.

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use super::Disk;
use super::call::{Buffers, Offset, Write};
use super::files::{DeferredWrite, RunningCall, open_regular};
use super::serve::Action;
use super::shadow::WHOLE_FILE;
use super::syncs::Scope;
use super::target::{Place, Target};
use super::undo::Change;
use crate::seccomp::Caller;

/// The longest synchronous write that can be deferred, in bytes. See [`DeferredWrite`].
const LONGEST_DEFERRED: u64 = 4 << 20;
/// Overrides O_APPEND, since Linux 6.9.
const RWF_NOAPPEND: i32 = 0x20;
/// Like FALLOC_FL_ZERO_RANGE, since Linux 6.17.
const FALLOC_FL_WRITE_ZEROES: i32 = 0x80;

impl Disk {
    pub(super) fn write(
        &self,
        caller: Caller,
        number: libc::c_long,
        write: Write,
    ) -> io::Result<Action> {
        let target = match self.opened(caller, write.fd)? {
            Place::Inside(target) => *target,
            Place::Outside(path, _) => {
                self.outside.borrow_mut().write(&path, caller);
                return Ok(Action::Proceed);
            }
            Place::Nowhere => return Ok(Action::Proceed),
        };
        let (description, pieces) = (caller.description(write.fd)?, write.buffers.pieces(caller)?);
        let length = pieces.iter().fold(0u64, |sum, piece| sum.saturating_add(piece.1));
        if length == 0 || description.flags & libc::O_ACCMODE == libc::O_RDONLY {
            return Ok(Action::Proceed);
        }
        let is_copy = matches!(write.buffers, Buffers::Copied { .. });
        // On Linux, O_APPEND overrides the offset of a `pwrite` too.
        let appends = write.flags & libc::RWF_APPEND != 0
            || (description.flags & libc::O_APPEND != 0 && write.flags & RWF_NOAPPEND == 0);
        let offset = match write.offset {
            _ if appends => None,
            Offset::Position => Some(description.position),
            Offset::At(offset) => Some(offset),
            Offset::StoredAt(address) => Some(caller.read_word(address)?),
        };
        let start = offset.unwrap_or(target.metadata.len()).min(WHOLE_FILE.end);
        let end = start.saturating_add(length).min(WHOLE_FILE.end);
        if is_synchronous(description.flags)
            || write.flags & (libc::RWF_SYNC | libc::RWF_DSYNC) != 0
        {
            let deferred = || {
                let read = |&(address, length): &(Option<u64>, u64)| {
                    caller.read(address?, length as usize).ok()
                };
                let bytes = pieces.iter().map(read).collect::<Option<Vec<_>>>()?.concat();
                let file = open_regular(&target.path, target.inode)?;
                Some(DeferredWrite { file, offset, bytes })
            };
            let deferred = if length <= LONGEST_DEFERRED { deferred() } else { None };
            // Until the call runs, other threads can move the position, the end or a source's end.
            let is_fixed = !appends && !is_copy && matches!(write.offset, Offset::At(_));
            let extent = if is_fixed { start..end } else { WHOLE_FILE };
            return Ok(Action::Sync(target.name, Scope::Write(target.inode, extent, deferred)));
        }
        self.before_change(&target, &Change::Write(start..end));
        if is_copy {
            let call = RunningCall { caller, number, inode: target.inode, extent: start..end };
            self.files.borrow_mut().note_copy(call, target.path);
        }
        if description.flags & libc::O_DIRECT != 0 && start < target.metadata.len() {
            self.files.borrow_mut().note_direct_write(target.inode);
        }
        Ok(Action::Write(target.name))
    }

    pub(super) fn truncate(
        &self,
        caller: Caller,
        number: libc::c_long,
        fd: i32,
        length: u64,
    ) -> io::Result<()> {
        match self.opened(caller, fd)? {
            Place::Inside(target) if is_synchronous(caller.description(fd)?.flags) => {
                self.mark_call_durable(caller, number, &target, &Change::Resize(length));
            }
            place => self.resize(place, length),
        }
        Ok(())
    }

    pub(super) fn resize_path(&self, path: PathBuf, length: u64) {
        self.resize(self.named(path), length);
    }

    /// `changes` says what the call does to a file of a given length.
    pub(super) fn allocate(
        &self,
        caller: Caller,
        number: libc::c_long,
        fd: i32,
        changes: impl FnOnce(u64) -> Vec<Change>,
    ) -> io::Result<Action> {
        let Place::Inside(target) = self.opened(caller, fd)? else { return Ok(Action::Proceed) };
        let is_durable = is_synchronous(caller.description(fd)?.flags);
        for change in changes(target.metadata.len()) {
            if is_durable {
                self.mark_call_durable(caller, number, &target, &change);
            } else {
                self.before_change(&target, &change);
            }
        }
        Ok(Action::Write(target.name))
    }

    fn mark_call_durable(
        &self,
        caller: Caller,
        number: libc::c_long,
        target: &Target,
        change: &Change,
    ) {
        let call = RunningCall { caller, number, inode: target.inode, extent: change.extent() };
        let mut files = self.files.borrow_mut();
        files.mark_durable(target.inode);
        files.mark_call_durable(call);
    }

    fn resize(&self, place: Place, length: u64) {
        match place {
            Place::Inside(target) => self.before_change(&target, &Change::Resize(length)),
            Place::Outside(path, _) if length == 0 => self.outside.borrow_mut().empty(&path),
            _ => {}
        }
    }

    pub(super) fn before_change(&self, target: &Target, change: &Change) {
        if target.metadata.is_file() && self.unmodelled.get().is_none() {
            self.files.borrow_mut().before_change(&target.path, target.inode, change);
        }
    }
}

/// O_SYNC includes the bit of O_DSYNC.
fn is_synchronous(flags: i32) -> bool {
    flags & libc::O_DSYNC != 0
}

/// What `fallocate` does to a file of this length.
pub fn allocation(mode: i32, range: Range<u64>, length: u64) -> Vec<Change> {
    let zeroing = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE | FALLOC_FL_WRITE_ZEROES;
    if mode & !(zeroing | libc::FALLOC_FL_KEEP_SIZE | libc::FALLOC_FL_UNSHARE_RANGE) != 0 {
        // It collapses or inserts a range, or is a mode that we do not know.
        return vec![Change::Shift];
    }
    let mut changes = Vec::new();
    if mode & zeroing != 0 && range.start < length {
        changes.push(Change::Write(range.start..range.end.min(length)));
    }
    if mode & libc::FALLOC_FL_KEEP_SIZE == 0 && range.end > length {
        changes.push(Change::Resize(range.end));
    }
    changes
}
