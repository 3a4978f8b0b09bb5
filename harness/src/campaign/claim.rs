//! Which folder a campaign may take: one whose names are free, or its own from an earlier start.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::ledger::Ledger;
use super::{Plan, Shard, cases};
use crate::store::folder::{self, Folder};

/// Takes a folder for a campaign, unless its names are another's.
pub fn claim(path: &Path) -> Result<Folder> {
    if folder::holds_campaign(path) {
        // Read the ledger first: a stranger's file of that name must not make the folder ours.
        Ledger::read(path)
            .with_context(|| format!("cannot resume a campaign in {}", path.display()))?;
        return Folder::reclaim(path);
    }
    let names = [folder::LEDGER, cases::FAILURES, cases::WORK, folder::RESULT, folder::UNCONFIRMED];
    match folder::first_taken(path, names.into_iter().chain(indoubt_reports::campaign::FILES)) {
        Some(name) => bail!(
            "{} already holds a `{name}` that no campaign wrote; give --out another folder",
            path.display()
        ),
        None => Folder::claim(path),
    }
}

/// Gives the ledger back, if this plan and shard may go on with it.
pub fn resumable(ledger: Ledger, plan: &Plan, shard: Shard, folder: &Folder) -> Result<Ledger> {
    let obstacle = match (ledger.plan.change(&plan.terms), ledger.shards.keys().next()) {
        _ if ledger.is_merged => "a merge of shards, which cannot be resumed".into(),
        (Some(change), _) => format!("a campaign whose plan has changed since it began: {change}"),
        (_, Some(&index)) if shard != (Shard { index, count: ledger.shard_count }) => {
            format!("shard {index}/{}, and this is shard {shard}", ledger.shard_count)
        }
        _ => return Ok(ledger),
    };
    bail!("{} holds {obstacle}; give --out another folder", folder.path.display())
}
