//! What a power loss does to one file: it chooses what had reached the disk, and undoes the rest.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rand::Rng;

use super::{UndoLog, bytes_before, hash, zeroed_from};
use crate::disk::{Loss, SECTOR};

impl UndoLog {
    /// Puts old contents back through `writer`, and says how many bytes that changed.
    /// `length` comes from [`Self::checked_length`].
    pub fn lose(
        &mut self,
        writer: &File,
        length: u64,
        loss: Loss,
        rng: &mut impl Rng,
    ) -> io::Result<u64> {
        self.save_from_shadow(self.synced_length.max(self.allocated))?;
        let part = if loss == Loss::All { None } else { self.choose_part(length, loss, rng)? };
        let (new_length, old_until, lost) = match part {
            Some((new_length, lost)) => (new_length, self.shortest, lost),
            None => {
                (self.synced_length, self.synced_length, self.sectors.keys().copied().collect())
            }
        };
        if new_length != length {
            writer.set_len(new_length)?;
        }
        let mut changed = new_length.abs_diff(length);
        for index in lost {
            let old = zeroed_from(*self.sectors[&index].old, index, old_until);
            let (new, within) = (self.read(index)?, bytes_before(index, new_length));
            if old[..within] != new[..within] {
                writer.write_all_at(&old[..within], index * SECTOR)?;
                let compared = old.iter().zip(new).take(within.min(bytes_before(index, length)));
                changed += compared.filter(|&(&old, new)| old != new).count() as u64;
            }
        }
        Ok(changed)
    }

    /// Chooses the length to leave and the sectors to lose, or `None` to lose everything. A
    /// truncation is always kept, so that the data it removed cannot reappear among later writes.
    fn choose_part(
        &self,
        length: u64,
        loss: Loss,
        rng: &mut impl Rng,
    ) -> io::Result<Option<(u64, Vec<u64>)>> {
        let inside = self.allocated.min(length);
        let (mut failed, mut dirty) = (Vec::new(), Vec::new());
        for (&index, sector) in &self.sectors {
            let new = self.read(index)?;
            let within = bytes_before(index, inside);
            if sector.failed.is_some_and(|failed| failed == hash(&new)) {
                failed.push(index);
            } else if zeroed_from(*sector.old, index, self.shortest)[..within] != new[..within] {
                dirty.push(index);
            }
        }
        // The sector in which an append begins reaches the disk with the append's first piece.
        let shared = dirty.pop_if(|index| length > inside && *index == inside / SECTOR);
        dirty.sort_by_key(|index| self.sectors[index].order);
        let cuts = Cuts::new(inside, length, &self.write_ends);
        let (count, pieces) = (dirty.len() as u64, cuts.pieces());
        let units = count + pieces;
        if units < 2 || self.is_shifted {
            return Ok(rng.random_bool(0.5).then_some((length, failed)));
        }
        let kept_pieces = if loss == Loss::Tail {
            let kept = rng.random_range(1..units);
            dirty.drain(..kept.min(count) as usize);
            kept.saturating_sub(count)
        } else {
            loop {
                let kept = rng.random_range(0..=pieces);
                let lost: Vec<u64> = dirty.iter().copied().filter(|_| rng.random()).collect();
                if (1..units).contains(&(kept + count - lost.len() as u64)) {
                    dirty = lost;
                    break kept;
                }
            }
        };
        dirty.extend(shared.filter(|_| kept_pieces == 0));
        dirty.extend(failed);
        Ok(Some((cuts.length_with(kept_pieces), dirty)))
    }
}

/// The places at which an append can be cut: between two sectors, and where a write ended.
struct Cuts {
    start: u64,
    end: u64,
    /// Those inside a sector, in order.
    write_ends: Vec<u64>,
}

impl Cuts {
    fn new(start: u64, end: u64, write_ends: &BTreeSet<u64>) -> Self {
        let is_cut = |&&at: &&u64| start < at && at < end && !at.is_multiple_of(SECTOR);
        Self { start, end, write_ends: write_ends.iter().filter(is_cut).copied().collect() }
    }

    fn pieces(&self) -> u64 {
        if self.start == self.end {
            return 0;
        }
        self.end.div_ceil(SECTOR) - self.start / SECTOR + self.write_ends.len() as u64
    }

    /// The file's length if so many pieces are kept.
    fn length_with(&self, pieces: u64) -> u64 {
        // Each write that ends before the cut stands for one of the pieces, and sectors for the rest.
        let mut sector = self.start / SECTOR + pieces;
        for &end in &self.write_ends {
            match sector.cmp(&(end / SECTOR + 1)) {
                Ordering::Less => break,
                Ordering::Equal => return end,
                Ordering::Greater => sector -= 1,
            }
        }
        (sector * SECTOR).clamp(self.start, self.end)
    }
}
