//! Points by faults: which pairs a hunt has tried, and which it knows of and has not.

use std::collections::BTreeMap;

use indoubt_nemesis::FaultKind;
use indoubt_reports::Round;
use serde::Serialize;

/// Points of interchangeable nodes count as one.
#[derive(Clone, Default, Serialize)]
pub struct Coverage {
    pub tried: usize,
    pub untried: usize,
    /// Filled in when the search ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_round: Option<Round>,
    /// For each point and fault, the trials in which that fault took effect there.
    pub points: BTreeMap<String, BTreeMap<FaultKind, u32>>,
}

impl Coverage {
    pub fn plan(&mut self, point: &str, kind: FaultKind) {
        self.points.entry(point.into()).or_default().entry(kind).or_insert_with(|| {
            self.untried += 1;
            0
        });
    }

    pub fn hit(&mut self, point: &str, kind: FaultKind) {
        let Some(count) = self.points.get_mut(point).and_then(|faults| faults.get_mut(&kind))
        else {
            return;
        };
        if *count == 0 {
            (self.tried, self.untried) = (self.tried + 1, self.untried - 1);
        }
        *count += 1;
    }

    /// For each fault, how many points it was tried at, and how many it could be.
    pub fn by_fault(&self) -> BTreeMap<FaultKind, (usize, usize)> {
        let mut totals: BTreeMap<_, (usize, usize)> = BTreeMap::new();
        for (&kind, &count) in self.points.values().flatten() {
            let (tried, all) = totals.entry(kind).or_default();
            (*tried, *all) = (*tried + usize::from(count > 0), *all + 1);
        }
        totals
    }
}
