//! Tells whether a file has been read since some moment, though not by whom. Trapping reads would
//! slow every node, and trapping opens would not do: many programs open their logs for reading too.

use std::collections::HashSet;
use std::path::Path;
use std::time::SystemTime;

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};

use crate::disk::Inode;

#[derive(Default)]
pub struct Reads {
    /// Made on first use, since a user may have only 128 or so.
    inotify: Option<Inotify>,
    read: HashSet<WatchDescriptor>,
}

/// Two signs, since each has a gap: inotify misses a private mapping, and a `noatime` mount never
/// changes the time of access.
pub struct Watch {
    descriptor: Option<WatchDescriptor>,
    inode: Inode,
    accessed: Option<SystemTime>,
    length: u64,
}

impl Watch {
    pub fn has_same_length(&self, path: &Path) -> bool {
        path.symlink_metadata().is_ok_and(|now| now.len() == self.length)
    }
}

impl Reads {
    pub fn watch(&mut self, path: &Path) -> Option<Watch> {
        if self.inotify.is_none() {
            self.inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
        }
        let first_read = AddWatchFlags::IN_ACCESS | AddWatchFlags::IN_ONESHOT;
        let descriptor = self.inotify.as_ref().and_then(|it| it.add_watch(path, first_read).ok());
        let metadata = path.symlink_metadata().ok()?;
        let (accessed, length) = (metadata.accessed().ok(), metadata.len());
        Some(Watch { descriptor, inode: Inode::of(&metadata), accessed, length })
    }

    /// `path` is the file's present name.
    pub fn was_read(&mut self, watch: &Watch, path: &Path) -> bool {
        while let Some(Ok(events)) = self.inotify.as_ref().map(Inotify::read_events) {
            let reads = events.iter().filter(|it| it.mask.contains(AddWatchFlags::IN_ACCESS));
            self.read.extend(reads.map(|event| event.wd));
        }
        watch.descriptor.is_some_and(|descriptor| self.read.contains(&descriptor))
            || path.symlink_metadata().is_ok_and(|now| {
                // A program that sets both times, as `touch` does, has not read the file.
                let accessed = now.accessed().ok();
                Inode::of(&now) == watch.inode
                    && accessed != watch.accessed
                    && accessed > now.modified().ok()
            })
    }
}
