//! A copy of a file, which finds by comparing the changes that no call announces, such as stores.
//! Holes are never read and zeros never kept, so a large sparse file costs only what it holds.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use nix::errno::Errno;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use nix::unistd::{Whence, lseek};

use super::SECTOR;

/// The unit of reading and keeping, in bytes.
const CHUNK: u64 = 32 << 10;
/// The most that is kept of one file, in bytes.
const MAX_COPIED: u64 = 256 << 20;
static ZEROS: [u8; CHUNK as usize] = [0; CHUNK as usize];

pub const WHOLE_FILE: Range<u64> = 0..i64::MAX as u64;

/// Beyond its end, a file counts as zeros. Ranges are in bytes, and begin and end with a sector.
#[derive(Default)]
pub struct Shadow {
    chunks: BTreeMap<u64, Box<[u8]>>,
}

impl Shadow {
    pub fn of(file: &File) -> io::Result<Self> {
        // Preallocated space counts as a hole only until it is cached, so we must not read ahead.
        let _ = posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM);
        let mut shadow = Self::default();
        shadow.update(file, WHOLE_FILE)?;
        Ok(shadow)
    }

    /// Copies a part of the file again.
    pub fn update(&mut self, file: &File, range: Range<u64>) -> io::Result<()> {
        let mut buffer = ZEROS.to_vec();
        for part in self.parts(file, range)? {
            let (index, within) = (part.start / CHUNK, within_chunk(&part));
            let now = &mut buffer[within.clone()];
            read_padded(file, now, part.start)?;
            if self.bytes(&part) != now {
                let chunk = self.chunks.entry(index).or_insert_with(|| ZEROS[..].into());
                chunk[within].copy_from_slice(now);
                if **chunk == ZEROS {
                    self.chunks.remove(&index);
                } else if self.chunks.len() as u64 * CHUNK > MAX_COPIED {
                    return Err(io::ErrorKind::FileTooLarge.into());
                }
            }
        }
        Ok(())
    }

    /// Makes the copy zeros from `length` on, which may lie inside a sector.
    pub fn truncate(&mut self, length: u64) {
        self.chunks.split_off(&length.div_ceil(CHUNK));
        if let Some(chunk) = self.chunks.get_mut(&(length / CHUNK)) {
            let start = (length % CHUNK) as usize;
            chunk[start..].copy_from_slice(&ZEROS[start..]);
        }
    }

    pub fn sector(&self, index: u64) -> [u8; SECTOR as usize] {
        let bytes = self.bytes(&(index * SECTOR..(index + 1) * SECTOR));
        bytes.try_into().expect("the range is one sector")
    }

    /// The index of each sector of `range` in which the file differs from the copy.
    pub fn changed_sectors(&self, file: &File, range: Range<u64>) -> io::Result<Vec<u64>> {
        let (mut buffer, mut changed) = (ZEROS.to_vec(), Vec::new());
        for part in self.parts(file, range)? {
            let now = &mut buffer[within_chunk(&part)];
            read_padded(file, now, part.start)?;
            if self.bytes(&part) != now {
                changed.extend(differing(self.bytes(&part), now, part.start));
            }
        }
        Ok(changed)
    }

    /// The parts of `range` where the file or the copy may hold anything, each within one chunk.
    fn parts(&self, file: &File, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let chunks_of = |range: &Range<u64>| range.start / CHUNK..range.end.div_ceil(CHUNK);
        let mut indices: BTreeSet<u64> =
            self.chunks.range(chunks_of(&range)).map(|(&index, _)| index).collect();
        indices.extend(data_ranges(file, range.clone())?.iter().flat_map(chunks_of));
        let part = |index: u64| range.start.max(index * CHUNK)..range.end.min((index + 1) * CHUNK);
        Ok(indices.into_iter().map(part).collect())
    }

    /// `part` must lie within one chunk.
    fn bytes(&self, part: &Range<u64>) -> &[u8] {
        let chunk = self.chunks.get(&(part.start / CHUNK));
        &chunk.map_or(&ZEROS[..], |chunk| chunk)[within_chunk(part)]
    }
}

/// The parts of `range` that are not holes. A file system that cannot tell reports no holes.
fn data_ranges(file: &File, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
    let seek = |from: u64, whence| match lseek(file, from as i64, whence) {
        Ok(found) => Ok(range.end.min(found as u64)),
        // Only the file's end follows.
        Err(Errno::ENXIO) => Ok(if matches!(whence, Whence::SeekData) { range.end } else { from }),
        Err(error) => Err(error),
    };
    let (mut ranges, mut next) = (Vec::new(), range.start);
    while next < range.end {
        let start = seek(next, Whence::SeekData)?;
        if start == range.end {
            break;
        }
        next = seek(start, Whence::SeekHole)?.max(start + 1);
        ranges.push(start..next);
    }
    Ok(ranges)
}

/// Fills `bytes` from the file, with zeros beyond its end.
fn read_padded(file: &File, mut bytes: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let mut count = file.read_at(bytes, offset)?;
        if count == 0 {
            // Unlike `fill`, this is fast in a build without optimisation too.
            count = bytes.len().min(ZEROS.len());
            bytes[..count].copy_from_slice(&ZEROS[..count]);
        }
        (bytes, offset) = (&mut bytes[count..], offset + count as u64);
    }
    Ok(())
}

fn within_chunk(part: &Range<u64>) -> Range<usize> {
    let start = (part.start % CHUNK) as usize;
    start..start + (part.end - part.start) as usize
}

fn differing(before: &[u8], now: &[u8], offset: u64) -> impl Iterator<Item = u64> {
    let pairs = before.chunks(SECTOR as usize).zip(now.chunks(SECTOR as usize));
    (offset / SECTOR..)
        .zip(pairs)
        .filter(|(_, (before, now))| before != now)
        .map(|(index, _)| index)
}
