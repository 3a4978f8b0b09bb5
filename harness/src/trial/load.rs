//! What one client does while the faults are on: a steady load, or its steps of a script.

use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep_until};

use super::scheduler::Scheduler;
use crate::cluster::client::Client;
use crate::schedule::{FIRST_SCRIPTED_TXN, Operation};
use crate::workload::Workload;

/// Failures in a row that are normal. After these a client slows down, so that an outage does
/// not fill the history.
const FREE_FAILURES: u32 = 4;
const LONGEST_BACK_OFF: Duration = Duration::from_millis(20);

/// Performs the seed's operations until the faults are over.
pub async fn steady(
    workload: &dyn Workload,
    client: &mut Client,
    scheduler: &Scheduler,
    seed: u64,
) -> Result<()> {
    let cluster = Rc::clone(&client.cluster);
    let (rate, clients) = (cluster.workload.rate, cluster.workload.clients);
    let pace = rate.map(|rate| Duration::from_secs(clients.into()) / rate).unwrap_or_default();
    let mut next = Instant::now() + pace * client.id / clients;
    let mut failures = 0;
    for operation in workload.steady_load(&cluster.accounts, seed, client.id) {
        if next > Instant::now() {
            scheduler.unless_over(sleep_until(next)).await;
        }
        if scheduler.is_over() {
            break;
        }
        let is_ok = workload.perform(client, None, &operation).await?;
        failures = if is_ok { 0 } else { failures + 1 };
        let back_off = Duration::from_millis(u32::saturating_sub(failures, FREE_FAILURES).into());
        next = (next + pace).max(Instant::now() + back_off.min(LONGEST_BACK_OFF));
    }
    Ok(())
}

/// Performs the client's own steps, each when its trigger has come.
pub async fn scripted(
    workload: &dyn Workload,
    client: &mut Client,
    scheduler: &Scheduler,
    script: &[Operation],
) -> Result<()> {
    let (id, first_txn) = (client.id, FIRST_SCRIPTED_TXN + client.cluster.script_shift());
    for (txn, step) in (first_txn..).zip(script).filter(|(_, step)| step.client == id) {
        let is_due = match &step.when {
            Some(when) => scheduler.unless_over(scheduler.reach(when)).await.flatten().is_some(),
            None => !scheduler.is_over(),
        };
        if is_due {
            let _busy = scheduler.busy();
            workload.perform(client, Some(txn), step).await?;
        }
    }
    Ok(())
}
