//! The `clock` fault: a node's wall clock jumps or drifts, through a preloaded library, the *shim*.
//!
//! This module installs the shim, whose source is in `shim/`, and tells it the current shift
//! through a control file that the node maps.

#[path = "../shim/control.rs"]
mod control;
mod program;

use std::cell::{Cell, RefCell};
use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{self, Path};
use std::rc::Rc;
use std::sync::atomic::{Ordering, fence};
use std::time::UNIX_EPOCH;
use std::{env, fs};

use nix::sys::statvfs::{FsFlags, statvfs};

use control::{GENERATION, LOADED, Shift, VARIABLE, WORDS, slot};

const SHIM: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/clock.so"));
const WORD_BYTES: usize = size_of::<i64>();

/// The wall clock of one node, across its restarts.
pub struct Clock {
    shim_path: String,
    control_path: String,
    control: File,
    generation: Cell<i64>,
    /// The skews in force. The id of each is the generation at which it was added.
    skews: RefCell<Vec<(i64, Shift)>>,
}

impl Clock {
    /// Puts the shim and the control file of node `name` into `folder`, which the node's user must
    /// be able to enter.
    pub fn new(folder: &Path, name: &str) -> io::Result<Self> {
        let stem = path::absolute(folder)?.join(name);
        let refuse = |why: &str| {
            let folder = folder.display();
            io::Error::other(format!("cannot preload a library from {folder}: {why}"))
        };
        // The loader splits LD_PRELOAD at spaces and colons, expands `$`, and has no escapes.
        let stem = stem.to_str().filter(|stem| !stem.contains([' ', ':', '$']));
        let stem =
            stem.ok_or_else(|| refuse("the path must be UTF-8 with no space, `:` or `$`"))?;
        if statvfs(folder)?.flags().contains(FsFlags::ST_NOEXEC) {
            return Err(refuse("it is mounted noexec"));
        }
        let (shim_path, control_path) = (format!("{stem}.clock.so"), format!("{stem}.clock"));
        install(&shim_path, SHIM, 0o755)?;
        // The node writes one word, to say that the shim is loaded.
        let control = install(&control_path, &[0; WORDS * WORD_BYTES], 0o666)?;
        let (generation, skews) = Default::default();
        Ok(Self { shim_path, control_path, control, generation, skews })
    }

    /// The variables that the node must start with. What this process preloads stays preloaded.
    pub fn env(&self) -> Vec<(String, String)> {
        let preload = match env::var("LD_PRELOAD") {
            Ok(others) if !others.is_empty() => format!("{others}:{}", self.shim_path),
            _ => self.shim_path.clone(),
        };
        let variable = VARIABLE.to_string_lossy().into_owned();
        vec![("LD_PRELOAD".into(), preload), (variable, self.control_path.clone())]
    }

    /// Moves the clock by `jump_ms`, and from then on runs it `drift_percent` fast: at -100 it
    /// stands still. Skews that overlap add up.
    pub fn skew(self: &Rc<Self>, jump_ms: i64, drift_percent: i32) -> Skew {
        let shift = Shift {
            since_ns: true_ns(),
            offset_ns: jump_ms.saturating_mul(1_000_000),
            drift_percent: drift_percent.into(),
        };
        let id = self.generation.get();
        self.skews.borrow_mut().push((id, shift));
        self.publish();
        Skew { clock: Rc::clone(self), id }
    }

    /// Whether any process of the node has loaded the shim. That may be only a wrapper script,
    /// so ask [`Clock::obstacle`] about the processes that stay.
    pub fn reached(&self) -> bool {
        let mut word = [0; WORD_BYTES];
        self.control.read_exact_at(&mut word, (LOADED * WORD_BYTES) as u64).is_ok()
            && word != [0; WORD_BYTES]
    }

    /// Whether process `pid` is known to run without the shim, as when a wrapper unsets it.
    pub fn is_missing_from(&self, pid: i32) -> bool {
        let maps = fs::read_to_string(format!("/proc/{pid}/maps")).unwrap_or_default();
        // A process that is still being loaded has not mapped the C library either.
        maps.contains("/libc") && !maps.contains(&self.shim_path)
    }

    /// Why the shim cannot reach the program that process `pid` runs, as a phrase that begins with
    /// "it". `None` if nothing is known against it, or the program cannot be read.
    pub fn obstacle(pid: i32) -> Option<String> {
        program::obstacle(&File::open(format!("/proc/{pid}/exe")).ok()?, SHIM).map(String::from)
    }

    fn publish(&self) {
        let mut sum = Shift { since_ns: true_ns(), ..Shift::default() };
        for (_, shift) in self.skews.borrow().iter() {
            sum.offset_ns = sum.offset_ns.saturating_add(shift.at(sum.since_ns));
            sum.drift_percent += shift.drift_percent;
        }
        let generation = self.generation.get() + 1;
        self.generation.set(generation);
        self.write(slot(generation), &[sum.since_ns, sum.offset_ns, sum.drift_percent]);
        self.write(GENERATION, &[generation]);
    }

    /// The node sees this at once, since its mapping and the write share one cached page.
    fn write(&self, first: usize, words: &[i64]) {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_ne_bytes()).collect();
        // Overwriting an open file in place fails only with the disk, and a guard cannot report it.
        let _ = self.control.write_all_at(&bytes, (first * WORD_BYTES) as u64);
        fence(Ordering::SeqCst);
    }
}

/// One skew in force. Dropping it takes back its jump, and all that it has drifted.
#[must_use = "dropping a skew ends it"]
pub struct Skew {
    clock: Rc<Clock>,
    id: i64,
}

impl Drop for Skew {
    fn drop(&mut self) {
        self.clock.skews.borrow_mut().retain(|&(id, _)| id != self.id);
        self.clock.publish();
    }
}

fn install(path: &str, bytes: &[u8], mode: u32) -> io::Result<File> {
    // Truncating an earlier file would crash any process that still maps it.
    let _ = fs::remove_file(path);
    let mut file = File::create_new(path)?;
    file.write_all(bytes)?;
    file.set_permissions(Permissions::from_mode(mode))?;
    Ok(file)
}

fn true_ns() -> i64 {
    UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_nanos() as i64)
}
