//! `check`: judges a saved history, ours or Jepsen's. It starts no process.

use std::path::Path;

use anyhow::Result;
use indoubt_checkers::jepsen::Rules;

use super::announce;
use super::args::Check;
use crate::store::folder::{self, Folder};
use crate::store::outcome::Outcome;
use crate::store::saved::Saved;

pub fn check(options: &Check) -> Result<u8> {
    let mut history = Saved::find(&options.history)?;
    if options.out.is_some() {
        // A report takes a second pass, once the violations are known.
        history = history.keep()?;
    }
    let mut rules = Rules::default();
    rules.name = name_of(&options.history);
    (rules.total, rules.allow_negative) = (options.total, options.allow_negative);
    rules.accounts = options.accounts.clone().map(|accounts| accounts.0);
    let (findings, jepsen) = history.judge(&rules)?;

    let mut outcome = Outcome::new(findings);
    let run = Some(&*options.history).filter(|path| path.is_dir() && jepsen.is_none());
    let folder =
        options.out.as_deref().map(|out| Folder::for_report(out, &options.history)).transpose()?;
    if let Some(folder) = &folder {
        let report = outcome.study(&history, jepsen.as_ref())?;
        folder.write_json(folder::RESULT, &outcome)?;
        outcome.draw(&report, run, folder)?;
    }
    announce::outcome(&outcome, run, folder.as_ref(), options.json)
}

/// Stands for the system, which a history of Jepsen's does not name.
fn name_of(path: &Path) -> String {
    match path.file_name().filter(|name| *name != "-") {
        Some(name) => name.to_string_lossy().into(),
        None => "history".into(),
    }
}
