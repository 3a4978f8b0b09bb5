//! The end of every command that judges: `result.json`, the report, the summary, the exit status.

use std::fs::File;
use std::io::BufReader;

use anyhow::{Context, Result};
use indoubt_checkers::{Findings, Reader, Verdict};
use indoubt_reports::{Report, printable, summary};
use serde::Serialize;

use crate::folder::{self, Folder};
use crate::hunt::Summary;
use crate::progress::say;
use crate::trial::quoted;

pub const EXIT_INCONCLUSIVE: u8 = 3;

/// The content of `result.json`.
#[derive(Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub findings: Findings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hunt: Option<Summary>,
}

impl Outcome {
    /// Writes the result, and a report drawn from the folder's own history.
    pub fn store(&self, folder: &Folder) -> Result<()> {
        let path = folder.path.join(folder::HISTORY);
        let unreadable = || format!("cannot read {}", path.display());
        let file = File::open(&path).with_context(unreadable)?;
        let reader = Reader::new(BufReader::new(file)).with_context(unreadable)?;
        let mut report = Report::new(reader.header());
        for event in reader {
            report.observe(&event.with_context(unreadable)?);
        }
        self.store_with(&report, folder)
    }

    pub fn store_with(&self, report: &Report, folder: &Folder) -> Result<()> {
        folder.write_json(folder::RESULT, self)?;
        Ok(report.write(&self.findings, &folder.path)?)
    }

    /// Prints the result and gives the exit status.
    pub fn announce(&self, folder: Option<&Folder>, json: bool) -> Result<u8> {
        if json {
            say(&serde_json::to_string_pretty(self)?);
        } else {
            say(&summary(&self.findings));
            if let Some(folder) = folder {
                if self.findings.verdict == Verdict::Fail
                    && folder.path.join(folder::SCHEDULE).exists()
                {
                    let command =
                        ["indoubt", "replay", &folder.path.to_string_lossy()].map(String::from);
                    say(&format!("Again:  {}", printable(&quoted(&command))));
                }
                say(&format!(
                    "Report: {}",
                    printable(&folder.path.join(folder::REPORT).to_string_lossy())
                ));
            }
        }
        Ok(match self.findings.verdict {
            Verdict::Pass => 0,
            Verdict::Fail => 1,
            Verdict::Inconclusive => EXIT_INCONCLUSIVE,
        })
    }
}
