//! A client: it sends operations to its driver, and records each as an invocation and then `ok`,
//! `fail` or `info`. What an operation means is its workload's business.

use std::rc::Rc;

use anyhow::Result;
use indoubt_checkers::{Entry, Op, Reply, Txn, What};
use serde_json::Value;

use super::Cluster;
use super::driver::Driver;
use super::layout::Caller;
use super::line::{Answer, Fields};

pub struct Client {
    pub id: u32,
    pub driver: Rc<Driver>,
    pub cluster: Rc<Cluster>,
    has_failed_to_open: bool,
}

impl Client {
    /// Starts the driver whose first client is `id`.
    pub async fn open(cluster: Rc<Cluster>, id: u32) -> Result<Self> {
        let end = cluster.nodes.len() + (id / cluster.system.clients_per_process) as usize;
        let driver = Rc::new(Driver::start(&cluster, Caller::End(end), id).await?);
        Ok(Self { id, driver, cluster, has_failed_to_open: false })
    }

    /// Another client of the same driver.
    pub fn beside(&self, id: u32) -> Self {
        let (driver, cluster) = (Rc::clone(&self.driver), Rc::clone(&self.cluster));
        Self { id, driver, cluster, has_failed_to_open: false }
    }

    /// Performs `op` as transaction `txn`, or else as the next, and says whether it ended `ok`.
    /// `fill` puts the fields of an `ok` answer into the history's reply.
    pub async fn invoke<T: Fields>(
        &mut self,
        txn: Option<Txn>,
        op: Op,
        request: impl FnOnce(Txn) -> Value,
        fill: impl FnOnce(Reply, T) -> Reply,
    ) -> Result<bool> {
        if let Err(cause) = self.driver.ensure_open().await? {
            self.note_failed_open(&cause);
            return Ok(false);
        }
        let (cluster, client) = (&*self.cluster, self.id);
        let txn = txn.unwrap_or_else(|| cluster.next_txn());
        let invocation = cluster.recorder.stamp(What::Invoke { client, txn, op });
        cluster.recorder.record_entry(match cluster.system.first_in_process(client) == client {
            true => invocation.into(),
            false => Entry::invoke_in(invocation, self.driver.name.clone()),
        });
        let mut request = request(txn);
        if cluster.system.clients_per_process > 1 {
            request["client"] = client.into();
        }
        let reply = Reply { client, txn, ..Reply::default() };
        let ending = match self.driver.ask(&request, cluster.system.timeout).await? {
            Answer::Ok(fields) => What::Ok(fill(reply, fields)),
            Answer::Fail(error) => What::Fail(Reply { error, ..reply }),
            Answer::Info(error) => What::Info(Reply { error, ..reply }),
        };
        let is_ok = matches!(ending, What::Ok(_));
        cluster.recorder.record(ending);
        Ok(is_ok)
    }

    /// Once, and only where no fault and no absent node can be the cause.
    fn note_failed_open(&mut self, cause: &str) {
        let Cluster { recorder, nodes, .. } = &*self.cluster;
        let is_calm = recorder.in_force.get() == 0 && nodes.iter().all(|node| node.is_up());
        if is_calm && !std::mem::replace(&mut self.has_failed_to_open, true) {
            let cause = self.driver.log.with_last_line(cause);
            recorder
                .note(format!("a client's driver was started again, and did not open: {cause}"));
        }
    }
}
