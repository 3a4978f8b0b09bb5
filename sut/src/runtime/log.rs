//! The write-ahead log: a header, a checkpoint, then appended records, each a line `CRC JSON`.
//! Each checksum continues the one before, from a header that differs in every file, so the log
//! ends at the first torn, zeroed or stale line and nothing beyond it can pass for a record.
//! It is not a storage crate because its writes and syncs are what faults aim at and bugs alter.

#[cfg(fuzzing)]
pub mod fuzzing;

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::bug::Bug;
use crate::error::Cause;

const FILE: &str = "wal";
const TEMP_FILE: &str = "wal.new";
const FORMAT: u32 = 1;
/// Bytes appended before a compaction is worth its two syncs.
const MIN_GROWTH_BYTES: usize = 1 << 20;
/// A log that has grown this much is extended with as many zeros at a time. A sync within the
/// file's length skips the file system's journal, for which all nodes would otherwise queue.
const PADDING_BYTES: usize = 32 << 10;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    generation: u64,
    /// How many records were synced with the header, and so cannot be torn.
    checkpoint: usize,
}

pub(super) struct Log {
    folder: PathBuf,
    file: File,
    generation: u64,
    checksum: RunningChecksum,
    checkpoint_bytes: usize,
    appended_bytes: usize,
    file_bytes: usize,
}

/// Hands over every intact record in order, and returns the log's generation: 0 if there is none.
pub(super) fn replay<R: DeserializeOwned>(
    folder: &Path,
    bug: Bug,
    take: impl FnMut(R),
) -> Result<u64, Cause> {
    let path = folder.join(FILE);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
        result => result.map_err(Cause::io("read the log"))?,
    };
    decode(&bytes, bug, take).map_err(|problem| Cause::Damaged { path, problem })
}

fn decode<R: DeserializeOwned>(
    bytes: &[u8],
    bug: Bug,
    mut take: impl FnMut(R),
) -> Result<u64, String> {
    let mut checksum = RunningChecksum::default();
    let mut lines =
        bytes.split_inclusive(|&byte| byte == b'\n').map_while(|line| checksum.verify(line));
    let header = lines
        .next()
        .and_then(|json| serde_json::from_slice::<Header>(json).ok())
        .filter(|header| header.format == FORMAT)
        .ok_or("its header is damaged or of another format")?;
    let mut count = 0;
    for json in lines {
        take(serde_json::from_slice(json).map_err(|error| error.to_string())?);
        count += 1;
    }
    if count < header.checkpoint {
        return Err("its checkpoint is damaged".into());
    }
    if bug == Bug::TornTailFatal && bytes.iter().rfind(|&&byte| byte != 0) != Some(&b'\n') {
        return Err("its last record is incomplete".into());
    }
    Ok(header.generation)
}

impl Log {
    /// Atomically and durably replaces the folder's log by one that holds `checkpoint`.
    pub fn create<R: Serialize>(
        folder: &Path,
        generation: u64,
        checkpoint: &[R],
    ) -> Result<Self, Cause> {
        let mut checksum = RunningChecksum::default();
        let header = Header { format: FORMAT, generation, checkpoint: checkpoint.len() };
        let mut bytes = checksum.encode(&[header]);
        bytes.extend(checksum.encode(checkpoint));

        let temp = folder.join(TEMP_FILE);
        let mut file =
            File::create(&temp).map_err(Cause::io(&format!("create {}", temp.display())))?;
        file.write_all(&bytes).map_err(Cause::io("write the new log"))?;
        file.sync_data().map_err(Cause::io("sync the new log"))?;
        fs::rename(&temp, folder.join(FILE)).map_err(Cause::io("rename the new log"))?;
        // Until the folder is synced, a power cut can bring the old file back.
        let synced = File::open(folder).and_then(|folder| folder.sync_all());
        synced.map_err(Cause::io("sync the data folder"))?;
        Ok(Self {
            folder: folder.into(),
            file,
            generation,
            checksum,
            checkpoint_bytes: bytes.len(),
            appended_bytes: 0,
            file_bytes: bytes.len(),
        })
    }

    pub fn append<R: Serialize>(&mut self, records: &[R]) -> Result<(), Cause> {
        let mut bytes = self.checksum.encode(records);
        let offset = self.checkpoint_bytes + self.appended_bytes;
        self.appended_bytes += bytes.len();
        if self.appended_bytes > PADDING_BYTES && offset + bytes.len() > self.file_bytes {
            bytes.resize(bytes.len() + PADDING_BYTES, 0);
        }
        self.file_bytes = self.file_bytes.max(offset + bytes.len());
        self.file.write_all_at(&bytes, offset as u64).map_err(Cause::io("write the log"))
    }

