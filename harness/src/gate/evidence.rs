//! What a gate that found no failure must have seen before it may pass.

use indoubt_checkers::{Findings, Property, Status};
use indoubt_reports::Round;
use indoubt_reports::gate::{Regression, Standing};

use crate::schedule::Schedule;

/// What `--require` names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Requirement {
    /// It was checked, and held.
    Property(Property),
    /// The hunt finished its first round.
    Coverage,
    /// There is a regression, and none is stale.
    Regressions,
}

impl Requirement {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        Property::ALL.map(Self::Property).into_iter().chain([Self::Coverage, Self::Regressions])
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Property(property) => property.name(),
            Self::Coverage => "coverage",
            Self::Regressions => "regressions",
        }
    }
}

/// What the hunt and the replays came to.
pub struct Seen<'a> {
    pub findings: &'a Findings,
    pub first_round: Option<Round>,
    pub regressions: &'a [Regression],
}

impl Seen<'_> {
    /// All that a pass lacks, one sentence each.
    pub fn missing(&self, base: &Schedule, required: &[Requirement]) -> Vec<String> {
        // The hunt's own reason speaks of commits, of the proxies and of the final state.
        let mut missing: Vec<String> = self.findings.reason.iter().cloned().collect();
        let landed = &self.findings.stats.faults_by_name;
        let unused = base.selected.iter().filter(|kind| !landed.contains_key(kind.name()));
        // If none did, that reason says so.
        let unused = unused.filter(|_| !landed.is_empty());
        missing.extend(unused.map(|kind| format!("`{kind}` took effect in no trial")));
        // These are the faults that cannot work here.
        missing.extend(base.notes.iter().cloned());
        missing.extend(required.iter().filter_map(|&requirement| self.unmet(requirement)));
        for Regression { file, status, detail, .. } in self.regressions {
            if *status == Standing::NotChecked {
                missing.push(format!("regression {file} was not checked: {detail}"));
            }
        }
        missing
    }

    fn unmet(&self, requirement: Requirement) -> Option<String> {
        let why = match (requirement, self.first_round) {
            (Requirement::Property(property), _) => {
                let why = self.findings.why_unchecked(property);
                return (self.findings.properties.get(&property) != Some(&Status::Held))
                    .then(|| format!("`{property}` was not checked: {why}"));
            }
            (Requirement::Coverage, Some(round)) if round.is_finished() => return None,
            (Requirement::Coverage, Some(round)) => round.to_string(),
            (Requirement::Coverage, None) => "no hunt aimed a fault".into(),
            (Requirement::Regressions, _) if self.regressions.is_empty() => {
                "there is none; `--regressions` must name a folder that holds one".into()
            }
            (Requirement::Regressions, _) => {
                let stale = self.regressions.iter().find(|row| row.status == Standing::Stale)?;
                format!("{} is stale; mend or remove it", stale.file)
            }
        };
        Some(format!("`{}` is required: {why}", requirement.name()))
    }
}
