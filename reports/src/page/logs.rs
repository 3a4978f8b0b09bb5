//! Finds the lines that a node logged around a time. A name from a history is only ever compared
//! with the names of the folder's own regular files, so it cannot lead anywhere else.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use indoubt_checkers::Micros;
use serde::Serialize;

use super::template::clipped;

/// A log is rotated at 8 MiB, after the line that crosses that size.
const MAX_FILE_BYTES: u64 = 9 << 20;
/// How many lines are shown on each side of a time.
const LINES_AROUND: usize = 5;
const MAX_LINE_CHARS: usize = 300;

/// The files of the logs folder, by name.
pub(super) struct Logs(BTreeMap<String, PathBuf>);

/// One node's output, as far as rotation has kept it.
pub(super) struct Log {
    bytes: Vec<u8>,
    lines: Vec<(Micros, Range<usize>)>,
}

#[derive(Serialize)]
pub(super) struct Excerpt {
    before: Vec<String>,
    after: Vec<String>,
}

impl Logs {
    pub fn new(folder: Option<&Path>) -> Self {
        let entries = folder.and_then(|folder| fs::read_dir(folder).ok());
        let entries = entries.into_iter().flatten().flatten();
        let files = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
        let named =
            files.filter_map(|file| Some((file.file_name().into_string().ok()?, file.path())));
        Self(named.collect())
    }

    pub fn nodes(&self) -> impl Iterator<Item = &str> {
        self.0.keys().filter_map(|file| file.strip_suffix(".log"))
    }

    /// Absent if there is nothing to read: a report is worth having without its logs.
    pub fn read(&self, node: &str) -> Option<Log> {
        let mut bytes = Vec::new();
        for file in [format!("{node}.log.1"), format!("{node}.log")] {
            if let Some(file) = self.0.get(&file).and_then(|path| File::open(path).ok()) {
                file.take(MAX_FILE_BYTES).read_to_end(&mut bytes).ok()?;
                bytes.push(b'\n');
            }
        }
        let (mut lines, mut start, mut t) = (Vec::new(), 0, 0);
        for line in bytes.split(|&byte| byte == b'\n') {
            if !line.is_empty() {
                t = stamp(line).map_or(t, |stamped| stamped.max(t));
                lines.push((t, start..start + line.len()));
            }
            start += line.len() + 1;
        }
        (!lines.is_empty()).then_some(Log { bytes, lines })
    }
}

impl Log {
    pub fn around(&self, t: Micros) -> Excerpt {
        let (before, after) = self.lines.split_at(self.lines.partition_point(|line| line.0 <= t));
        let text = |(_, range): &(Micros, Range<usize>)| {
            let line = String::from_utf8_lossy(self.bytes[range.clone()].trim_ascii_start());
            clipped(&line.replace('\t', "    "), MAX_LINE_CHARS)
        };
        Excerpt {
            before: before[before.len().saturating_sub(LINES_AROUND)..].iter().map(text).collect(),
            after: after.iter().take(LINES_AROUND).map(text).collect(),
        }
    }
}

fn stamp(line: &[u8]) -> Option<Micros> {
    let word = line.trim_ascii_start().split(|&byte| byte == b' ').next()?;
    let seconds: f64 = str::from_utf8(word).ok()?.parse().ok()?;
    seconds.is_finite().then(|| (seconds * 1e6).round() as Micros)
}
