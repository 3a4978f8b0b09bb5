//! Joins the folders of a campaign's shards into one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::cases::{Cases, FIRST, WORK};
use super::failure::{self, Failure};
use super::ledger::Ledger;
use super::verdict::{Stage, Standing};
use crate::store::folder::{self, Folder, LEDGER, UNCONFIRMED, holds_campaign};
use crate::store::source::Source;
use crate::store::tree;

/// Without `out`, a whole campaign is drawn in place, and shards get a new folder.
pub fn merge(shards: &[&PathBuf], out: Option<&Path>) -> Result<(Standing, Folder)> {
    let (first, others) = shards.split_first().context("none of these folders holds a campaign")?;
    let mut ledger = read(first)?;
    for folder in others {
        let (shard, shown, first) = (read(folder)?, folder.display(), first.display());
        let (its_count, count) = (shard.shard_count, ledger.shard_count);
        if let Some(change) = ledger.plan.change(&shard.plan) {
            bail!("{shown} followed another plan than {first}: {change}");
        } else if its_count != count {
            bail!("{shown} is one of {its_count} shards, and {first} one of {count}");
        } else if let Some(twice) = shard.shards.keys().find(|i| ledger.shards.contains_key(i)) {
            bail!("shard {twice} is given twice, the second time as {shown}");
        }
        ledger.merge(shard);
    }

    let is_whole = others.is_empty() && ledger.shards.len() == ledger.shard_count as usize;
    let folder = match out {
        None if is_whole => Folder::reclaim(first)?,
        None => {
            let folder = Folder::for_run(None, &format!("{} merged", ledger.name))?;
            gather(&mut ledger, shards, folder)?
        }
        Some(out) => gather(&mut ledger, shards, super::claim(out)?)?,
    };
    let standing = Standing::of(&ledger, Stage::Merged);
    standing.store(&folder)?;
    Ok((standing, folder))
}

/// A shard that was killed may have a failure in hand, which only resuming it turns into a row.
fn read(shard: &Path) -> Result<Ledger> {
    let mut ledger = Ledger::read(shard)?;
    let left = shard.join(WORK).join(FIRST).join(folder::FAILURE);
    if let (Some(test), Some(name), true) =
        (ledger.in_flight, ledger.case_in_flight(), left.is_file())
    {
        let mut failure: Failure = Source::read(&left)?.stored()?;
        let spent_s = ledger.shards.values().map(|clock| clock.spent_s).sum();
        failure.place(ledger.plan.tests[test].name(), name, spent_s);
        failure::group(&mut ledger.failures, failure);
    }
    Ok(ledger)
}

/// Copies in the case of each row, so that the folder stands alone.
fn gather(ledger: &mut Ledger, shards: &[&PathBuf], folder: Folder) -> Result<Folder> {
    if holds_campaign(&folder.path) && !Ledger::read(&folder.path)?.is_merged
        || shards.iter().any(|shard| tree::is_same(shard, &folder.path))
    {
        bail!("{} holds a campaign of its own; give --out another folder", folder.path.display());
    }
    (ledger.is_merged, ledger.in_flight) = (true, None);
    let cases = Cases { root: folder.path.clone(), cap: ledger.plan.disk };
    cases.tidy(&[])?;
    folder.write_json(LEDGER, ledger)?;
    for name in ledger.failures.iter().map(|failure| &failure.row.folder) {
        let in_hand = shards.iter().filter(|shard| {
            Ledger::read(shard).is_ok_and(|ledger| ledger.case_in_flight().as_ref() == Some(name))
        });
        let unshrunk = in_hand.map(|shard| shard.join(WORK).join(FIRST));
        let mut places = shards.iter().map(|shard| shard.join(name)).chain(unshrunk);
        if let Some(case) = places.find(|case| tree::is_folder(case)) {
            let to = folder.path.join(name);
            tree::copy(&case, &to).with_context(|| format!("cannot copy {}", case.display()))?;
            cases.keep(&to, name)?;
        }
    }
    for case in shards.iter().flat_map(|shard| tree::entries(shard.join(UNCONFIRMED))) {
        let to = folder.path.join(UNCONFIRMED).join(case.file_name().unwrap_or_default());
        if tree::is_folder(&case) && !tree::exists(&to) {
            tree::copy(&case, &to).with_context(|| format!("cannot copy {}", case.display()))?;
        }
    }
    cases.tidy(&ledger.failures)?;
    Ok(folder)
}
