//! The log's format without its file, for the target in `fuzz/`. No other build has this.

use super::{Bug, FORMAT, Header, RunningChecksum, decode};

/// A log of `records`, of which the first `checkpoint` were written with the header.
pub fn written(generation: u64, checkpoint: usize, records: &[String]) -> Vec<u8> {
    let mut checksum = RunningChecksum::default();
    let header = Header { format: FORMAT, generation, checkpoint };
    [checksum.encode(&[header]), checksum.encode(records)].concat()
}

/// Puts the right checksum before each line, whatever it holds.
pub fn sealed(text: &[u8]) -> Vec<u8> {
    let mut checksum = RunningChecksum::default();
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    lines.flat_map(|line| [checksum.extend(line).as_bytes(), line].concat()).collect()
}

/// The records that a node would replay, or `None` if it would refuse to start.
pub fn recovered(bytes: &[u8]) -> Option<Vec<String>> {
    let mut records = Vec::new();
    decode(bytes, Bug::None, |record| records.push(record)).ok()?;
    Some(records)
}
