//! What a sync, successful or failed, does to one file's undo log.

use std::io;
use std::ops::Range;
use std::rc::Rc;

use super::{UndoLog, hash, zeroed_from};
use crate::disk::SECTOR;
use crate::disk::shadow::WHOLE_FILE;

/// The most that failed syncs lose of one file, in sectors. Each later sync reads them again.
const MAX_FAILED: usize = 2048;

impl UndoLog {
    /// Applies a successful sync of some bytes, and says whether anything may be left to undo.
    /// As with `fdatasync`, truncations and the length needed to read those bytes are saved too.
    pub fn sync(&mut self, range: Range<u64>) -> io::Result<bool> {
        // Saving a part would mix contents from before and after the shift.
        let range = if self.is_shifted { WHOLE_FILE } else { range };
        let needs_shadow = self.is_mapped || range != WHOLE_FILE;
        if !needs_shadow && !self.has_failures() {
            return Ok(false);
        }
        let length = self.checked_length()?;
        if needs_shadow {
            self.copy_file()?;
        } else {
            self.shadow = None;
        }
        self.keep_truncation();
        if !range.is_empty() {
            self.keep_sectors(range.start / SECTOR..range.end.div_ceil(SECTOR), length)?;
        }
        // Another thread's truncation may have landed while we read.
        let length = length.min(self.file.metadata()?.len());
        let needed = if range.start <= length { range.end.min(length) } else { 0 };
        let synced = self.allocated.clamp(needed, length);
        (self.synced_length, self.allocated) = (synced, synced);
        (self.shortest, self.shortest_announced) = (synced, synced);
        self.write_ends.retain(|&end| end > synced);
        self.is_shifted = false;
        self.unsynced_bytes = self.sectors.len() as u64 * SECTOR + (length - synced);
        Ok(needs_shadow || !self.sectors.is_empty())
    }

    /// Applies a failed sync: dirty data stays readable, but is saved only if it is written again.
    /// Says whether all of it will be lost.
    pub fn fail_sync(&mut self) -> io::Result<bool> {
        if self.is_mapped {
            // We would not see the store that makes a page dirty again.
            return Ok(false);
        }
        let length = self.checked_length()?;
        let end = length.min(self.allocated + MAX_FAILED as u64 * SECTOR);
        self.save(self.allocated..end)?;
        self.save_from_shadow(end)?;
        let covered = self.sectors.range(..length.div_ceil(SECTOR)).take(MAX_FAILED);
        for index in covered.map(|(&index, _)| index).collect::<Vec<_>>() {
            let failed = Some(hash(&self.read(index)?));
            self.sectors.entry(index).and_modify(|sector| sector.failed = failed);
        }
        let beyond = self.sectors.range(..length.div_ceil(SECTOR)).nth(MAX_FAILED);
        Ok(beyond.is_none() && end == length)
    }

    pub fn has_failures(&self) -> bool {
        self.sectors.values().any(|sector| sector.failed.is_some())
    }

    /// Lets the next sync save what a failed one lost.
    pub fn clear_failures(&mut self) {
        self.sectors.values_mut().for_each(|sector| sector.failed = None);
    }

    /// Forgets the old contents that were cut off.
    fn keep_truncation(&mut self) {
        for (&index, sector) in self.sectors.range_mut(self.shortest / SECTOR..) {
            sector.old = Rc::new(zeroed_from(*sector.old, index, self.shortest));
        }
        if let Some(shadow) = &mut self.shadow {
            shadow.truncate(self.shortest);
        }
    }

    /// Forgets the old contents of these sectors, except for those that a failed sync lost.
    fn keep_sectors(&mut self, indices: Range<u64>, length: u64) -> io::Result<()> {
        let saved = self.sectors.range(indices.clone()).map(|(&index, it)| (index, it.failed));
        for (index, failed) in saved.collect::<Vec<_>>() {
            // Other contents mean a write that was still on its way when the sync failed.
            let is_lost = failed.is_some()
                && index * SECTOR < length
                && failed == Some(hash(&self.read(index)?));
            if !is_lost {
                self.sectors.remove(&index);
            }
        }
        let Some(shadow) = &mut self.shadow else { return Ok(()) };
        let end = indices.end.min(length.div_ceil(SECTOR));
        shadow.update(&self.file, indices.start * SECTOR..end * SECTOR)
    }
}
