//! Inspects every participant, and waits for the balances that a step expects.

use std::time::{Duration, Instant};

use indoubt_checkers::{AccountId, Inspection, Isolation, Name};
use serde_json::json;

use super::Bank;
use super::shapes::{self, Balances};
use crate::cluster::line::Answer;
use crate::cluster::{Cluster, Retry};
use crate::doctor::finding::{Finding, listed};
use crate::doctor::talk::Exchange;

/// How long wrong balances must last where the driver says that nothing is in doubt.
const BAD_STATE_WAIT: Duration = Duration::from_millis(500);

/// Each participant's reply to `inspect`.
pub struct Sweep(pub Vec<(Name, Inspection, Exchange)>);

impl Bank<'_> {
    /// Like [`Self::await_balances`], but leaves any trouble with `inspect` for that step.
    pub(super) async fn mismatch(&mut self, possible: Vec<Balances>) -> Option<Sweep> {
        if self.blind.is_some() {
            return None;
        }
        self.await_balances(possible).await.unwrap_or_else(|finding| {
            self.blind = Some(finding);
            None
        })
    }

    /// Waits until the balances are one of the `possible`, and expects that from then on.
    /// Otherwise gives the last sweep.
    pub async fn await_balances(
        &mut self,
        possible: Vec<Balances>,
    ) -> Result<Option<Sweep>, Finding> {
        let system = &self.cluster.system;
        let (mut retry, mut decided_since) = (Retry::new(system.settle()), Instant::now());
        loop {
            let was_late = retry.is_late() || decided_since.elapsed() >= BAD_STATE_WAIT;
            let sweep = self.sweep().await?;
            if possible.contains(&sweep.balances()) {
                self.expected = sweep.balances();
                return Ok(None);
            }
            let is_decided = system.promises.isolation != Isolation::None
                && sweep.0.iter().all(|(_, state, _)| state.in_doubt == Some(Vec::new()));
            if was_late && (is_decided || retry.is_late()) {
                return Ok(Some(sweep));
            }
            retry.wait().await;
            if !is_decided {
                decided_since = Instant::now();
            }
        }
    }

    /// Inspects every participant, trying for up to `settle`.
    pub async fn sweep(&mut self) -> Result<Sweep, Finding> {
        let Cluster { system, accounts, .. } = self.cluster;
        let (mut retry, mut sweep) = (Retry::new(system.settle()), Vec::new());
        for node in system.participants() {
            let reply = loop {
                let was_late = retry.is_late();
                let request = json!({"f": "inspect", "node": node});
                let reply = self.admin.ask(request, system.timeout).await?;
                match reply.answer {
                    Answer::Ok(_) => break reply,
                    _ if was_late => {
                        let change = r#"Ask that node for its own accounts, and answer {"type":"ok","balances":{"0":95}}."#;
                        let seen = format!("`inspect` of {node} did not end `ok`");
                        return Err(reply.finding(seen, change));
                    }
                    _ => retry.wait().await,
                }
            };
            let held = accounts.iter().filter(|account| account.node == node);
            let held: Vec<AccountId> = held.map(|account| account.id).collect();
            sweep.push((node, shapes::inspection(&reply, &held)?, reply));
        }
        Ok(Sweep(sweep))
    }
}

impl Sweep {
    pub fn balances(&self) -> Balances {
        self.0.iter().flat_map(|(_, state, _)| state.balances.clone()).collect()
    }

    /// Adds the accounts that `inspect` shows to be wrong to a finding.
    pub fn differences(&self, expected: &Balances, finding: Finding) -> Finding {
        let wrong = self.0.iter().flat_map(|(node, state, _)| {
            let wrong = state.balances.iter().filter(|(id, found)| expected[id] != **found);
            wrong.map(move |(id, found)| {
                format!("account {id} on {node} holds {found} (expected {})", expected[id])
            })
        });
        finding.quoting("inspect", listed(wrong))
    }
}
