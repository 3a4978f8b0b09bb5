//! The middle of a tree: it runs one child on each participant, and retries those that time out.
//! They run one by one, in order of name, so that rival trees cannot deadlock.

use super::outbox::{Host, Outbox, Timer};
use super::{Attempt, Failure, Message, Parts, Survivors};
use crate::machine::{NodeId, Txn, Wait};

const CHILD_ATTEMPTS: u8 = 3;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Parent {
    txn: Txn,
    root: NodeId,
    pub attempt: u8,
    parts: Parts,
    /// The children whose locks it has inherited.
    survivors: Survivors,
    /// Absent once the root has been told how it ended.
    running: Option<(NodeId, Attempt)>,
}

impl Parent {
    pub fn start(
        txn: Txn,
        root: NodeId,
        attempt: u8,
        parts: Parts,
        out: &mut Outbox<impl Host>,
    ) -> Self {
        let survivors = Survivors::new();
        let mut parent = Self { txn, root, attempt, parts, survivors, running: None };
        parent.run_next(1, out);
        parent
    }

    pub fn on_done(&mut self, node: NodeId, attempt: Attempt, out: &mut Outbox<impl Host>) {
        if self.awaits(&node, attempt) {
            self.survivors.insert(node, attempt);
            self.run_next(1, out);
        }
    }

    pub fn on_failed(
        &mut self,
        node: &NodeId,
        child: Attempt,
        failure: Failure,
        out: &mut Outbox<impl Host>,
    ) {
        if !self.awaits(node, child) {
            return;
        }
        if failure == Failure::Timeout && child.child < CHILD_ATTEMPTS {
            return self.run_next(child.child + 1, out);
        }
        let Self { txn, attempt, .. } = *self;
        // The failed child is told too: it may only have been slow.
        for node in self.survivors.keys().chain([node]) {
            out.send(node, Message::Undo { txn, attempt });
        }
        self.end(Message::ParentFailed { txn, attempt, failure }, out);
    }

    pub fn on_overdue(&mut self, out: &mut Outbox<impl Host>) {
        if let Some((node, attempt)) = self.running.clone() {
            self.on_failed(&node, attempt, Failure::Timeout, out);
        }
    }

    fn awaits(&self, node: &NodeId, attempt: Attempt) -> bool {
        self.running.as_ref().is_some_and(|running| (&running.0, running.1) == (node, attempt))
    }

    /// Starts the given attempt on the first participant that has no survivor.
    fn run_next(&mut self, child: u8, out: &mut Outbox<impl Host>) {
        let Self { txn, attempt, .. } = *self;
        let next = self.parts.iter().find(|(node, _)| !self.survivors.contains_key(*node));
        let Some((node, changes)) = next else {
            let survivors = self.survivors.clone();
            return self.end(Message::ParentDone { txn, attempt, survivors }, out);
        };
        let attempt = Attempt { parent: attempt, child };
        out.send(node, Message::StartChild { txn, attempt, changes: changes.clone() });
        out.effects.set_timer(Timer::ChildSilent(txn), Wait::TIMEOUT);
        self.running = Some((node.clone(), attempt));
    }

    fn end(&mut self, report: Message, out: &mut Outbox<impl Host>) {
        out.send(&self.root, report);
        out.effects.cancel_timer(Timer::ChildSilent(self.txn));
        self.running = None;
    }
}
