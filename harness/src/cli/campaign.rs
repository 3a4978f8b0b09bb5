//! `campaign`: works through a plan for hours. The same command resumes it.

use std::cell::Cell;
use std::path::Path;

use anyhow::Result;
use indoubt_nemesis::Span;

use super::progress::Progress;
use super::{announce, args};
use crate::campaign::{self, Campaign, Plan, Shard, Status};
use crate::schedule::fresh_seed;
use crate::store::folder::{self, DEFAULT_PARENT};
use crate::store::scratch;
use crate::trial::interrupt;

pub fn campaign(options: &args::Campaign) -> Result<u8> {
    let plan = Plan::read(&options.plan)?;
    let from_environment = || Shard::from_environment(|name| std::env::var(name).ok());
    let shard = options.shard.map_or_else(from_environment, Ok)?;
    let tests = shard.tests(plan.terms.tests.len());
    tests.iter().try_for_each(|&test| plan.validate(test))?;
    let Shard { index, count } = shard;
    let part = if count > 1 { format!(" shard {index} of {count}") } else { String::new() };
    let name = format!("campaign-{}{}", folder::plain(&plan.name), folder::plain(&part));
    let usual = Path::new(DEFAULT_PARENT).join(name);
    let folder = campaign::claim(options.out.as_deref().unwrap_or(&usual))?;
    let seed = options.seed.or(plan.terms.seed).unwrap_or_else(fresh_seed);
    let campaign = Campaign::open(&plan, shard, &folder, options.time, seed)?;
    scratch::remove_orphans();
    interrupt::listen()?;

    let (spent, time) = campaign.times();
    let left = Span::millis(time.saturating_sub(spent).as_secs() * 1000);
    let title = format!(
        "{} {}{part}, with {left} left; its report is kept current at {}",
        if spent.is_zero() { "Beginning" } else { "Resuming" },
        plan.name,
        folder.path.join(folder::REPORT).display()
    );
    let (progress, known) = (Progress::new(&title, time).seldom(), Cell::new(0));
    let standing = campaign.run(&|Status { spent, test, trials, failures }| {
        let (count, left) = (failures.len(), time.saturating_sub(spent).as_secs());
        for row in failures.iter().skip(known.replace(count)).map(|failure| &failure.row) {
            progress.remark(&format!("  {}: {}: {}", row.test, row.property, row.message));
        }
        let status =
            format!("{trials} trials, {count} distinct failures, {left}s left; now {test}");
        progress.show(spent, status);
    })?;
    drop(progress);
    announce::standing(&standing, &folder, options.json)
}
