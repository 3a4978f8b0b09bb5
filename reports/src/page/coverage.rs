//! What a hunt covered, as a grid of points by faults.

use std::collections::BTreeMap;

use minijinja::{Value, context};
use serde::Serialize;

use crate::context::Coverage;

/// The most points listed. Those that were tried come first.
const MAX_POINTS: usize = 300;
const MAX_FAULTS: usize = 32;

/// Pairs of a point and a fault.
#[derive(Default, Serialize)]
pub(crate) struct Pairs {
    tried: u64,
    all: u64,
}

pub(crate) fn by_fault(points: &BTreeMap<String, BTreeMap<String, u64>>) -> BTreeMap<&str, Pairs> {
    let mut by_fault = BTreeMap::<_, Pairs>::new();
    for (fault, &trials) in points.values().flatten() {
        let pairs = by_fault.entry(fault.as_str()).or_default();
        pairs.all += 1;
        pairs.tried += u64::from(trials > 0);
    }
    by_fault
}

pub(super) fn grid(coverage: &Coverage) -> Value {
    let faults: Vec<_> = by_fault(&coverage.points).into_iter().take(MAX_FAULTS).collect();
    // For each fault, its trials at the point, or nothing where it does not apply.
    let trials =
        |point: &BTreeMap<String, u64>| faults.iter().map(|it| point.get(it.0).copied()).collect();
    let mut points: Vec<(_, Vec<_>)> =
        coverage.points.iter().map(|(name, it)| (name, trials(it))).collect();
    points.sort_by_key(|(_, trials)| trials.iter().flatten().all(|&trials| trials == 0));
    let left_out = points.len().saturating_sub(MAX_POINTS);
    let points = points.iter().take(MAX_POINTS).map(|(name, trials)| context! { name, trials });
    context! { faults, points => Value::from_iter(points), left_out }
}
