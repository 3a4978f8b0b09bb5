//! The creations and renames whose folder has not been synced, which `dir-loss` undoes, newest
//! first. When a step becomes durable, so do all earlier steps on the same paths: undoing one of
//! those could remove a durable name.

use std::collections::{HashMap, VecDeque};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::unistd::linkat;
use rand::Rng;

use super::files::open_regular;
use super::{Inode, Loss, label, own_path};

/// The most steps that can be undone. Older ones count as durable.
const MAX_STEPS: usize = 256;
/// The most replaced files that can be brought back, each of which costs a descriptor.
const MAX_REPLACED: usize = 32;

/// An entry of a folder, which may or may not exist.
pub struct Entry {
    /// Absolute, and free of symlinks up to its last part.
    pub path: PathBuf,
    folder: Inode,
    found: Option<Metadata>,
}

impl Entry {
    pub fn resolve(path: &Path) -> Option<Self> {
        let folder = path.parent()?.canonicalize().ok()?;
        let path = folder.join(path.file_name()?);
        Some(Self { folder: Inode::at(&folder)?, found: path.symlink_metadata().ok(), path })
    }

    pub fn exists(&self) -> bool {
        self.found.is_some()
    }

    /// The file that has this name and no other.
    pub fn only_name_of(&self) -> Option<Inode> {
        self.found.as_ref().filter(|found| found.nlink() == 1).map(Inode::of)
    }
}

#[derive(Default)]
pub struct UnsyncedNames {
    steps: Vec<Step>,
    /// The latest unsynced names whose steps were dropped because of a bound.
    kept: VecDeque<Entry>,
}

/// A creation or rename. It is recorded before the kernel runs the call, which may then fail.
struct Step {
    to: Entry,
    /// `None` for a creation.
    from: Option<Entry>,
    replaced: Option<File>,
}

impl Step {
    fn entries(&self) -> impl Iterator<Item = &Entry> {
        std::iter::once(&self.to).chain(&self.from)
    }
}

impl UnsyncedNames {
    pub fn create(&mut self, to: Entry) {
        if to.found.is_none() {
            self.push(Step { to, from: None, replaced: None });
        }
    }

    /// `plain` is false for an exchange, and for a move into or out of the data folder.
    pub fn rename(&mut self, from: Entry, to: Entry, plain: bool) {
        let Some(moved) = from.found.as_ref().map(Inode::of) else { return };
        let target = to.found.as_ref().filter(|found| found.is_file()).map(Inode::of);
        if target == Some(moved) {
            return;
        }
        let replaced = target.and_then(|inode| open_regular(&to.path, inode));
        if plain && replaced.is_some() == to.found.is_some() {
            self.push(Step { to, from: Some(from), replaced });
        } else {
            self.mark_durable(&[from.folder, to.folder], vec![from.path, to.path]);
        }
    }

    /// A removal is never undone and cannot overtake earlier steps in its folder, so those become
    /// durable. If the file has other links, all steps do: undoing one could lose its last name.
    pub fn remove(&mut self, entry: Entry) {
        match entry.found {
            None => {}
            Some(found) if !found.is_dir() && found.nlink() > 1 => self.sync_all(),
            Some(_) => self.mark_durable(&[entry.folder], vec![entry.path]),
        }
    }

    pub fn sync(&mut self, folder: Inode) {
        self.mark_durable(&[folder], Vec::new());
    }

    pub fn sync_all(&mut self) {
        *self = Self::default();
    }

    pub fn kept(&self) -> Vec<PathBuf> {
        let present = self.kept.iter().filter(|entry| Inode::at(&entry.path).is_some());
        present.map(|entry| entry.path.clone()).collect()
    }

