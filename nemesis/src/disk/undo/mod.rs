//! One file's undo log: its length at the last sync, and the old contents of the sectors changed
//! since. A change is announced before it happens and may then fail, so the log holds only what was
//! read from the file, and never what a call meant to write.
//! Where the changed sectors are unknown or too many, the log copies the whole file instead.

mod lose;
mod sync;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::rc::Rc;

use super::SECTOR;
use super::shadow::{Shadow, WHOLE_FILE};

/// The unit in which Linux marks a file dirty, in bytes.
const PAGE: u64 = 4096;
/// The most old contents that are kept sector by sector, in bytes. Beyond it the file is copied.
const MAX_SAVED: u64 = 32 << 20;
/// The most ends of writes that are remembered. Between earlier ones, a cut falls between sectors.
const MAX_WRITE_ENDS: usize = 4096;

type SectorBytes = [u8; SECTOR as usize];

/// A change that is about to happen.
pub enum Change {
    Write(Range<u64>),
    Resize(u64),
    /// Any of the contents may move, and the length may change.
    Shift,
    /// The file is mapped writable, so from now on it can change without a system call.
    Map,
}

impl Change {
    /// The bytes that it may write. A new length writes none, and gives an empty range there.
    pub fn extent(&self) -> Range<u64> {
        match *self {
            Self::Write(ref range) => range.clone(),
            Self::Resize(length) => length..length,
            Self::Shift | Self::Map => WHOLE_FILE,
        }
    }
}

/// An error from any method but [`UndoLog::lose`] means that the log must be dropped.
pub struct UndoLog {
    /// Read-only. Holding it open also keeps the inode's number from being reused.
    pub file: File,
    synced_length: u64,
    /// The shortest length seen since the last sync. All data beyond it is new.
    shortest: u64,
    /// The shortest length that a truncation asked for. Sectors from there on are saved.
    shortest_announced: u64,
    /// Up to here a write lands inside the file, and beyond it a write appends.
    allocated: u64,
    /// Lengths that the file has had since, and that no later write has crossed.
    write_ends: BTreeSet<u64>,
    /// Contents have moved within the file, which a file system does in one step.
    is_shifted: bool,
    sectors: BTreeMap<u64, Sector>,
    saved_count: u64,
    /// The old contents of every sector that is not in `sectors`. With it, changes need not be
    /// announced.
    shadow: Option<Shadow>,
    /// A live process may store to the file, so the shadow must outlast each sync.
    pub is_mapped: bool,
    pub unsynced_bytes: u64,
}

struct Sector {
    /// Shared, since stores to a sparse file can leave millions that were all zeros.
    old: Rc<SectorBytes>,
    order: u64,
    /// A hash of the contents that a failed sync did not write. Linux never retries those.
    failed: Option<u64>,
}

