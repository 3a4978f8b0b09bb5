//! Inspects the survivors while some node stays down, to learn whether they are blocked.

use std::time::Duration;

use anyhow::Result;
use indoubt_checkers::{DECISION_IN_FLIGHT, Micros, Settled, What};
use tokio::time::sleep;

use super::scheduler::Scheduler;
use super::settle::in_doubt;
use crate::cluster::Cluster;
use crate::cluster::admin::Admin;

const LOOK_GAP: Duration = Duration::from_millis(10);
/// Longer lists of commits are left out of a survey, to keep the history small.
const LONGEST_LIST: usize = 1000;

/// Surveys once an outage has lasted `settle`. A system that promises not to block is surveyed
/// from early on too, at doubling times while something is in doubt, to see the doubt end.
pub async fn watch(cluster: &Cluster, scheduler: &Scheduler, admin: &mut Admin) -> Result<()> {
    let (recorder, promises) = (&cluster.recorder, &cluster.system.promises);
    let is_promised = promises.non_blocking > Some(0);
    let early = DECISION_IN_FLIGHT.as_micros() as Micros;
    let first = if is_promised { early.min(promises.settle) } else { promises.settle };
    // The last change that was surveyed, and how long after it the next survey is due.
    let (mut surveyed, mut due) = (None, Some(first));
    while scheduler.unless_over(sleep(LOOK_GAP)).await.is_some() {
        let (began, changed) = (recorder.now(), recorder.last_change());
        if surveyed.replace(changed) != Some(changed) {
            due = Some(first);
        }
        if due.is_some_and(|due| began > changed + due)
            && cluster.targets().iter().any(|node| !node.is_running())
        {
            let sweep = inspect_survivors(cluster, admin).await?;
            let has_doubt = in_doubt(&sweep).next().is_some();
            let (lasted, settle) = (began - changed, promises.settle);
            due =
                (lasted <= settle).then(|| if has_doubt { settle.min(2 * lasted) } else { settle });
            recorder.record(What::Survey { began, nodes: sweep.nodes });
        }
    }
    Ok(())
}

async fn inspect_survivors(cluster: &Cluster, admin: &mut Admin) -> Result<Settled> {
    let mut survivors = cluster.system.participants();
    survivors
        .retain(|name| cluster.system.members(name).any(|node| cluster.nodes[node].can_answer()));
    let mut sweep = admin.sweep_of(survivors).await?;
    for inspection in sweep.nodes.values_mut() {
        inspection.committed.take_if(|committed| committed.len() > LONGEST_LIST);
    }
    Ok(sweep)
}
