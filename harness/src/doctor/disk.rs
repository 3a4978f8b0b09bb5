//! The step `disk`: the disk layer can follow each node and a driver that coordinates, and sees
//! them sync what they commit.

use indoubt_checkers::{Role, What};
use indoubt_nemesis::Disk;

use super::finding::{Finding, Passed, listed};
use crate::cluster::Cluster;
use crate::cluster::machine::Machine;
use crate::schedule::Schedule;

/// `history` covers the transfers. `None` if the system asks for no fault of the disk.
pub fn assess(
    cluster: &Cluster,
    driver: Option<&Machine>,
    schedule: &Schedule,
    history: &[What],
) -> Option<Passed> {
    if !schedule.needs_disk_layer() {
        let cause = Disk::availability().err().filter(|_| !schedule.notes.is_empty())?;
        return Some(Passed::new("the disk layer does not work here").warning([Finding::new(
            format!("`power` is left out, so a missing sync cannot be found: {cause}"),
            "Run where seccomp user notification is allowed; see docs/faults/disk.md.",
        )]));
    }
    let (mut synced, mut careless, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    let nodes = cluster.nodes.iter().zip(&cluster.system.nodes);
    let nodes = nodes.map(|(node, spec)| (&node.machine, spec.role));
    for (node, role) in nodes.chain(driver.map(|machine| (machine, Role::Coordinator))) {
        let Some(disk) = &node.disk else { continue };
        let is_its_sync =
            |what: &What| matches!(what, What::Sync { node: by, .. } if **by == node.name);
        if let Some(cause) = disk.unmodelled() {
            warnings.push(Finding::new(
                format!("`power` is a plain kill for {}: {cause}", node.name),
                "Have the node use plain writes and syncs, if it has a setting for that. Until \
                 then a missing sync cannot be found there.",
            ));
        } else if history.iter().any(is_its_sync) {
            synced.push(&node.name);
        } else if role == Role::Participant && disk.unsynced_bytes() > 0 {
            careless.push(&node.name);
        }
    }
    let careless = (!careless.is_empty()).then(|| {
        Finding::new(
            format!("transfers committed, and {} wrote under {{data}} and never synced", listed(careless)),
            "Call fsync or fdatasync before answering, or `power` will lose those transfers. If \
             the system does not promise to bear that, leave `power` out of `[promises] tolerates`.",
        )
    });
    let summary = match synced.is_empty() {
        true => "no sync seen".into(),
        false => format!("syncs seen on {}", listed(synced)),
    };
    Some(Passed::new(summary).warning(warnings).warning(careless))
}