impl UndoLog {
    pub fn new(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self {
            file,
            synced_length: length,
            shortest: length,
            shortest_announced: length,
            allocated: length,
            write_ends: BTreeSet::new(),
            is_shifted: false,
            sectors: BTreeMap::new(),
            saved_count: 0,
            shadow: None,
            is_mapped: false,
            unsynced_bytes: 0,
        })
    }

    pub fn before_change(&mut self, change: &Change) -> io::Result<()> {
        self.is_mapped |= matches!(change, Change::Map);
        let length = self.checked_length()?;
        match *change {
            Change::Write(ref range) => {
                self.unsynced_bytes = self.unsynced_bytes.saturating_add(range.end - range.start);
                self.redirty(range);
                self.note_write_end(length, range);
                let inside = self.synced_length.max(self.allocated);
                self.save(range.start..range.end.min(inside))
            }
            Change::Resize(new) => {
                self.unsynced_bytes = self.unsynced_bytes.saturating_add(new.abs_diff(length));
                self.shortest_announced = self.shortest_announced.min(new);
                if new > length {
                    self.allocated = self.allocated.max(new);
                }
                self.redirty(&(new..length));
                self.save(new..self.synced_length)
            }
            Change::Shift => {
                self.unsynced_bytes = self.unsynced_bytes.saturating_add(length);
                self.is_shifted = true;
                self.copy_file()
            }
            Change::Map => {
                self.clear_failures();
                self.copy_file()
            }
        }
    }

    /// Checks the log against the file, and gives the file's length.
    pub fn checked_length(&mut self) -> io::Result<u64> {
        let length = self.file.metadata()?.len();
        if length < self.shortest_announced && self.shadow.is_none() {
            return Err(io::Error::other("the file was cut unannounced"));
        }
        self.shortest = self.shortest.min(length);
        self.allocated = self.allocated.min(length);
        self.write_ends.split_off(&(length + 1));
        Ok(length)
    }

    /// `length` is where the writes before `next` have left the file's end.
    fn note_write_end(&mut self, length: u64, next: &Range<u64>) {
        self.write_ends.insert(length);
        while let Some(&crossed) =
            self.write_ends.range(next.start..next.end).rfind(|&&end| end > next.start)
        {
            self.write_ends.remove(&crossed);
        }
        if self.write_ends.len() > MAX_WRITE_ENDS {
            self.write_ends.pop_first();
        }
    }

    fn redirty(&mut self, range: &Range<u64>) {
        if !range.is_empty() {
            let per_page = PAGE / SECTOR;
            let pages = range.start / PAGE * per_page..range.end.div_ceil(PAGE) * per_page;
            self.sectors.range_mut(pages).for_each(|(_, sector)| sector.failed = None);
        }
    }

    /// Makes the shadow, if there is none. Call [`Self::checked_length`] first.
    fn copy_file(&mut self) -> io::Result<()> {
        if self.shadow.is_none() {
            let mut shadow = Shadow::of(&self.file)?;
            // Beyond the shortest length, anything that was ever synced is saved already.
            shadow.truncate(self.shortest);
            self.shadow = Some(shadow);
        }
        Ok(())
    }

    /// Saves each sector before `end` that differs from the shadow. The order of those changes is
    /// unknown, so they count as made from the start of the file to its end.
    fn save_from_shadow(&mut self, end: u64) -> io::Result<()> {
        let Some(shadow) = &self.shadow else { return Ok(()) };
        let zeros = Rc::new([0; SECTOR as usize]);
        for index in shadow.changed_sectors(&self.file, 0..end.next_multiple_of(SECTOR))? {
            let old = shadow.sector(index);
            let old = if old == *zeros { Rc::clone(&zeros) } else { Rc::new(old) };
            self.saved_count += 1;
            let sector = Sector { old, order: self.saved_count, failed: None };
            self.sectors.entry(index).or_insert(sector);
        }
        Ok(())
    }

    fn save(&mut self, range: Range<u64>) -> io::Result<()> {
        if range.is_empty() || self.shadow.is_some() {
            return Ok(());
        }
        if (range.end - range.start).max(self.sectors.len() as u64 * SECTOR) > MAX_SAVED {
            return self.copy_file();
        }
        let (mut next, end) = (range.start / SECTOR, range.end.div_ceil(SECTOR));
        while next < end {
            let saved = self.sectors.range(next..end).next().map_or(end, |(&index, _)| index);
            let mut run = vec![0; ((saved - next) * SECTOR) as usize];
            // Beyond the shortest length, anything that was ever synced is saved already.
            let old = self.shortest.saturating_sub(next * SECTOR).min(run.len() as u64);
            self.file.read_exact_at(&mut run[..old as usize], next * SECTOR)?;
            for (index, old) in (next..).zip(run.as_chunks().0) {
                self.saved_count += 1;
                let sector = Sector { old: Rc::new(*old), order: self.saved_count, failed: None };
                self.sectors.insert(index, sector);
            }
            next = saved + 1;
        }
        Ok(())
    }

    /// A sector as it is now, with zeros beyond the file's end.
    fn read(&self, index: u64) -> io::Result<SectorBytes> {
        let mut bytes = [0; SECTOR as usize];
        self.file.read_at(&mut bytes, index * SECTOR).map(|_| bytes)
    }
}

/// How many of a sector's bytes lie before `offset`.
fn bytes_before(index: u64, offset: u64) -> usize {
    offset.saturating_sub(index * SECTOR).min(SECTOR) as usize
}

fn zeroed_from(mut bytes: SectorBytes, index: u64, offset: u64) -> SectorBytes {
    bytes[bytes_before(index, offset)..].fill(0);
    bytes
}

fn hash(bytes: &SectorBytes) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}
