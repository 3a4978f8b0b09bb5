//! What the clients asked and were told so far, in a few dozen bytes for each transaction.
//! Every property reads this one table; what only one property needs stays in that property.
//!
//! The checks of the commit protocol know a transaction only as an [`Update`] with writes on some
//! nodes. What a write is, and how it reads in a message, is asked of the workload from here.

use std::collections::HashMap;
use std::ops::Range;

use crate::bank::{Bank, Snapshot};
use crate::entry::{Effect, StartFailure};
use crate::history::{
    Decision, Event, Header, Micros, Name, Node, Op, Phase, Promises, Settled, Txn, What,
};
use crate::operations::Operations;

/// Up to this many node names are quicker to compare than to hash.
const FEW_NODES: usize = 8;

#[derive(Default)]
pub(crate) struct Facts {
    pub promises: Promises,
    pub nodes: Vec<Node>,
    pub bank: Bank,
    /// In the order invoked.
    pub updates: Vec<Update>,
    pub phase: Option<Phase>,
    /// When the latest settling began.
    pub settling_since: Micros,
    /// How many updates had been invoked by then. Those after are its probes.
    pub before_settling: usize,
    /// A client or a node says that some update committed.
    pub ever_committed: bool,
    /// What the latest settling found, unless an update or a fault has come since.
    pub settled: Option<Result<Snapshot, String>>,
    /// What the event being checked did, if it is a fault and that is known.
    pub effect: Option<Effect>,
    /// Why the node did not come back, if that event is a failed start.
    pub failure: Option<StartFailure>,
    /// The nodes that have printed events or exited.
    node_names: Vec<Name>,
    node_ids: HashMap<Name, NodeId>,
    operations: Operations,
}

/// Stands for the name of a node that has printed an event or exited.
pub(crate) type NodeId = u32;

/// A transaction that writes, such as a transfer.
pub(crate) struct Update {
    pub txn: Txn,
    /// The writes of all updates are numbered in the order invoked. Each is on one node.
    pub writes: Range<usize>,
    pub outcome: Outcome,
}

/// What the client was told. An operation is `Info` until its reply says otherwise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Ok,
    Fail,
    Info,
}

impl Facts {
    pub fn new(header: &Header) -> Self {
        let (promises, nodes) = (header.promises.clone(), header.nodes.clone());
        Self { promises, nodes, bank: Bank::new(header), ..Self::default() }
    }

    /// Fails with the cause, and changes nothing, if no run could have produced the event here.
    pub fn record(&mut self, event: &Event) -> Result<(), String> {
        match &event.what {
            What::Invoke { txn, op, .. } => return self.invoke(*txn, op),
            What::Ok(reply) => return self.end(reply.txn, Outcome::Ok),
            What::Fail(reply) => return self.end(reply.txn, Outcome::Fail),
            What::Info(reply) => return self.end(reply.txn, Outcome::Info),
            What::Decide { node, txn, value } => {
                self.learn_name(node);
                self.ever_committed = self.ever_committed
                    || (*value == Decision::Commit && self.update(*txn).is_some());
            }
            What::Vote { node, .. } | What::State { node, .. } | What::Exit { node, .. } => {
                self.learn_name(node);
            }
            What::Phase { phase } => {
                self.phase = Some(*phase);
                if *phase == Phase::Settle {
                    (self.settling_since, self.before_settling) = (event.t, self.updates.len());
                }
            }
            What::Fault { .. } => self.settled = None,
            What::Settled(settled) => {
                let snapshot = Snapshot::new(settled, self);
                let lists_a_commit = |snapshot: &Snapshot| {
                    self.updates.iter().any(|update| snapshot.committed(update).next().is_some())
                };
                self.ever_committed =
                    self.ever_committed || snapshot.as_ref().is_ok_and(lists_a_commit);
                self.settled = Some(snapshot);
            }
            _ => {}
        }
        Ok(())
    }

    fn learn_name(&mut self, node: &Name) {
        if self.node_id(node).is_none() {
            self.node_ids.insert(node.clone(), self.node_names.len() as NodeId);
            self.node_names.push(node.clone());
        }
    }

