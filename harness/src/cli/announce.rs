//! The end of every command that judges: a summary or JSON on standard output, and the exit status.

use std::path::Path;

use anyhow::Result;
use indoubt_checkers::Verdict;
use indoubt_reports::{printable, summary, summary_with};

use super::progress::say;
use crate::campaign::Standing;
use crate::store::folder::{self, Folder};
use crate::store::outcome::{EXIT_INCONCLUSIVE, Outcome, again};

/// `run` is the folder with the schedule, and `report` the one with the page.
pub fn outcome(
    outcome: &Outcome,
    run: Option<&Path>,
    report: Option<&Folder>,
    json: bool,
) -> Result<u8> {
    let Outcome { findings, story, .. } = outcome;
    if json {
        say(&serde_json::to_string_pretty(outcome)?);
    } else {
        say(&if report.is_some() { summary_with(findings, story) } else { summary(findings) });
        if let (Verdict::Fail, Some(command)) = (findings.verdict, run.and_then(again)) {
            say(&format!("Again:  {}", printable(&command)));
        }
        report.into_iter().for_each(page);
    }
    Ok(exit_status(findings.verdict))
}

pub fn standing(
    Standing { campaign, result }: &Standing,
    folder: &Folder,
    json: bool,
) -> Result<u8> {
    if json {
        say(&serde_json::to_string_pretty(result)?);
    } else {
        say(&campaign.summary(&folder.path));
        page(folder);
    }
    Ok(exit_status(campaign.verdict.unwrap_or(Verdict::Inconclusive)))
}

pub fn page(folder: &Folder) {
    say(&format!("Report: {}", printable(&folder.path.join(folder::REPORT).to_string_lossy())));
}

fn exit_status(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Pass => 0,
        Verdict::Fail => 1,
        Verdict::Inconclusive => EXIT_INCONCLUSIVE,
    }
}
