//! The steps `read` and `inspect`: what the driver shows must match the transfers made so far.

use std::collections::BTreeMap;

use indoubt_checkers::{AccountId, Inspection, Isolation, Leg, Name, Txn};

use super::Bank;
use super::shapes;
use crate::cluster::{Cluster, Retry};
use crate::doctor::finding::{Finding, Outcome, Passed, listed};
use crate::doctor::talk::Exchange;
use crate::workload::bank::read_request;

impl Bank<'_> {
    pub async fn read(&mut self) -> Outcome {
        let Cluster { system, .. } = self.cluster;
        let accounts: Vec<AccountId> = self.expected.keys().copied().collect();
        let mut retry = Retry::new(system.settle());
        let (reply, value) = loop {
            let request = read_request(self.cluster.next_txn());
            let reply = self.client.ask(request, system.timeout).await?;
            let value = reply.fields().map(|_| shapes::balances(&reply, "value", &accounts));
            let value = value.transpose()?;
            if value.as_ref() == Some(&self.expected) || retry.is_late() {
                break (reply, value);
            }
            retry.wait().await;
        };
        let promises_nothing = system.promises.isolation == Isolation::None;
        let Some(value) = value else {
            let change = r#"Read all accounts in one transaction, and answer {"type":"ok","value":{"0":95,"1":105}}."#;
            let finding = reply.finding("no read ended `ok`, with no fault", change);
            return match promises_nothing {
                true => Ok(Passed::new("only the final state is checked").warning([finding])),
                false => Err(finding),
            };
        };
        for (account, balance) in value {
            let expected = self.expected[&account];
            if balance != expected {
                let seen = format!(
                    "a read gives {balance} for account {account}, which should hold {expected}"
                );
                let change = "Give each account's committed balance, as its node has it now.";
                return Err(reply.finding(seen, change));
            }
        }
        let warning = match shapes::last(&reply)? {
            _ if promises_nothing => None,
            None => Some(Finding::new(
                "reads give no `last`, so fewer breaches of isolation can be found",
                r#"Store each transfer's `txn` beside the balance, and add "last":{"0":41,"1":null}."#,
            )),
            Some(last) => self.wrong_writer(&last).map(|seen| {
                let change = "Give the `txn` of the last transfer that changed each account.";
                reply.finding(seen, change)
            }),
        };
        Ok(Passed::new("every balance is right").warning(warning))
    }

    fn wrong_writer(&self, last: &BTreeMap<AccountId, Option<Txn>>) -> Option<String> {
        let writes =
            self.committed.iter().flat_map(|(txn, legs)| legs.map(|leg| (leg.account, *txn)));
        let writers: BTreeMap<AccountId, Txn> = writes.collect();
        let (account, txn) =
            writers.into_iter().find(|(id, txn)| last.get(id) != Some(&Some(*txn)))?;
        Some(format!(
            "`last` does not give transfer {txn} for account {account}, so it is no evidence"
        ))
    }

    pub async fn inspect(&mut self) -> Outcome {
        if let Some(finding) = &self.blind {
            return Err(finding.clone());
        }
        let mut retry = Retry::new(self.cluster.system.settle());
        let sweep = loop {
            let sweep = self.sweep().await?;
            let mut replies = sweep.0.iter();
            match replies.find_map(|(node, state, reply)| self.wrong_lists(node, state, reply)) {
                None => break sweep,
                Some(finding) if retry.is_late() => return Err(finding),
                Some(_) => retry.wait().await,
            }
        };
        let lacks = |has: fn(&Inspection) -> bool| !sweep.0.iter().all(|(_, state, _)| has(state));
        let committed = lacks(|state| state.committed.is_some()).then(|| {
            Finding::new(
                "`inspect` gives no `committed`, so a violation may not name its transfer",
                r#"Store each transfer's `txn` when it commits, and add "committed":[41,42]."#,
            )
        });
        let in_doubt = lacks(|state| state.in_doubt.is_some()).then(|| {
            Finding::new(
                "`inspect` gives no `in_doubt`, so a stuck transfer shows only as a locked account",
                r#"Add the transfers that are prepared and undecided: "in_doubt":[43], or [] if none can be."#,
            )
        });
        let summary = format!("answered for {}", listed(sweep.0.iter().map(|(node, ..)| node)));
        Ok(Passed::new(summary).warning(committed).warning(in_doubt))
    }

    fn wrong_lists(&self, node: &Name, state: &Inspection, reply: &Exchange) -> Option<Finding> {
        if let Some([txn, ..]) = state.in_doubt.as_deref() {
            return Some(reply.finding(
                format!(
                    "{node} has transfer {txn} in doubt for longer than `settle`, with no fault"
                ),
                "List in `in_doubt` only what is prepared and not yet decided, and see that each \
                 decision reaches the node.",
            ));
        }
        let list = state.committed.as_ref()?;
        let is_here = |leg: &Leg| self.cluster.accounts[leg.account as usize].node == *node;
        let miscounted = |transfers: &[(Txn, [Leg; 2])], times: usize| {
            let here = transfers.iter().filter(|(_, legs)| legs.iter().any(is_here));
            here.map(|(txn, _)| *txn)
                .find(|txn| list.iter().filter(|id| *id == txn).count() != times)
        };
        let seen = match (miscounted(&self.committed, 1), miscounted(&self.refused, 0)) {
            (Some(txn), _) => format!(
                "transfer {txn} ended `ok`, and is not in the `committed` of {node} exactly once"
            ),
            (_, Some(txn)) => {
                format!("transfer {txn} ended `fail`, and is in the `committed` of {node}")
            }
            _ => return None,
        };
        let change = "List the `txn` of every transfer that committed on this node, once each and \
                      in the order applied, or leave `committed` out.";
        Some(reply.finding(seen, change))
    }
}