    fn invoke(&mut self, txn: Txn, op: &Op) -> Result<(), String> {
        self.operations.check_unused(txn)?;
        let index = u32::try_from(self.updates.len()).map_err(|_| "too many transactions")?;
        let writes = self.bank.invoke(txn, op)?;
        self.operations.invoke(txn, writes.is_some().then_some(index));
        if let Some(writes) = writes {
            self.updates.push(Update { txn, writes, outcome: Outcome::Info });
            self.settled = None;
        }
        Ok(())
    }

    fn end(&mut self, txn: Txn, outcome: Outcome) -> Result<(), String> {
        self.operations.end(txn)?;
        if let Some(index) = self.update_index(txn) {
            self.updates[index].outcome = outcome;
            self.ever_committed |= outcome == Outcome::Ok;
        }
        Ok(())
    }

    /// The state in which the history so far leaves the system, or why that is not known.
    pub fn final_state(&self) -> Result<&Snapshot, String> {
        let cause = match &self.settled {
            Some(Ok(snapshot)) => return Ok(snapshot),
            Some(Err(cause)) => cause,
            None => "the history ends before the system settled",
        };
        Err(format!("the final state could not be read: {cause}"))
    }

    /// The same, if it shows which updates took effect.
    pub fn accounted_state(&self) -> Result<&Snapshot, String> {
        let lack = "the final balances alone do not show which transfers took effect; have `inspect` give `committed`";
        Some(self.final_state()?)
            .filter(|state| state.is_accounted_for())
            .ok_or_else(|| lack.into())
    }

    pub fn any_update_ended(&self, outcome: Outcome) -> bool {
        self.updates.iter().any(|update| update.outcome == outcome)
    }

    /// The place of `txn` in `updates`; none for a read or a number never invoked.
    pub fn update_index(&self, txn: Txn) -> Option<usize> {
        self.operations.update(txn)
    }

    pub fn update(&self, txn: Txn) -> Option<&Update> {
        self.update_index(txn).map(|index| &self.updates[index])
    }

    pub fn node_id(&self, node: &Name) -> Option<NodeId> {
        if self.node_names.len() <= FEW_NODES {
            return self.node_names.iter().position(|name| name == node).map(|id| id as NodeId);
        }
        self.node_ids.get(node).copied()
    }

    pub fn node_name(&self, id: NodeId) -> &Name {
        &self.node_names[id as usize]
    }

    pub fn node_of(&self, write: usize) -> &Name {
        self.bank.node_of(write)
    }

    pub fn writes_on(&self, node: &Name, update: &Update) -> impl Iterator<Item = usize> + Clone {
        update.writes.clone().filter(move |&write| self.node_of(write) == node)
    }

    /// The writes that a node's list of transactions stands for, in order. It may name reads, and
    /// updates that write only elsewhere.
    pub fn listed(&self, node: &Name, list: &Option<Vec<Txn>>) -> impl Iterator<Item = usize> {
        let updates = list.iter().flatten().filter_map(|&txn| self.update(txn));
        updates.flat_map(|update| self.writes_on(node, update))
    }

    /// The nodes of some writes, each once.
    pub fn nodes_of(&self, writes: impl IntoIterator<Item = usize>) -> Vec<Name> {
        let mut nodes: Vec<Name> = writes.into_iter().map(|it| self.node_of(it).clone()).collect();
        nodes.sort();
        nodes.dedup();
        nodes
    }

    /// Whether two updates ask for the same writes, as a retry does.
    pub fn is_same_request(&self, one: usize, other: usize) -> bool {
        self.bank.legs(&self.updates[one]) == self.bank.legs(&self.updates[other])
    }

    /// Reads like "transfer 41 (5 from account 0 on p1, 5 to account 4 on p2)".
    pub fn describe(&self, update: &Update) -> String {
        self.bank.describe(update)
    }

    /// What follows if only these writes of an update are missing, like "5 was lost".
    pub fn describe_loss(&self, missing: impl Iterator<Item = usize>) -> Option<String> {
        self.bank.describe_loss(missing)
    }

    /// The nodes on which a settling found something locked, and what, if it found any.
    pub fn describe_locks(&self, settled: &Settled) -> Option<(Vec<Name>, String)> {
        self.bank.describe_locks(settled)
    }
}
