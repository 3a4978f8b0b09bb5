//! `report`: draws a stored run, comparison or campaign again, or merges shards. It starts no process.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use indoubt_checkers::jepsen::Rules;

use super::args::Report;
use super::progress::remark;
use super::{announce, compare};
use crate::campaign;
use crate::store::folder::{self, Folder};
use crate::store::outcome::Outcome;
use crate::store::saved::Saved;

pub fn report(Report { dirs, out, json }: &Report) -> Result<u8> {
    match &dirs[..] {
        [dir] if compare::is_in(dir) => compare::redraw(dir, out.as_deref(), *json),
        [dir] if !folder::holds_campaign(dir) => of_run(dir, out.as_deref(), *json),
        _ => of_campaign(dirs, out.as_deref(), *json),
    }
}

fn of_campaign(dirs: &[PathBuf], out: Option<&Path>, json: bool) -> Result<u8> {
    let (shards, others): (Vec<_>, Vec<_>) =
        dirs.iter().partition(|dir| folder::holds_campaign(dir));
    for dir in others {
        remark(&format!("note: {} holds no campaign", dir.display()));
    }
    let (standing, folder) = campaign::merge(&shards, out)?;
    announce::standing(&standing, &folder, json)
}

fn of_run(dir: &Path, out: Option<&Path>, json: bool) -> Result<u8> {
    if !dir.join(folder::HISTORY).is_file() {
        bail!(
            "{} is not the folder of a run: it has no {}\n  to draw a history that lies elsewhere, use `indoubt check HISTORY --out DIR`",
            dir.display(),
            folder::HISTORY
        );
    }
    let (history, result) = (Saved::find(dir)?, dir.join(folder::RESULT));
    // A run that was killed has a history and no result.
    let mut outcome = match result.exists() {
        true => Outcome::read(&result)?,
        false => Outcome::new(history.judge(&Rules::default())?.0),
    };
    let report = outcome.study(&history, None)?;
    let folder = out.map_or_else(|| Folder::reclaim(dir), |out| Folder::for_report(out, dir))?;
    outcome.draw(&report, Some(dir), &folder)?;
    announce::outcome(&outcome, Some(dir), Some(&folder), json)
}
