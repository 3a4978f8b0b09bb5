//! Lets a healed cluster come to rest, and records the state that it rests in.

use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_checkers::{Isolation, Phase, Settled, Txn, What};

use crate::cluster::admin::Admin;
use crate::cluster::client::Client;
use crate::cluster::{Cluster, Retry};
use crate::workload::Workload;

/// The longest wait for the proxies to empty. Under constant heartbeats they may never.
const DRAIN_WAIT: Duration = Duration::from_millis(500);
/// How long a bad state must last when it shows the latest commits, and nothing is in doubt.
const BAD_STATE_WAIT: Duration = Duration::from_millis(250);
/// The time that sweeps get even when the probes have used all of `settle`.
const SWEEP_GRACE: Duration = Duration::from_millis(250);
/// How long the links must be silent before a script begins, and the longest wait for that.
const QUIET: Duration = Duration::from_millis(2);
const QUIET_WAIT: Duration = Duration::from_millis(200);

/// Lets the calm phase's last messages and syncs pass, so that a script's points do not count them.
pub async fn wait_for_quiet(cluster: &Cluster, admin: &mut Admin) -> Result<()> {
    let retry = Retry::new(QUIET_WAIT);
    let traffic = || (0..cluster.nodes.len()).map(|node| cluster.net.received(node)).sum::<u64>();
    loop {
        let before = traffic();
        let decided = in_doubt(&admin.sweep().await?).next().is_none();
        tokio::time::sleep(QUIET).await;
        if (decided && traffic() == before) || retry.is_late() {
            return Ok(());
        }
    }
}

/// Says whether the cluster came to rest with every node up, so that more can be asked of it.
pub async fn settle(
    cluster: &Cluster,
    workload: &dyn Workload,
    admin: &mut Admin,
    client: &mut Client,
) -> Result<bool> {
    cluster.recorder.enter(Phase::Settle);
    if !cluster.all_up().await {
        // With a node gone for good, a blocked transfer would be no fault of the protocol.
        return Ok(false);
    }
    let mut drain = Retry::new(DRAIN_WAIT);
    while !cluster.net.is_drained() && !drain.is_late() {
        drain.wait().await;
    }
    let (promise, last_old_txn) = (Retry::new(cluster.system.settle()), cluster.last_txn());
    let locked = workload.find_locked(admin, client, promise).await?;
    let patience = if locked.is_empty() { cluster.system.settle() } else { SWEEP_GRACE };
    let mut state = final_state(cluster, admin, Retry::new(patience), |txn| {
        txn <= last_old_txn && promise.is_late()
    })
    .await?;
    state.locked = locked;
    let at_rest =
        state.locked.is_empty() && state.unread.is_empty() && in_doubt(&state).next().is_none();
    cluster.recorder.record(What::Settled(state));
    Ok(at_rest)
}

/// Inspects all participants until two such sweeps in a row are alike and break no property, or
/// until waiting longer cannot help.
async fn final_state(
    cluster: &Cluster,
    admin: &mut Admin,
    mut retry: Retry,
    is_overdue: impl Fn(Txn) -> bool,
) -> Result<Settled> {
    let mut previous = admin.sweep().await?;
    let mut unchanged_since = Instant::now();
    for round in 0.. {
        let mut sweep = admin.sweep().await?;
        sweep.stable = sweep.unread.is_empty() && sweep.nodes == previous.nodes;
        if !sweep.stable {
            unchanged_since = Instant::now();
        }
        let done = if in_doubt(&sweep).next().is_some() {
            sweep.stable && in_doubt(&sweep).any(&is_overdue)
        } else {
            let tells_doubt = sweep.nodes.values().all(|node| node.in_doubt.is_some());
            let is_final = tells_doubt
                && cluster.system.promises.isolation != Isolation::None
                && unchanged_since.elapsed() >= BAD_STATE_WAIT
                && cluster.recorder.ask(|checker| checker.is_up_to_date(&sweep));
            sweep.stable
                && (is_final || !cluster.recorder.ask(|checker| checker.would_violate(&sweep)))
        };
        // Slow sweeps must not use up the time before two have had the chance to be alike.
        if done || (retry.is_late() && (sweep.stable || round >= 2)) {
            return Ok(sweep);
        }
        if round > 0 || sweep.stable {
            retry.wait().await;
        }
        previous = sweep;
    }
    unreachable!("the retries have a deadline")
}

pub fn in_doubt(sweep: &Settled) -> impl Iterator<Item = Txn> {
    sweep.nodes.values().flat_map(|node| node.in_doubt.iter().flatten().copied())
}
