//! Inspects the survivors while some node stays down, to learn whether they are blocked.

use std::time::Duration;

use anyhow::Result;
use indoubt_checkers::What;
use tokio::time::sleep;

use super::scheduler::Scheduler;
use crate::cluster::Cluster;
use crate::cluster::admin::Admin;

const LOOK_GAP: Duration = Duration::from_millis(20);
/// Longer lists of commits are left out of a survey, to keep the history small.
const LONGEST_LIST: usize = 1000;

/// Surveys once an outage has lasted `settle`. A system that promises not to block gets an early
/// survey too, so that short outages can show the promise to be kept.
pub async fn watch(cluster: &Cluster, scheduler: &Scheduler, admin: &mut Admin) -> Result<()> {
    let (recorder, promises) = (&cluster.recorder, &cluster.system.promises);
    let early = (promises.non_blocking > Some(0)).then_some(promises.settle / 16);
    let mut last = 0;
    while scheduler.unless_over(sleep(LOOK_GAP)).await.is_some() {
        let (began, changed) = (recorder.now(), recorder.last_change());
        let is_due = |wait| (last..began).contains(&(changed + wait));
        if early.into_iter().chain([promises.settle]).any(is_due)
            && cluster.targets().iter().any(|node| !node.is_running())
        {
            last = began;
            let mut survivors = cluster.system.participants();
            survivors.retain(|name| {
                cluster.system.members(name).any(|node| cluster.nodes[node].can_answer())
            });
            let mut nodes = admin.sweep_of(survivors).await?.nodes;
            for inspection in nodes.values_mut() {
                inspection.committed.take_if(|committed| committed.len() > LONGEST_LIST);
            }
            recorder.record(What::Survey { began, nodes });
        }
    }
    Ok(())
}
