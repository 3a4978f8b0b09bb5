//! A leaf of a tree: it locks one participant's accounts, checks them, and commits provisionally.
//! Its changes stay out of the ledger and the log until the root prepares it.

use super::outbox::{Host, Outbox, Timer};
use super::{Attempt, Failure, Message};
use crate::bank::Change;
use crate::bug::Bug;
use crate::machine::{Announcement, NodeId, Txn, Wait};
use crate::role::Store;
use crate::two_phase::ParticipantRecord as Record;

/// A provisional child that is not prepared within this time is an orphan: the root has given up.
const ORPHAN_WAIT: Wait = Wait::timeouts(6);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Child {
    txn: Txn,
    parent: NodeId,
    pub attempt: Attempt,
    pub changes: Vec<Change>,
    pub phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Phase {
    AwaitingLocks,
    /// Its locks belong to its ancestors.
    Provisional,
    /// Kept, so that a repeated `StartChild` does not run the child again.
    Undone,
}

impl Child {
    pub fn start(
        txn: Txn,
        parent: NodeId,
        attempt: Attempt,
        changes: Vec<Change>,
        store: &mut Store,
        out: &mut Outbox<impl Host>,
    ) -> Self {
        store.request_locks(txn, &changes);
        out.effects.set_timer(Timer::ChildOverdue(txn), Wait::HALF_TIMEOUT);
        Self { txn, parent, attempt, changes, phase: Phase::AwaitingLocks }
    }

    pub fn on_locked(&mut self, store: &mut Store, out: &mut Outbox<impl Host>) {
        if !store.ledger.allows(&self.changes) {
            return self.fail(Failure::Overdraft, store, out);
        }
        let Self { txn, attempt, .. } = *self;
        self.phase = Phase::Provisional;
        out.effects.announce(Announcement::State { txn, value: "provisional" });
        out.send(&self.parent, Message::ChildDone { txn, attempt });
        out.effects.set_timer(Timer::ChildOverdue(txn), ORPHAN_WAIT);
    }

    pub fn on_overdue(&mut self, bug: Bug, store: &mut Store, out: &mut Outbox<impl Host>) {
        match self.phase {
            Phase::AwaitingLocks => self.fail(Failure::Timeout, store, out),
            // It has not voted, so it may abort without asking.
            Phase::Provisional | Phase::Undone => self.undo(bug, store, out),
        }
    }

    pub fn undo(&mut self, bug: Bug, store: &mut Store, out: &mut Outbox<impl Host>) {
        if self.phase == Phase::Provisional {
            if bug == Bug::ChildCommitFinal {
                store.ledger.apply(self.txn, &self.changes);
                out.effects.force(Record::Ledger(store.ledger.clone()));
            }
            out.effects.announce(Announcement::State { txn: self.txn, value: "undone" });
        }
        self.release(store, out);
    }

    fn fail(&mut self, failure: Failure, store: &mut Store, out: &mut Outbox<impl Host>) {
        let Self { txn, attempt, .. } = *self;
        self.release(store, out);
        out.send(&self.parent, Message::ChildFailed { txn, attempt, failure });
    }

    fn release(&mut self, store: &mut Store, out: &mut Outbox<impl Host>) {
        self.phase = Phase::Undone;
        store.unlock(self.txn);
        out.effects.cancel_timer(Timer::ChildOverdue(self.txn));
    }
}
