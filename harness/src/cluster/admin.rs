//! The driver whose links are never faulted. It creates the accounts and inspects participants.

use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_checkers::{Inspection, Name, Settled};
use serde_json::json;
use tokio::time::sleep;

use super::Cluster;
use super::driver::Driver;
use super::layout::Caller;
use super::line::{Answer, Fields};

const SETUP_RETRY_GAP: Duration = Duration::from_millis(50);

impl Fields for Inspection {
    const EXAMPLE: &str = r#"{"type":"ok","balances":{"0":95},"committed":[41],"in_doubt":[]}"#;
}

pub struct Admin {
    cluster: Rc<Cluster>,
    driver: Driver,
}

impl Admin {
    pub async fn open(cluster: &Rc<Cluster>) -> Result<Self> {
        let driver = Driver::start(cluster, Caller::Admin, cluster.workload.clients).await?;
        Ok(Self { cluster: Rc::clone(cluster), driver })
    }

    /// Creates the accounts. A `setup` that certainly failed is tried again, for up to `settle`.
    pub async fn set_up(cluster: &Rc<Cluster>) -> Result<Self> {
        let (system, admin) = (&cluster.system, Self::open(cluster).await?);
        let driver = &admin.driver;
        let deadline = Instant::now() + system.settle();
        let limit = system.timeout.max(system.driver.start_timeout);
        loop {
            match driver.ask_at_start(&json!({"f": "setup"}), limit).await? {
                Answer::Fail(_) if Instant::now() < deadline => sleep(SETUP_RETRY_GAP).await,
                answer => {
                    answer.into_result().map_err(|cause| driver.error_of("setup", &cause))?;
                    return Ok(admin);
                }
            }
        }
    }

    /// Inspects each participant in turn.
    pub async fn sweep(&mut self) -> Result<Settled> {
        self.sweep_of(self.cluster.system.participants()).await
    }

    pub async fn sweep_of(&mut self, nodes: Vec<Name>) -> Result<Settled> {
        let mut sweep = Settled::default();
        for node in nodes {
            match self.inspect(&node).await? {
                Ok(inspection) => drop(sweep.nodes.insert(node, inspection)),
                Err(cause) => drop(sweep.unread.insert(node, cause)),
            }
        }
        Ok(sweep)
    }

    async fn inspect(&mut self, node: &Name) -> Result<Result<Inspection, String>> {
        if let Err(cause) = self.driver.ensure_open().await? {
            return Ok(Err(cause));
        }
        let request = json!({"f": "inspect", "node": node});
        let answer = self.driver.ask(&request, self.cluster.system.timeout).await?;
        Ok(answer.into_result().map(|mut inspection: Inspection| {
            // Its order means nothing, and must not make two sweeps differ.
            inspection.in_doubt.iter_mut().for_each(|txns| txns.sort_unstable());
            inspection
        }))
    }
}