    /// Undoes all steps or the later ones, and gives the names that they had made.
    pub fn lose(mut self, root: &Path, loss: Loss, rng: &mut impl Rng) -> io::Result<Vec<String>> {
        let kept = if loss == Loss::All { 0 } else { rng.random_range(0..=self.steps.len()) };
        let (mut undone, mut copies) = (Vec::new(), HashMap::new());
        for step in self.steps.drain(kept..).rev() {
            match undo(&step, &mut copies)? {
                Outcome::Undone => {
                    undone.push(label(step.to.path.strip_prefix(root).unwrap_or(&step.to.path)));
                }
                Outcome::NeverHappened => {}
                Outcome::Unclear => break,
            }
        }
        Ok(undone)
    }

    fn push(&mut self, step: Step) {
        self.steps.push(step);
        while self.steps.len() > MAX_STEPS
            || self.steps.iter().filter(|step| step.replaced.is_some()).count() > MAX_REPLACED
        {
            self.kept.push_back(self.steps.remove(0).to);
        }
        self.kept.drain(..self.kept.len().saturating_sub(MAX_STEPS));
    }

    /// Makes durable the steps in `folders`, those on `paths`, and the steps that these build on.
    fn mark_durable(&mut self, folders: &[Inode], mut paths: Vec<PathBuf>) {
        self.kept.retain(|entry| !folders.contains(&entry.folder));
        for index in (0..self.steps.len()).rev() {
            let concerned = |entry: &Entry| {
                let related =
                    |path: &PathBuf| path.starts_with(&entry.path) || entry.path.starts_with(path);
                folders.contains(&entry.folder) || paths.iter().any(related)
            };
            if self.steps[index].entries().any(concerned) {
                paths.extend(self.steps.remove(index).entries().map(|entry| entry.path.clone()));
            }
        }
    }
}

enum Outcome {
    Undone,
    NeverHappened,
    /// The folder is not as the step left it, so this step and all before it are kept.
    Unclear,
}

/// `copies` maps each replaced file that was brought back to the inode that now stands for it.
fn undo(step: &Step, copies: &mut HashMap<Inode, Inode>) -> io::Result<Outcome> {
    let is_in_place = |entry: &Entry| {
        Entry::resolve(&entry.path)
            .is_some_and(|now| now.path == entry.path && now.folder == entry.folder)
    };
    if !step.entries().all(is_in_place) {
        return Ok(Outcome::Unclear);
    }
    let to = &step.to.path;
    let Some(from) = &step.from else {
        let Ok(found) = to.symlink_metadata() else { return Ok(Outcome::NeverHappened) };
        let removed = if found.is_dir() { fs::remove_dir(to) } else { fs::remove_file(to) };
        return Ok(if removed.is_ok() { Outcome::Undone } else { Outcome::Unclear });
    };
    let moved = from.found.as_ref().map(Inode::of);
    let moved = moved.map(|inode| copies.get(&inode).copied().unwrap_or(inode));
    match Inode::at(&from.path) {
        left if left == moved => return Ok(Outcome::NeverHappened),
        None if Inode::at(to) == moved && fs::rename(to, &from.path).is_ok() => {}
        _ => return Ok(Outcome::Unclear),
    }
    if let Some(replaced) = &step.replaced {
        restore(replaced, to)?;
        copies.extend(
            Inode::at(to).map(|copy| (step.to.found.as_ref().map_or(copy, Inode::of), copy)),
        );
    }
    Ok(Outcome::Undone)
}

/// Linux cannot link a file whose last name is gone, so such a one is copied.
fn restore(mut file: &File, path: &Path) -> io::Result<()> {
    if linkat(AT_FDCWD, &own_path(file), AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW).is_ok() {
        return Ok(());
    }
    let (mut copy, metadata) = (File::create_new(path)?, file.metadata()?);
    io::copy(&mut file, &mut copy)?;
    // Only root can give a file away, and only under root is the node another user.
    let _ = fchown(&copy, Some(metadata.uid()), Some(metadata.gid()));
    copy.set_permissions(metadata.permissions())
}
