//! Judges Jepsen's bank histories, in EDN or JSON, in one pass and constant memory.
//! A second pass turns one into our own events, for a report. The input must be UTF-8.
//!
//! The scanners are our own because the EDN crates build a tree of every form, where this skips
//! nearly all, and `serde_json` refuses the `NaN` that some histories have.

mod baseline;
mod cut;
mod edn;
mod form;
mod json;
mod nemesis;
mod number;
mod operation;
mod reads;
mod shortcut;
mod stream;
mod syntax;
mod timeline;
mod value;
mod verdict;
mod window;

use std::io::Read;

use crate::{AccountId, Event, Findings, Header, ReadError};

/// What a Jepsen test knew and its history does not say.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Rules {
    /// What to call the system in the findings.
    pub name: String,
    /// If absent, the total of the first complete read.
    pub total: Option<i64>,
    /// If absent, the accounts of the first complete read.
    pub accounts: Option<Vec<AccountId>>,
    pub allow_negative: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judged {
    pub findings: Findings,
    /// The accounts, with balances that sum to the total.
    pub header: Header,
    /// So that a second pass gives named accounts the same numbers.
    names: value::AccountNames,
}

/// Judges every `ok` read. A violation's `txn` is the index of the read's completion.
pub fn judge(input: impl Read, rules: &Rules) -> Result<Judged, ReadError> {
    let mut pass = verdict::FirstPass::new(rules);
    let warning = stream::read(&mut { input }, |operation| pass.observe(operation))?;
    pass.finish(warning)
}

/// Gives the history that was `judged` as events, in order of time. A transaction's number is the
/// index of its completion, or of its invocation if no completion is near.
pub fn events(
    input: impl Read,
    judged: &Judged,
    mut each: impl FnMut(&Event),
) -> Result<(), ReadError> {
    let mut timeline = timeline::Timeline::new(judged, &mut each);
    stream::read(&mut { input }, |operation| timeline.observe(operation))?;
    timeline.finish();
    Ok(())
}
