//! `check`: judges a saved history. It starts no process.

use std::fs::File;
use std::io::{self, BufRead, BufReader};

use anyhow::{Context, Result};
use indoubt_checkers::{Checker, Reader};
use indoubt_reports::Report;

use crate::cli::Check;
use crate::folder::{self, Folder};
use crate::outcome::Outcome;

pub fn check(options: &Check) -> Result<u8> {
    let mut path = options.history.clone();
    if path.is_dir() {
        path.push(folder::HISTORY);
    }
    let (name, input): (String, Box<dyn BufRead>) = if path.as_os_str() == "-" {
        ("standard input".into(), Box::new(io::stdin().lock()))
    } else {
        let name = path.display().to_string();
        let file = File::open(&path).with_context(|| format!("cannot read {name}"))?;
        (name, Box::new(BufReader::new(file)))
    };
    let mut reader = Reader::new(input).with_context(|| name.clone())?;
    let folder = options.out.as_deref().map(Folder::claim).transpose()?;
    let mut checker = Checker::new(reader.header());
    let mut report = folder.as_ref().map(|_| Report::new(reader.header()));
    for event in &mut reader {
        let event = event.with_context(|| name.clone())?;
        checker.observe(&event);
        if let Some(report) = &mut report {
            report.observe(&event);
        }
    }
    let mut findings = checker.finish();
    findings.notes.extend(reader.warning());
    let outcome = Outcome { findings, hunt: None };
    if let Some((report, folder)) = report.as_ref().zip(folder.as_ref()) {
        outcome.store_with(report, folder)?;
    }
    outcome.announce(folder.as_ref(), options.json)
}
