//! Finds state that a node keeps outside its data folder, where a power loss cannot reach it.
//! State is a file that one life of the node writes while it serves, and that a later life reads.
//! A log is never read back, and a pid or lock file is written only as the node starts.

mod reads;
mod scratch;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};

use super::Inode;
use super::files::open_regular;
use super::shadow::{Shadow, WHOLE_FILE};
use crate::seccomp::Caller;
use reads::{Reads, Watch};
pub use scratch::is_memory;

/// The most paths whose writes are counted. Later ones are ignored.
const MAX_PATHS: usize = 16_384;
/// The most mapped files that are compared, each of which costs a descriptor.
const MAX_MAPPED: usize = 32;
/// The most paths that are reported.
const MAX_STATE: usize = 16;

/// All paths are canonical. Each call is reported before the kernel runs it.
#[derive(Default)]
pub struct Outside {
    files: BTreeMap<PathBuf, Record>,
    reads: Reads,
    state: BTreeSet<PathBuf>,
    has_workload: bool,
    is_ready: bool,
}

#[derive(Default)]
struct Record {
    /// In this life.
    writes: u64,
    /// The most that a life made before the workload began. A node may open its port before it
    /// has written its pid file, so as many in a later life are still taken for a part of its start.
    writes_at_start: u64,
    contents: Contents,
}

/// What goes with a file when it is renamed.
#[derive(Default)]
struct Contents {
    is_written_while_serving: bool,
    /// The first process to write it in this life.
    writer: Option<u64>,
    /// If this life has mapped it: the file, and its copy from when the node began to serve.
    mapped: Option<(File, Option<Shadow>)>,
    /// Set while it holds what an earlier life wrote while serving.
    watch: Option<Watch>,
    is_written_again: bool,
}

impl Contents {
    /// Scratch is overwritten unread, and what is read from it then is this life's own.
    fn is_scratch(&self, path: &Path) -> bool {
        self.is_written_again && self.watch.as_ref().is_some_and(|it| it.has_same_length(path))
    }
}

impl Outside {
    pub fn begin_workload(&mut self) {
        self.has_workload = true;
        self.copy_mapped();
    }

    pub fn node_is_ready(&mut self) {
        self.is_ready = true;
        self.copy_mapped();
    }

    pub fn write(&mut self, path: &Path, caller: Caller) {
        self.check_before_change(path);
        let (has_workload, is_ready) = (self.has_workload, self.is_ready);
        let Some(record) = self.record(path) else { return };
        record.writes += 1;
        if !has_workload {
            record.writes_at_start = record.writes_at_start.max(record.writes);
        }
        let contents = &mut record.contents;
        contents.is_written_while_serving |= is_ready && record.writes > record.writes_at_start;
        contents.is_written_again = true;
        contents.writer = contents.writer.or_else(|| caller.process_id().ok());
    }

    /// A shared mapping, which reads the file and may write it.
    pub fn map(&mut self, path: &Path, inode: Inode, may_write: bool) {
        if self.files.get_mut(path).and_then(|record| record.contents.watch.take()).is_some() {
            self.report(path);
        }
        let mapped = self.files.values().filter(|record| record.contents.mapped.is_some());
        if may_write
            && mapped.count() < MAX_MAPPED
            && let Some(Record { contents, .. }) = self.record(path)
            && contents.mapped.is_none()
        {
            contents.mapped = open_regular(path, inode).map(|file| (file, None));
            self.copy_mapped();
        }
    }

    /// The file is cut to nothing, so whatever is read from it next is this life's own.
    pub fn empty(&mut self, path: &Path) {
        self.check_before_change(path);
        if let Some(Record { contents, .. }) = self.files.get_mut(path) {
            *contents = Contents { mapped: contents.mapped.take(), ..Contents::default() };
        }
    }

    pub fn remove(&mut self, path: &Path) {
        self.check_before_change(path);
        self.take_contents(path);
    }

