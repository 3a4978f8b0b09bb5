//! Notices a node that keeps state outside its data folder, where a loss of power cannot reach it.

use std::collections::BTreeSet;

use indoubt_checkers::{Entry, Gap, What};
use indoubt_reports::in_words;

use crate::cluster::Cluster;

/// Writes before this are those of setting up, and are not taken for state.
pub fn begin_watching(cluster: &Cluster) {
    let targets = cluster.targets();
    targets.iter().flat_map(|node| &node.machine.disk).for_each(|disk| disk.begin_workload());
}

/// Withholds the pass if a node that lost power has since read back what it wrote elsewhere.
pub fn report(cluster: &Cluster) {
    let (mut nodes, mut paths) = (Vec::new(), BTreeSet::new());
    for node in cluster.targets().iter().filter(|node| node.machine.has_lost_power.take()) {
        let outside = node.machine.state_outside();
        nodes.extend((!outside.is_empty()).then(|| node.name.clone()));
        paths.extend(outside);
    }
    if nodes.is_empty() {
        return;
    }
    let (nodes, paths) = (in_words(nodes), in_words(paths));
    let text = format!(
        "`power` saw no write to {paths}, which is state of {nodes} outside {{data}}; \
         move it under {{data}}, or leave `power` out of --faults"
    );
    let note = cluster.recorder.stamp(What::Note { text });
    cluster.recorder.record_entry(Entry::gap(note, Gap::UnseenWrites));
}
