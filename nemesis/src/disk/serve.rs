//! Decides what each trapped call means for the node's disk, and answers it. Before a change, the
//! old state is saved and the kernel then makes the call. Syncs are handled in `syncs`.

use std::fs::{self, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::call::{Call, Offset, OpenFlags, Write};
use super::files::{DeferredWrite, open_regular};
use super::names::Entry;
use super::syncs::{Scope, SyncCall};
use super::undo::Change;
use super::{Disk, DiskCall, Inode, SyncGate, label};
use crate::seccomp::{Answer, Caller, Listener, Notification, PathArgument};

/// The most that Linux writes in one call, in bytes.
const LONGEST_WRITE: u64 = 0x7fff_f000;
/// The longest synchronous write that can be deferred, in bytes. See [`DeferredWrite`].
const LONGEST_DEFERRED: u64 = 4 << 20;
/// Overrides O_APPEND, since Linux 6.9.
const RWF_NOAPPEND: i32 = 0x20;

enum Action {
    Proceed,
    /// Proceed, unless an error waits for a write to this file.
    Write(String),
    Sync(String, Scope),
}

/// A file or folder of the node's disk that a call is about.
struct Target {
    /// A path to it, valid for as long as the call waits.
    path: PathBuf,
    name: String,
    inode: Inode,
    metadata: Metadata,
}

impl Disk {
    pub(super) fn answer(
        self: &Rc<Self>,
        notification: Notification,
        listener: &Rc<Listener>,
        gate: &Rc<dyn SyncGate>,
    ) -> io::Result<()> {
        let Notification { id, caller, number, .. } = notification;
        self.files.borrow_mut().finish_last_call(caller);
        let call = Call::decode(&notification);
        if matches!(call, Call::Unrelated) {
            return gate.answer_unrelated(notification, listener);
        }
        match self.examine(caller, number, call) {
            Ok(Action::Write(file))
                if !self.errors.borrow().is_empty() && listener.is_waiting(id) =>
            {
                let injected = self.errors.borrow_mut().take(DiskCall::Write);
                if let Some(error) = injected {
                    if listener.answer(id, error.answer())? {
                        error.report(&format!("a write to {file}"));
                    } else {
                        self.errors.borrow_mut().put_back(error);
                    }
                    return Ok(());
                }
            }
            Ok(Action::Proceed | Action::Write(_)) => {}
            Ok(Action::Sync(file, scope)) => {
                let sync = SyncCall { id, caller, number, file, scope };
                let (listener, gate) = (Rc::clone(listener), Rc::clone(gate));
                tokio::task::spawn_local(Rc::clone(self).serve_sync(sync, listener, gate));
                return Ok(());
            }
            Err(error) => {
                // With a bad descriptor or pointer, the call is about to fail in the kernel too.
                let is_bad_call = matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EFAULT));
                if !is_bad_call && listener.is_waiting(id) {
                    let _ = self.unmodelled.set(format!("its calls cannot be followed: {error}"));
                }
            }
        }
        listener.answer(id, Answer::Proceed).map(drop)
    }

    fn examine(&self, caller: Caller, number: libc::c_long, call: Call) -> io::Result<Action> {
        match call {
            Call::Write(write) => return self.write(caller, write),
            Call::Sync { fd } => {
                if let Some(Target { name, inode, metadata, .. }) = self.opened(caller, fd)?
                    && can_sync(caller, fd)?
                {
                    let is_folder = metadata.is_dir();
                    let scope =
                        if is_folder { Scope::Folder(inode) } else { Scope::File(inode, fd) };
                    return Ok(Action::Sync(name, scope));
                }
            }
            Call::SyncMemory(range) => return self.sync_memory(caller, range),
            Call::SyncFileSystem { fd } => {
                let device = caller.descriptor(fd).metadata()?.dev();
                if (device == self.data.metadata()?.dev() || self.opened(caller, fd)?.is_some())
                    && can_sync(caller, fd)?
                {
                    return Ok(Action::Sync(".".into(), Scope::FileSystem));
                }
            }
            Call::SyncEverything => return Ok(Action::Sync(".".into(), Scope::Everything)),
            Call::Resize { fd, length } => {
                self.resize(caller, number, fd, |_| Some(vec![Change::Resize(length)]))?;
            }
            Call::Allocate { fd, mode, range } => {
                let file = self.resize(caller, number, fd, |now| allocation(mode, range, now))?;
                return Ok(file.map_or(Action::Proceed, Action::Write));
            }
            Call::MapWritable { fd } => {
                if let Some(target) = self.opened(caller, fd)? {
                    self.before_change(&target, &Change::Map);
                }
            }
            Call::ResizePath { path, length } => self.resize_path(&caller.path(path)?, length),
            Call::Open { path, flags } => self.open(caller, path, flags)?,
            Call::Create(path) if self.dir_loss => self.create(&caller.path(path)?),
            Call::Remove(path) if self.dir_loss => {
                if let Some(entry) = Entry::resolve(&caller.path(path)?) {
                    self.names.borrow_mut().remove(entry);
                }
            }
            Call::Rename { from, to, flags } if self.dir_loss => {
                self.rename(&caller.path(from)?, &caller.path(to)?, flags);
            }
            Call::Foreign => return Err(io::Error::other("it runs a 32-bit program")),
            Call::Create(_) | Call::Remove(_) | Call::Rename { .. } | Call::Unrelated => {}
        }
        Ok(Action::Proceed)
    }

    fn write(&self, caller: Caller, write: Write) -> io::Result<Action> {
        let Some(target) = self.opened(caller, write.fd)? else { return Ok(Action::Proceed) };
        let (description, pieces) = (caller.description(write.fd)?, write.buffers.pieces(caller)?);
        let length = pieces.iter().fold(0u64, |sum, piece| sum.saturating_add(piece.1));
        if length == 0 || description.flags & libc::O_ACCMODE == libc::O_RDONLY {
            return Ok(Action::Proceed);
        }
        // On Linux, O_APPEND overrides the offset of a `pwrite` too.
        let appends = write.flags & libc::RWF_APPEND != 0
            || (description.flags & libc::O_APPEND != 0 && write.flags & RWF_NOAPPEND == 0);
        let offset = match write.offset {
            _ if appends => None,
            Offset::Position => Some(description.position),
            Offset::At(offset) => Some(offset),
            Offset::StoredAt(address) => Some(caller.read_word(address)?),
        };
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
            return Ok(Action::Sync(target.name, Scope::Write(target.inode, deferred)));
        }
        let start = offset.unwrap_or(target.metadata.len());
        let end = start.saturating_add(length.min(LONGEST_WRITE));
        self.before_change(&target, &Change::Write(start..end));
        if description.flags & libc::O_DIRECT != 0 && start < target.metadata.len() {
            self.files.borrow_mut().note_direct_write(target.inode);
        }
        Ok(Action::Write(target.name))
    }

    /// Notes a truncation or allocation, and gives the file's name. `changes` gets the file's
    /// length, and gives `None` for what cannot be undone.
    fn resize(
        &self,
        caller: Caller,
        number: libc::c_long,
        fd: i32,
        changes: impl FnOnce(u64) -> Option<Vec<Change>>,
    ) -> io::Result<Option<String>> {
        let Some(target) = self.opened(caller, fd)? else { return Ok(None) };
        let flags = caller.description(fd)?.flags;
        match changes(target.metadata.len()).filter(|_| !is_synchronous(flags)) {
            Some(changes) => changes.iter().for_each(|change| self.before_change(&target, change)),
            None => self.files.borrow_mut().mark_call_durable(target.inode, caller, number),
        }
        Ok(Some(target.name))
    }

    fn sync_memory(&self, caller: Caller, range: Range<u64>) -> io::Result<Action> {
        let (mut name, mut inodes) = (None, Vec::new());
        let dirty = self.files.borrow().inodes();
        // On a stacked file system, `maps` and `stat` differ in the device, and may in the inode.
        for (number, path) in caller.shared_mappings(range)? {
            let named = Inode::at(&path);
            inodes.extend(dirty.iter().filter(|&&it| it.number == number || Some(it) == named));
            name = name.or_else(|| self.inside(&path).map(label));
        }
        Ok(match name {
            Some(name) => Action::Sync(name, Scope::Mapped(inodes)),
            None => {
                inodes.into_iter().for_each(|inode| self.files.borrow_mut().mark_durable(inode));
                Action::Proceed
            }
        })
    }

    fn open(&self, caller: Caller, path: PathArgument, flags: OpenFlags) -> io::Result<()> {
        let flags = match flags {
            OpenFlags::Given(flags) => flags,
            OpenFlags::StoredAt(address) => caller.read_word(address)? as i32,
        };
        if flags & libc::O_TRUNC != 0 {
            self.resize_path(&caller.path(path)?, 0);
        }
        if flags & libc::O_CREAT != 0 && self.dir_loss {
            self.create(&caller.path(path)?);
        }
        Ok(())
    }

    fn resize_path(&self, path: &Path, length: u64) {
        let Ok(metadata) = path.metadata() else { return };
        if let Ok(Some(target)) = self.target(path.into(), metadata, |path| path.canonicalize()) {
            self.before_change(&target, &Change::Resize(length));
        }
    }

    fn create(&self, path: &Path) {
        if let Some(entry) = Entry::resolve(path).filter(|it| self.inside(&it.path).is_some()) {
            self.names.borrow_mut().create(entry);
        }
    }

    fn rename(&self, from: &Path, to: &Path, flags: u32) {
        let (Some(from), Some(to)) = (Entry::resolve(from), Entry::resolve(to)) else { return };
        let stays_inside = self.inside(&from.path).and(self.inside(&to.path)).is_some();
        let plain = stays_inside && flags & !libc::RENAME_NOREPLACE == 0;
        self.names.borrow_mut().rename(from, to, plain);
    }

    fn before_change(&self, target: &Target, change: &Change) {
        if target.metadata.is_file() && self.unmodelled.get().is_none() {
            self.files.borrow_mut().before_change(&target.path, target.inode, change);
        }
    }

    /// What `fd` refers to, if that is on this disk. A socket or a pipe costs only one `stat`.
    fn opened(&self, caller: Caller, fd: i32) -> io::Result<Option<Target>> {
        let path = caller.descriptor(fd);
        let metadata = path.metadata()?;
        self.target(path, metadata, |path| fs::read_link(path))
    }

    fn target(
        &self,
        path: PathBuf,
        metadata: Metadata,
        resolve: fn(&Path) -> io::Result<PathBuf>,
    ) -> io::Result<Option<Target>> {
        if !metadata.is_file() && !metadata.is_dir() {
            return Ok(None);
        }
        let (resolved, inode) = (resolve(&path)?, Inode::of(&metadata));
        let name = match self.inside(&resolved) {
            Some(relative) => label(relative),
            // A sync through a link elsewhere counts as much as any other.
            None if self.files.borrow().has(inode) => label(&resolved),
            None => return Ok(None),
        };
        Ok(Some(Target { path, name, inode, metadata }))
    }
}

/// O_SYNC includes the bit of O_DSYNC.
fn is_synchronous(flags: i32) -> bool {
    flags & libc::O_DSYNC != 0
}

/// Linux refuses a sync through an O_PATH descriptor with EBADF.
fn can_sync(caller: Caller, fd: i32) -> io::Result<bool> {
    Ok(caller.description(fd)?.flags & libc::O_PATH == 0)
}

/// What `fallocate` does to a file of this length, or `None` if it shifts the contents.
fn allocation(mode: i32, range: Range<u64>, length: u64) -> Option<Vec<Change>> {
    let zeroing = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE;
    if mode & !(zeroing | libc::FALLOC_FL_KEEP_SIZE) != 0 {
        return None;
    }
    let mut changes = Vec::new();
    if mode & zeroing != 0 && range.start < length {
        changes.push(Change::Write(range.start..range.end.min(length)));
    }
    if mode & libc::FALLOC_FL_KEEP_SIZE == 0 && range.end > length {
        changes.push(Change::Resize(range.end));
    }
    Some(changes)
}
