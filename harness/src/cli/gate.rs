//! `gate`: a release verdict, written for the terminal, for CI's test view and for its summary page.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use indoubt_reports::gate::{junit, markdown, unfinished_junit};
use itertools::Itertools;

use super::progress::{Progress, remark};
use super::{announce, args};
use crate::gate::{Gate, regressions};
use crate::hunt::{self, Status};
use crate::schedule::Selection;
use crate::store::folder::{self, Folder};
use crate::system::System;
use crate::trial;

pub fn gate(options: &args::Gate) -> Result<u8> {
    let (subject, began) = (&options.subject, Instant::now());
    // A bad path shows now, and a gate that ends early leaves no earlier pass behind.
    write_junit(options.junit.as_deref(), &unfinished_junit(&subject.system))?;
    let system = Arc::new(System::load(&subject.system, &subject.set)?);
    let selection = Selection::new(&system, subject.faults.as_deref())?;
    let base = hunt::base(&system, selection, subject.seed());
    let keep_in = options.regressions.as_deref();
    let regressions = keep_in.map_or(Ok(Vec::new()), |dir| regressions::read(dir, &system))?;
    let required = options.require.iter().copied().sorted().dedup().collect_vec();

    trial::prepare_process()?;
    let folder = Folder::for_run(options.output.out.as_deref(), &system.name)?;
    let title = format!("Gating {} for up to {} {}", system.name, options.budget, base.terms());
    let progress = Progress::new(&title, options.budget.0);
    if let Some(dir) = keep_in.filter(|_| regressions.is_empty()) {
        progress.remark(&format!("  there are no regressions in {} yet", dir.display()));
    }
    let gate = Gate {
        subject: regressions::Subject { system: &subject.system, set: &subject.set },
        system: &system,
        base: &base,
        required: &required,
        regressions: &regressions,
        keep_in,
        began,
        budget: options.budget.0,
        shrink: options.shrink.0,
        watch: &|status: Option<&Status>| {
            let doing = status.map_or("replaying the regressions".into(), super::hunt::doing);
            progress.show(began.elapsed(), doing);
        },
    };
    let (mut outcome, summary) = gate.decide(&folder)?;
    drop(progress);

    let has_trial = folder.path.join(folder::HISTORY).exists();
    if has_trial {
        outcome.store(&folder)?;
    } else {
        folder.write_json(folder::RESULT, &outcome)?;
    }
    write_junit(options.junit.as_deref(), &junit(&outcome.findings, &outcome.story, &summary))?;
    publish(&markdown(&outcome.findings, &outcome.story, &summary), &folder)?;
    let report = has_trial.then_some(&folder);
    announce::outcome(&outcome, Some(&folder.path), report, options.output.json)
}

fn write_junit(path: Option<&Path>, xml: &str) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, xml))
        .with_context(|| format!("--junit: cannot write {}", path.display()))
}

fn publish(summary: &str, folder: &Folder) -> Result<()> {
    let path = folder.path.join(folder::GATE_SUMMARY);
    fs::write(&path, summary).with_context(|| format!("cannot write {}", path.display()))?;
    if let Some(path) = std::env::var_os("GITHUB_STEP_SUMMARY").filter(|path| !path.is_empty()) {
        let page = File::options().create(true).append(true).open(&path);
        // The verdict stands without it.
        if let Err(error) = page.and_then(|mut page| write!(page, "\n{summary}")) {
            let path = path.display();
            remark(&format!("warning: cannot add to GITHUB_STEP_SUMMARY, {path}: {error}"));
        }
    }
    Ok(())
}
