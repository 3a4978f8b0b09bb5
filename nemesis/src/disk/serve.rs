//! Decides what each trapped call means for the node's disk, and answers it. Before a change, the
//! old state is saved and the kernel then makes the call. Changes to a file's contents are handled
//! in `changes` and `mappings`, and syncs in `syncs`.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;

use super::call::{Call, OpenFlags, Write};
use super::changes::allocation;
use super::names::Entry;
use super::syncs::{Scope, SyncCall};
use super::target::{Place, Target};
use super::undo::Change;
use super::{Disk, DiskCall, SyncGate};
use crate::seccomp::{Answer, Caller, Listener, Notification, PathArgument};

pub enum Action {
    Proceed,
    /// Proceed, unless an error waits for a write to this file.
    Write(String),
    Sync(String, Scope),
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
            Call::Write(write) => return self.write(caller, number, write),
            Call::CloneRange { fd, address } => {
                return self.write(caller, number, Write::clone_range(caller, fd, address)?);
            }
            Call::Sync { fd } => {
                if let Place::Inside(target) = self.opened(caller, fd)?
                    && can_sync(caller, fd)?
                {
                    let Target { name, inode, metadata, .. } = *target;
                    let is_folder = metadata.is_dir();
                    let scope =
                        if is_folder { Scope::Folder(inode) } else { Scope::File(inode, fd) };
                    return Ok(Action::Sync(name, scope));
                }
            }
            Call::SyncMemory(range) => return self.sync_memory(caller, range),
            Call::SyncFileSystem { fd } => {
                let device = caller.descriptor(fd).metadata()?.dev();
                if (device == self.data.metadata()?.dev()
                    || matches!(self.opened(caller, fd)?, Place::Inside(_)))
                    && can_sync(caller, fd)?
                {
                    return Ok(Action::Sync(".".into(), Scope::FileSystem));
                }
            }
            Call::SyncEverything => return Ok(Action::Sync(".".into(), Scope::Everything)),
            Call::Resize { fd, length } => self.truncate(caller, number, fd, length)?,
            Call::Allocate { fd, mode, range } => {
                return self.allocate(caller, number, fd, |length| allocation(mode, range, length));
            }
            Call::ZeroSomewhere { fd } => {
                return self.allocate(caller, number, fd, |length| vec![Change::Write(0..length)]);
            }
            Call::Map { fd, is_writable, flags } => self.map(caller, fd, is_writable, flags)?,
            Call::MakeWritable(range) => self.make_writable(caller, range)?,
            Call::ResizePath { path, length } => self.resize_path(caller.path(path)?, length),
            Call::Open { path, flags } => self.open(caller, path, flags)?,
            Call::Create(path) => self.create(caller, &caller.path(path)?),
            Call::Remove(path) => self.remove(&caller.path(path)?),
            Call::Rename { from, to, flags } => {
                self.rename(caller, &caller.path(from)?, &caller.path(to)?, flags);
            }
            Call::Foreign => return Err(io::Error::other("it runs a 32-bit program")),
            Call::Unrelated => {}
        }
        Ok(Action::Proceed)
    }

    fn open(&self, caller: Caller, path: PathArgument, flags: OpenFlags) -> io::Result<()> {
        let flags = match flags {
            OpenFlags::Given(flags) => flags,
            OpenFlags::StoredAt(address) => caller.read_word(address)? as i32,
        };
        if flags & libc::O_TRUNC != 0 {
            self.resize_path(caller.path(path)?, 0);
        }
        if flags & libc::O_CREAT != 0
            && self.dir_loss
            && let Some(entry) = Entry::resolve(&caller.path(path)?)
            && self.inside(&entry.path).is_some()
        {
            self.names.borrow_mut().create(entry);
        }
        Ok(())
    }

    fn create(&self, caller: Caller, path: &Path) {
        let Some(entry) = Entry::resolve(path) else { return };
        if self.is_outside(&entry.path) {
            // A link may be the first name of a file that is already written.
            self.outside.borrow_mut().write(&entry.path, caller);
        } else if self.dir_loss && self.inside(&entry.path).is_some() {
            self.names.borrow_mut().create(entry);
        }
    }

    fn remove(&self, path: &Path) {
        let Some(entry) = Entry::resolve(path) else { return };
        self.outside.borrow_mut().remove(&entry.path);
        entry.only_name_of().inspect(|&inode| self.files.borrow_mut().kept.forget(inode));
        if self.dir_loss {
            self.names.borrow_mut().remove(entry);
        }
    }

    fn rename(&self, caller: Caller, from: &Path, to: &Path, flags: u32) {
        let (Some(from), Some(to)) = (Entry::resolve(from), Entry::resolve(to)) else { return };
        if from.exists() {
            let outside = self.is_outside(&to.path).then_some(&*to.path);
            self.outside.borrow_mut().rename(&from.path, outside, caller);
            let replaced = to.only_name_of().filter(|_| flags == 0);
            replaced.inspect(|&inode| self.files.borrow_mut().kept.forget(inode));
        }
        if self.dir_loss {
            let stays_inside = self.inside(&from.path).and(self.inside(&to.path)).is_some();
            let plain = stays_inside && flags & !libc::RENAME_NOREPLACE == 0;
            self.names.borrow_mut().rename(from, to, plain);
        }
    }
}

/// Linux refuses a sync through an O_PATH descriptor with EBADF.
fn can_sync(caller: Caller, fd: i32) -> io::Result<bool> {
    Ok(caller.description(fd)?.flags & libc::O_PATH == 0)
}
