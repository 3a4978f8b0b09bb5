//! What a hunt covered, as a grid of points by faults.

use std::collections::{BTreeMap, BTreeSet};

use minijinja::{Value, context};

use crate::context::Coverage;

/// The most points listed. Those that were tried come first.
const MAX_POINTS: usize = 300;
const MAX_FAULTS: usize = 32;

pub(super) fn grid(coverage: &Coverage) -> Value {
    let names: BTreeSet<_> = coverage.points.values().flat_map(BTreeMap::keys).collect();
    let names: Vec<_> = names.into_iter().take(MAX_FAULTS).collect();
    let faults = names.iter().map(|&name| {
        let trials = coverage.points.values().filter_map(|point| point.get(name));
        context! { name, all => trials.clone().count(), tried => trials.filter(|n| **n > 0).count() }
    });
    // For each fault, its trials at the point, or nothing where it does not apply.
    let trials =
        |point: &BTreeMap<_, u64>| names.iter().map(|&it| point.get(it).copied()).collect();
    let mut points: Vec<(_, Vec<_>)> =
        coverage.points.iter().map(|(name, it)| (name, trials(it))).collect();
    points.sort_by_key(|(_, trials)| trials.iter().flatten().all(|&trials| trials == 0));
    let left_out = points.len().saturating_sub(MAX_POINTS);
    let points = points.iter().take(MAX_POINTS).map(|(name, trials)| context! { name, trials });
    context! { faults => Value::from_iter(faults), points => Value::from_iter(points), left_out }
}
