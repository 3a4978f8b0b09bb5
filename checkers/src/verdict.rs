//! Turns evidence into a verdict. A run, a hunt, a gate, a campaign and a Jepsen history each
//! gather their [`Grounds`], and [`Grounds::verdict`] alone decides.

use serde::{Deserialize, Serialize};

use crate::findings::{Stats, Verdict};
use crate::history::Name;
use crate::wording::join;

/// Evidence that a pass needs and a history lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Gap {
    /// No transfer ended `ok`.
    NoCommit,
    /// Faults were asked for, and no transfer ended `ok` under or between them.
    NoCommitUnderFaults,
    /// Faults were asked for, and none of them took effect.
    NoFault,
    /// Traffic went round the proxies.
    Bypass,
    /// No stable reading of every node follows the last transfer and the last fault.
    FinalStateUnread,
    /// The first fault of a written or saved schedule never took effect.
    FirstFaultMissed,
    /// A node that lost power keeps state where the loss could not reach it.
    UnseenWrites,
    /// Anything else, such as what a gate was told to require.
    #[serde(other)]
    Other,
}

/// All that a verdict rests on.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Grounds {
    pub is_violated: bool,
    /// Each with a sentence that says what to change. Causes come before their symptoms.
    pub gaps: Vec<(Gap, String)>,
}

impl Grounds {
    pub fn new(is_violated: bool) -> Self {
        Self { is_violated, gaps: Vec::new() }
    }

    pub fn lack(&mut self, gap: Gap, reason: impl Into<String>) {
        self.gaps.push((gap, reason.into()));
    }

    /// `hint` says where to look if nothing committed.
    pub fn require_a_commit(&mut self, stats: &Stats, hint: &str) {
        if stats.committed == 0 {
            self.lack(
                Gap::NoCommit,
                format!("no transfer committed, so nothing was tested; {hint}"),
            );
        }
    }

    /// One of the faults that were `asked` for must have taken effect, on a system that `was_working`.
    /// `remedy` reads like "a longer run".
    pub fn require_faults(
        &mut self,
        asked: &[Name],
        stats: &Stats,
        was_working: bool,
        remedy: &str,
    ) {
        if asked.is_empty() {
            return;
        }
        if !asked.iter().any(|fault| stats.faults_by_name.contains_key(fault)) {
            let asked = format!("faults were asked for ({})", join(asked));
            self.lack(Gap::NoFault, format!("{asked}, but none took effect; try {remedy}"));
        } else if !was_working {
            let reason = "no transfer committed while faults were on, or between them";
            self.lack(Gap::NoCommitUnderFaults, format!("{reason}; try {remedy} or fewer faults"));
        }
    }

    /// A violation fails, whatever is lacking. Otherwise any gap withholds the pass, and the first
    /// is given as the reason.
    pub fn verdict(&self) -> (Verdict, Option<String>) {
        match self.gaps.first() {
            _ if self.is_violated => (Verdict::Fail, None),
            Some((_, reason)) => (Verdict::Inconclusive, Some(reason.clone())),
            None => (Verdict::Pass, None),
        }
    }
}
