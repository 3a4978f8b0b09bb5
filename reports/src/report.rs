//! Gathers what the report shows while a history streams past, then writes the files.
//! Events are not kept, so memory does not grow with the length of a run.

use std::path::{Path, PathBuf};
use std::{fs, io};

use indoubt_checkers::{Event, Findings, Header, Micros};

use crate::faults::Faults;
use crate::latency::Latencies;
use crate::{chart, page};

/// Why a report could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot write {}", path.display())]
    Write { path: PathBuf, source: io::Error },
    #[error("cannot draw {file}")]
    Draw { file: &'static str, source: Cause },
}

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// The report of one run. Show it every event in order, then [`write`](Self::write) it.
#[derive(Debug)]
pub struct Report {
    header: Header,
    latencies: Latencies,
    faults: Faults,
    end: Micros,
}

impl Report {
    pub fn new(header: &Header) -> Self {
        Self {
            header: header.clone(),
            latencies: Latencies::default(),
            faults: Faults::default(),
            end: 0,
        }
    }

    pub fn observe(&mut self, event: &Event) {
        self.end = self.end.max(event.t);
        self.latencies.observe(event);
        self.faults.observe(event);
    }

    /// Writes `report.html` and `latency.png` into the folder `dir`, which must exist.
    pub fn write(&self, findings: &Findings, dir: &Path) -> Result<(), Error> {
        let png = save(dir, "latency.png", || {
            chart::draw(&self.header, &self.latencies, &self.faults, self.end)
        })?;
        save(dir, "report.html", || page::render(&self.header, findings, &self.faults, &png))?;
        Ok(())
    }
}

/// Draws one file, writes it, and returns its content.
fn save(
    dir: &Path,
    file: &'static str,
    draw: impl FnOnce() -> Result<Vec<u8>, Cause>,
) -> Result<Vec<u8>, Error> {
    let content = draw().map_err(|source| Error::Draw { file, source })?;
    let path = dir.join(file);
    fs::write(&path, &content).map_err(|source| Error::Write { path, source })?;
    Ok(content)
}
