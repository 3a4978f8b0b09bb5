//! What a ledger comes to: the verdict of each test and of the whole, as `result.json` and a page.

use std::collections::BTreeMap;

use anyhow::Result;
use indoubt_checkers::{FORMAT, Gap, Grounds, Property, Stats, Status, Verdict};
use indoubt_reports::campaign::{self, Campaign};
use itertools::Itertools;
use serde_json::{Value, json};

use super::ledger::{Ledger, Test};
use crate::hunt::add_counts;
use crate::store::folder::{self, Folder};

pub struct Standing {
    pub campaign: Campaign,
    /// The content of `result.json`.
    pub result: Value,
}

/// When a verdict is given, which the ledger does not record.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage<'a> {
    Running,
    /// This shard has ended, with the reason if it was stopped early.
    Ended(Option<&'a str>),
    /// The verdict is for the whole plan, so a missing shard counts against it.
    Merged,
}

impl Standing {
    pub fn of(ledger: &Ledger, stage: Stage) -> Self {
        let mut campaign = Campaign::default();
        (campaign.name, campaign.running) = (ledger.name.clone(), stage == Stage::Running);
        campaign.shard_count = ledger.shard_count;
        campaign.shards = ledger.shards.keys().copied().collect();
        campaign.time_s = ledger.shards.values().map(|clock| clock.time_s).sum();
        campaign.spent_s = ledger.shards.values().map(|clock| clock.spent_s).sum();
        campaign.failures = ledger.failures.iter().map(|failure| failure.row.clone()).collect();
        let row = |(&index, test): (&usize, &Test)| {
            judged(ledger.plan.tests[index].name(), test, &campaign.failures)
        };
        campaign.tests = ledger.tests.iter().map(row).collect();
        campaign.reason = lack(ledger, &campaign, stage);
        let is_violated = !campaign.failures.is_empty();
        campaign.verdict = Some(verdict(is_violated, campaign.reason.as_deref()).0);
        Self { result: result(ledger, &campaign), campaign }
    }

    pub fn store(&self, folder: &Folder) -> Result<()> {
        folder.write_json(folder::RESULT, &self.result)?;
        Ok(self.campaign.write(&folder.path)?)
    }
}

fn judged(name: String, test: &Test, failures: &[campaign::Failure]) -> campaign::Test {
    let mut row = test.row.clone();
    let lack = test.lack.as_deref().unwrap_or("it has not had its turn");
    let lack = test.spoilt.as_deref().or((test.passes == 0).then_some(lack));
    let (verdict, reason) = verdict(failures.iter().any(|failure| failure.test == name), lack);
    let unused =
        test.asked.iter().filter(|kind| !test.row.stats.faults_by_name.contains_key(kind.name()));
    row.notes.extend(unused.map(|kind| format!("`{kind}` took effect in no trial")));
    (row.name, row.verdict, row.reason) = (name, Some(verdict), reason);
    row
}

fn verdict(is_violated: bool, lack: Option<&str>) -> (Verdict, Option<String>) {
    let mut grounds = Grounds::new(is_violated);
    lack.into_iter().for_each(|reason| grounds.lack(Gap::Other, reason));
    grounds.verdict()
}

/// Why this is no pass, failures aside.
fn lack(ledger: &Ledger, campaign: &Campaign, stage: Stage) -> Option<String> {
    let is_missing = |shard: &u32| stage == Stage::Merged && !ledger.shards.contains_key(shard);
    let count = ledger.shard_count;
    let missing = (1..=count).filter(is_missing).collect_vec();
    let unfinished = ledger.shards.iter().find(|(_, clock)| !clock.is_finished);
    Some(match (&missing[..], unfinished) {
        _ if stage == Stage::Running => "it is still running".into(),
        ([one], _) => format!("shard {one} of {count} is missing"),
        ([_, ..], _) => format!("shards {} of {count} are missing", missing.iter().join(", ")),
        (_, Some((shard, clock))) => {
            let who = if count > 1 { format!("shard {shard}") } else { "it".into() };
            let how = if let Stage::Ended(Some(how)) = stage { how } else { "was stopped" };
            let left = (clock.time_s - clock.spent_s).max(0.0);
            format!("{who} {how} with {left:.0} s left; the same command resumes it")
        }
        (_, None) => campaign.tests.iter().find_map(|test| {
            let reason = test.reason.as_ref()?.lines().next().unwrap_or_default();
            Some(format!("`{}` has no verdict: {reason}", test.name))
        })?,
    })
}

fn result(ledger: &Ledger, campaign: &Campaign) -> Value {
    let mut stats = Stats::default();
    campaign.tests.iter().for_each(|test| add_counts(&mut stats, &test.stats, &Stats::default()));
    stats.seconds = campaign.spent_s;
    let status = |property: Property| match campaign {
        _ if campaign.failures.iter().any(|failure| failure.properties.contains(&property)) => {
            Status::Violated
        }
        _ if campaign.tests.iter().any(|test| test.held.contains(&property)) => Status::Held,
        _ => Status::NotChecked,
    };
    let mut result = json!({
        "format": FORMAT,
        "system": ledger.name,
        "seed": ledger.shards.values().next().map_or(0, |clock| clock.seed),
        "verdict": campaign.verdict,
        "properties": BTreeMap::from(Property::ALL.map(|property| (property, status(property)))),
        "violations": ledger.failures.iter().map(|failure| &failure.violation).collect::<Vec<_>>(),
        "stats": stats,
        "campaign": campaign,
    });
    for property in Property::ALL.into_iter().filter(|&it| status(it) == Status::NotChecked) {
        result["not_checked"][property.name()] = format!("no test had {}", property.needs()).into();
    }
    result["stats"]["trials"] = campaign.tests.iter().map(|test| test.trials).sum::<u64>().into();
    if campaign.verdict == Some(Verdict::Inconclusive) {
        result["reason"] = json!(campaign.reason);
    }
    result
}
