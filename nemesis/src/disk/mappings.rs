//! The calls on shared mappings. Once any part of a file is mapped writable, all of the file is
//! compared with a copy, so `mremap`, `MADV_REMOVE` and a file that grows need no attention.

use std::io;
use std::ops::Range;
use std::path::Path;

use super::kept::search;
use super::serve::Action;
use super::syncs::Scope;
use super::target::Place;
use super::undo::Change;
use super::{Disk, Inode, label};
use crate::seccomp::{Caller, Mapping};

impl Disk {
    pub(super) fn map(
        &self,
        caller: Caller,
        fd: i32,
        is_writable: bool,
        flags: i32,
    ) -> io::Result<()> {
        let place = self.opened(caller, fd)?;
        if matches!(place, Place::Nowhere) {
            return Ok(());
        }
        // Without this, Linux refuses to make a shared mapping writable, now or later.
        let may_write = caller.description(fd)?.flags & libc::O_ACCMODE == libc::O_RDWR;
        match place {
            Place::Outside(path, inode) => self.outside.borrow_mut().map(&path, inode, may_write),
            Place::Inside(target) if may_write => {
                if asks_for_persistent_memory(flags) {
                    // An ordinary file system refuses. On /dev/shm MariaDB then maps its log
                    // plainly, and still syncs it only by flushing the CPU's cache, unseen.
                    if is_in_shared_memory(target.inode) {
                        self.files.borrow_mut().keep_stores(target.inode);
                    }
                } else if is_writable {
                    self.before_change(&target, &Change::Map);
                } else {
                    self.read_only_mappings.borrow_mut().insert(target.inode);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Allocators do this often, so `/proc` is read only while a file could be concerned.
    pub(super) fn make_writable(&self, caller: Caller, range: Range<u64>) -> io::Result<()> {
        let mut read_only = self.read_only_mappings.borrow_mut();
        if read_only.is_empty() || self.unmodelled.get().is_some() {
            return Ok(());
        }
        for mapping in caller.shared_mappings(range)? {
            let Some(inode) = mapped_file(&mapping, read_only.iter().copied()) else { continue };
            read_only.remove(&inode);
            // It may have been mapped under a name that is gone, and live on under another.
            let named = Some(mapping.path).filter(|path| Inode::at(path) == Some(inode));
            match named.or_else(|| search(self.root.get()?, &|found| found == inode).pop()) {
                Some(path) => self.files.borrow_mut().before_change(&path, inode, &Change::Map),
                // We cannot open it, but one made with O_TMPFILE may yet get a name.
                None => self.files.borrow_mut().keep_stores(inode),
            }
        }
        Ok(())
    }

    pub(super) fn sync_memory(&self, caller: Caller, range: Range<u64>) -> io::Result<Action> {
        let (mut name, mut parts) = (None, Vec::new());
        let mut files = self.files.borrow_mut();
        for mapping in caller.shared_mappings(range)? {
            name = name.or_else(|| self.inside(&mapping.path).map(label));
            let inode = mapped_file(&mapping, files.inodes().into_iter());
            parts.extend(inode.map(|inode| (inode, mapping.bytes)));
        }
        if let Some(name) = name {
            return Ok(Action::Sync(name, Scope::Mapped(parts)));
        }
        // A sync through a link elsewhere counts as much as any other.
        parts.into_iter().for_each(|(inode, range)| files.sync_range(inode, range));
        Ok(Action::Proceed)
    }
}

/// Which of the files a mapping shows. On a stacked file system, `maps` and `stat` differ in the
/// device and may in the inode, so the name is tried first.
fn mapped_file(mapping: &Mapping, files: impl Iterator<Item = Inode> + Clone) -> Option<Inode> {
    let named = Inode::at(&mapping.path);
    let by_name = files.clone().find(|&file| Some(file) == named);
    by_name.or_else(|| { files }.find(|file| file.number == mapping.inode))
}

/// Plain MAP_SHARED ignores MAP_SYNC.
fn asks_for_persistent_memory(flags: i32) -> bool {
    let both = libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC;
    flags & both == both
}

fn is_in_shared_memory(file: Inode) -> bool {
    Path::new("/dev/shm").metadata().is_ok_and(|shm| Inode::of(&shm).device == file.device)
}