    /// A failed sync must not be retried: the kernel drops what it failed to write, and then
    /// reports success.
    pub fn sync(&mut self) -> Result<(), Cause> {
        self.file.sync_data().map_err(Cause::io("sync the log"))
    }

    /// True once the log has doubled, so compaction costs a constant for each byte appended.
    pub fn needs_compaction(&self) -> bool {
        self.appended_bytes > self.checkpoint_bytes.max(MIN_GROWTH_BYTES)
    }

    pub fn compact<R: Serialize>(&mut self, checkpoint: &[R]) -> Result<(), Cause> {
        *self = Self::create(&self.folder, self.generation + 1, checkpoint)?;
        Ok(())
    }
}

/// The checksum of all the lines so far.
#[derive(Default)]
struct RunningChecksum(u32);

impl RunningChecksum {
    fn extend(&mut self, json: &[u8]) -> String {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.0);
        hasher.update(json);
        self.0 = hasher.finalize();
        format!("{:08x} ", self.0)
    }

    fn encode<R: Serialize>(&mut self, records: &[R]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for record in records {
            let json = crate::json::line(record);
            bytes.extend_from_slice(self.extend(&json).as_bytes());
            bytes.extend_from_slice(&json);
        }
        bytes
    }

    fn verify<'a>(&mut self, line: &'a [u8]) -> Option<&'a [u8]> {
        let (checksum, json) = line.split_at_checked("00000000 ".len())?;
        (json.ends_with(b"\n") && self.extend(json).as_bytes() == checksum).then_some(json)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes of a log with record 1 as its checkpoint, and `appended` after it.
    fn written(generation: u64, appended: &[u64]) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let mut log = Log::create(folder.path(), generation, &[1]).unwrap();
        log.append(appended).unwrap();
        fs::read(folder.path().join(FILE)).unwrap()
    }

    fn recovered(bytes: &[u8]) -> Result<Vec<u64>, Cause> {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE), bytes).unwrap();
        let mut records = Vec::new();
        replay(folder.path(), Bug::None, |record| records.push(record))?;
        Ok(records)
    }

    #[test]
    fn append_cut_at_any_byte_leaves_the_whole_records_before_it() {
        let (whole, start) = (written(1, &[22, 33]), written(1, &[]).len());
        let first_end = written(1, &[22]).len();
        for cut in start..whole.len() {
            let expected: &[u64] = if cut < first_end { &[1] } else { &[1, 22] };
            assert_eq!(recovered(&whole[..cut]).unwrap(), expected);
        }
        assert_eq!(recovered(&whole).unwrap(), [1, 22, 33]);
    }

    #[test]
    fn records_beyond_a_zeroed_stretch_are_dropped() {
        let mut bytes = written(1, &[22, 33, 44]);
        let hole = written(1, &[22]).len();
        bytes[hole..hole + 4].fill(0);
        assert_eq!(recovered(&bytes).unwrap(), [1, 22]);
    }

    #[test]
    fn stale_records_of_an_older_file_are_not_replayed() {
        let mut bytes = written(2, &[]);
        bytes.extend_from_slice(&written(1, &[22])[bytes.len()..]);
        assert_eq!(recovered(&bytes).unwrap(), [1]);
    }

    #[test]
    fn records_written_over_padding_are_replayed() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = Log::create(folder.path(), 1, &[0]).unwrap();
        (1..9000).for_each(|record| log.append(&[record]).unwrap());
        let bytes = fs::read(folder.path().join(FILE)).unwrap();
        assert!(bytes.ends_with(&[0]));
        assert!(recovered(&bytes).unwrap().into_iter().eq(0..9000));
    }

    #[test]
    fn damaged_checkpoint_is_an_error_and_not_an_empty_log() {
        let bytes = written(1, &[]);
        assert!(recovered(&bytes[..bytes.len() - 1]).is_err());
        assert!(recovered(b"").is_err());
    }

    #[test]
    fn compaction_replaces_the_records_and_appends_go_on() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = Log::create(folder.path(), 1, &[1]).unwrap();
        log.append(&["x".repeat(MIN_GROWTH_BYTES)]).unwrap();
        assert!(log.needs_compaction());
        log.compact(&[7]).unwrap();
        log.append(&[8]).unwrap();
        assert!(!log.needs_compaction());
        assert_eq!(recovered(&fs::read(folder.path().join(FILE)).unwrap()).unwrap(), [7, 8]);
    }
}