    /// `to` is `None` for a move into the data folder.
    pub fn rename(&mut self, from: &Path, to: Option<&Path>, caller: Caller) {
        self.check_before_change(from);
        let Some(to) = to else { return drop(self.take_contents(from)) };
        self.check(to);
        if from.is_dir() {
            let below = self.files.keys().filter(|path| path.starts_with(from));
            for path in below.cloned().collect::<Vec<_>>() {
                let moved = to.join(path.strip_prefix(from).unwrap_or(&path));
                let record = self.files.remove(&path);
                self.files.extend(record.map(|record| (moved, record)));
            }
            return;
        }
        // A temporary name is new each time, so only the final name shows what a start writes.
        let moved = self.take_contents(from);
        self.take_contents(to);
        self.write(to, caller);
        if let Some(Record { contents, .. }) = self.files.get_mut(to) {
            (contents.mapped, contents.watch) = (moved.mapped, moved.watch);
            contents.is_written_again = moved.is_written_again;
        }
    }

    /// Begins to watch for reads of what this life wrote.
    pub fn end_life(&mut self) {
        self.state = self.state();
        self.is_ready = false;
        for (path, Record { writes, contents, .. }) in &mut self.files {
            // This life's reads of its own scratch must not be put down to the next.
            if contents.is_scratch(path) {
                contents.watch = None;
            }
            let Contents { is_written_while_serving, writer, mapped, watch, .. } =
                std::mem::take(contents);
            let is_stored_to = |(file, copy): (File, Option<Shadow>)| {
                let changed = copy.and_then(|copy| copy.changed_sectors(&file, WHOLE_FILE).ok());
                changed.is_some_and(|changed| !changed.is_empty())
            };
            *writes = 0;
            contents.watch = watch.or_else(|| {
                let is_written = is_written_while_serving || mapped.is_some_and(is_stored_to);
                let may_be_state = is_written && scratch::may_be_state(path, writer);
                may_be_state.then(|| self.reads.watch(path))?
            });
        }
        self.files.retain(|_, it| it.writes_at_start > 0 || it.contents.watch.is_some());
    }

    pub fn state(&mut self) -> BTreeSet<PathBuf> {
        let mut state = self.state.clone();
        for (path, Record { contents, .. }) in &self.files {
            let watch = contents.watch.as_ref().filter(|_| !contents.is_scratch(path));
            if state.len() < MAX_STATE && watch.is_some_and(|it| self.reads.was_read(it, path)) {
                state.insert(path.clone());
            }
        }
        state
    }

    /// Recovery reads a file before it changes it. A read that follows this life's own writes is
    /// judged later, and only if the file is still there: a log is read to compress it, and removed.
    fn check_before_change(&mut self, path: &Path) {
        if self.files.get(path).is_some_and(|record| !record.contents.is_written_again) {
            self.check(path);
        }
    }

    fn check(&mut self, path: &Path) {
        let watch = self.files.get(path).and_then(|record| record.contents.watch.as_ref());
        if watch.is_some_and(|watch| self.reads.was_read(watch, path)) {
            self.report(path);
        }
    }

    fn report(&mut self, path: &Path) {
        if self.state.len() < MAX_STATE {
            self.state.insert(path.into());
        }
    }

    fn record(&mut self, path: &Path) -> Option<&mut Record> {
        if self.files.len() < MAX_PATHS && !self.files.contains_key(path) {
            self.files.insert(path.into(), Record::default());
        }
        self.files.get_mut(path)
    }

    fn take_contents(&mut self, path: &Path) -> Contents {
        match self.files.get_mut(path) {
            Some(record) if record.writes_at_start > 0 => std::mem::take(&mut record.contents),
            _ => self.files.remove(path).unwrap_or_default().contents,
        }
    }

    fn copy_mapped(&mut self) {
        if !(self.has_workload && self.is_ready) {
            return;
        }
        for Record { contents, .. } in self.files.values_mut() {
            if let Some((file, copy @ None)) = &mut contents.mapped {
                *copy = Shadow::of(file).ok();
                if copy.is_none() {
                    // Nobody maps that much for scratch, under a name, and maps it again later.
                    (contents.mapped, contents.is_written_while_serving) = (None, true);
                }
            }
        }
    }
}
