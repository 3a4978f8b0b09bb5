//! What makes two failures one row: the same test, a property in common, and shrunk schedules of
//! which one needs no more than the other. Points are left out, since one bug has many.

use std::collections::BTreeSet;

use indoubt_checkers::{Findings, Name, Violation};
use indoubt_nemesis::{Effect, Fault, Span};
use indoubt_reports::campaign;
use serde::{Deserialize, Serialize};

use crate::hunt::Case;
use crate::schedule::Schedule;
use crate::system::System;

/// The cause that stands for anything that keeps a message waiting or loses it.
const SILENCE: &str = "silence";

#[derive(Clone, Serialize, Deserialize)]
pub struct Failure {
    #[serde(flatten)]
    pub row: campaign::Failure,
    /// What its smallest case needs, such as "crash of p".
    causes: BTreeSet<String>,
    pub violation: Violation,
}

impl Failure {
    /// The findings must have a violation. Which test it was, and when, is yet to be filled in.
    pub fn new(system: &System, schedule: &Schedule, findings: &Findings, case: &Case) -> Self {
        let (mut row, violation) = (campaign::Failure::default(), findings.violations[0].clone());
        (row.property, row.message) = (violation.property.name().into(), violation.message.clone());
        row.properties = findings.violations.iter().map(|violation| violation.property).collect();
        row.outside_promise = violation.outside_promise;
        (row.count, row.faults, row.transfers) = (1, case.faults, case.transfers);
        row.closing_crash_alone = case.closing_crash_alone;
        (row.replays, row.reproduced) = (case.replays as u64, case.reproduced as u64);
        let causes = schedule.faults.iter().flat_map(|fault| causes(system, fault)).collect();
        Self { row, causes, violation }
    }

    pub fn place(&mut self, test: String, folder: String, seconds: f64) {
        let row = &mut self.row;
        (row.test, row.folder, row.first_s, row.last_s) = (test, folder, seconds, seconds);
    }

    fn is_like(&self, other: &Self) -> bool {
        self.row.test == other.row.test
            && !self.row.properties.is_disjoint(&other.row.properties)
            && (self.causes.is_subset(&other.causes) || other.causes.is_subset(&self.causes))
    }

    /// Lower is better: a case that is known to replay, and then a small one.
    fn rank(&self) -> impl Ord {
        let campaign::Failure { replays, reproduced, faults, transfers, .. } = self.row;
        let is_unreliable = replays == 0 || reproduced * 2 <= replays;
        (is_unreliable, faults + transfers, reproduced < replays, self.causes.len())
    }

    fn absorb(&mut self, other: Self) {
        let count = self.row.count + other.row.count;
        let first_s = self.row.first_s.min(other.row.first_s);
        let last_s = self.row.last_s.max(other.row.last_s);
        if other.rank() < self.rank() {
            *self = other;
        }
        (self.row.count, self.row.first_s, self.row.last_s) = (count, first_s, last_s);
    }
}

/// Adds a failure to the row that it is like, or as a new one. A row whose case has become smaller
/// may then be like another, and takes that in too.
pub fn group(rows: &mut Vec<Failure>, mut failure: Failure) {
    while let Some(place) = rows.iter().position(|row| row.is_like(&failure)) {
        let mut row = rows.remove(place);
        let before = row.row.folder.clone();
        row.absorb(failure);
        failure = row;
        if failure.row.folder == before {
            break;
        }
    }
    let place = rows.partition_point(|row| row.row.first_s <= failure.row.first_s);
    rows.insert(place, failure);
}

fn causes(system: &System, fault: &Fault) -> Vec<String> {
    let class = |name: &Name| match system.nodes.iter().find(|node| node.name == *name) {
        Some(node) => node.class.clone(),
        None => name.trim_end_matches(|c: char| c.is_ascii_digit()).into(),
    };
    let of_each = |what: &str| {
        fault.nodes.iter().map(|name| format!("{what} of {}", class(name))).collect::<Vec<_>>()
    };
    match fault.kind.effect() {
        Effect::Crash if fault.length == Some(Span::ZERO) => of_each("crash"),
        Effect::Crash => [of_each("crash"), vec![SILENCE.into()]].concat(),
        Effect::Freeze | Effect::Cut | Effect::Slow | Effect::Reorder | Effect::Loss => {
            vec![SILENCE.into()]
        }
        _ if fault.kind.hits_nodes() => of_each(fault.kind.name()),
        _ => vec![fault.kind.name().into()],
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn failure(folder: &str, property: &str, causes: &[&str]) -> Failure {
        let violation = json!({"property": property, "nodes": [], "message": "", "t": 0});
        let failure = json!({
            "folder": folder, "properties": [property], "causes": causes, "violation": violation,
            "count": 1, "faults": causes.len(), "replays": 8, "reproduced": 8,
        });
        serde_json::from_value(failure).unwrap()
    }

    #[test]
    fn a_row_keeps_the_smallest_of_its_cases_and_counts_them_all() {
        let mut rows = Vec::new();
        for failure in [
            failure("a", "agreement", &["crash of c", "silence"]),
            failure("b", "agreement", &["crash of c", "crash of p"]),
            failure("c", "agreement", &["crash of c"]),
            failure("d", "agreement", &["crash of c"]),
            failure("e", "agreement", &["crash of p"]),
            failure("f", "recovery", &["crash of c"]),
        ] {
            group(&mut rows, failure);
        }
        let rows: Vec<_> = rows.iter().map(|row| (&*row.row.folder, row.row.count)).collect();
        assert_eq!(rows, [("c", 4), ("e", 1), ("f", 1)]);
    }
}
