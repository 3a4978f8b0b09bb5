//! Finds the file that a call is about, and whether it lies on the node's disk.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Disk, Inode, label, outside};
use crate::seccomp::Caller;

pub enum Place {
    Inside(Box<Target>),
    /// A regular file elsewhere, by its canonical path.
    Outside(PathBuf, Inode),
    /// A socket, a pipe, a device, memory, or a file elsewhere that has no name.
    Nowhere,
}

/// A file or folder of the node's disk.
pub struct Target {
    /// A path to it, valid for as long as the call waits.
    pub path: PathBuf,
    pub name: String,
    pub inode: Inode,
    pub metadata: Metadata,
}

impl Disk {
    /// What `fd` refers to. A socket or a pipe costs only one `stat`.
    pub(super) fn opened(&self, caller: Caller, fd: i32) -> io::Result<Place> {
        self.locate(caller.descriptor(fd), |path| fs::read_link(path))
    }

    pub(super) fn named(&self, path: PathBuf) -> Place {
        self.locate(path, |path| path.canonicalize()).unwrap_or(Place::Nowhere)
    }

    /// Whether a canonical path is on a disk, but not in the data folder.
    pub(super) fn is_outside(&self, path: &Path) -> bool {
        self.root
            .get()
            .is_some_and(|root| !path.starts_with(root) && !outside::is_memory(path, root))
    }

    fn locate(
        &self,
        path: PathBuf,
        resolve: fn(&Path) -> io::Result<PathBuf>,
    ) -> io::Result<Place> {
        let metadata = path.metadata()?;
        if !metadata.is_file() && !metadata.is_dir() {
            return Ok(Place::Nowhere);
        }
        let (resolved, inode) = (resolve(&path)?, Inode::of(&metadata));
        let name = match self.inside(&resolved) {
            Some(relative) => label(relative),
            // A sync through a link elsewhere counts as much as any other.
            None if self.files.borrow().has(inode) => label(&resolved),
            None if metadata.is_file() && metadata.nlink() > 0 && self.is_outside(&resolved) => {
                return Ok(Place::Outside(resolved, inode));
            }
            None => return Ok(Place::Nowhere),
        };
        Ok(Place::Inside(Box::new(Target { path, name, inode, metadata })))
    }
}
