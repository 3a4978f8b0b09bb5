//! Injected disk errors, each of which fails the next matching write or sync.
//! What a failed sync does to the data is in `undo`.

use std::cell::Cell;
use std::rc::{Rc, Weak};

use serde::{Deserialize, Serialize};

use crate::seccomp::Answer;

/// What a failed call returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DiskError {
    #[default]
    Eio,
    Enospc,
}

/// Which calls an error may fail. A synchronous write is both a write and a sync.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DiskCall {
    #[default]
    Any,
    Write,
    Sync,
}

/// A guard for an injected error. Dropping it withdraws the error if no call has failed yet.
#[must_use = "dropping it withdraws the error"]
pub struct Failing {
    _error: Rc<PendingError>,
}

/// Oldest first. The guards own the errors, so one that is withdrawn no longer upgrades.
#[derive(Default)]
pub(super) struct Errors(Vec<Weak<PendingError>>);

pub(super) struct PendingError {
    error: DiskError,
    on: DiskCall,
    hit: Cell<Option<OnHit>>,
}

type OnHit = Box<dyn Fn(&str)>;

impl Errors {
    pub fn add(&mut self, error: DiskError, on: DiskCall, hit: OnHit) -> Failing {
        let pending = Rc::new(PendingError { error, on, hit: Cell::new(Some(hit)) });
        self.0.retain(|other| other.strong_count() > 0);
        self.0.push(Rc::downgrade(&pending));
        Failing { _error: pending }
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|pending| pending.strong_count() == 0)
    }

    /// Takes the oldest error that matches. `Any` stands for a call that both writes and syncs.
    pub fn take(&mut self, call: DiskCall) -> Option<Rc<PendingError>> {
        let matches = |on| on == call || on == DiskCall::Any || call == DiskCall::Any;
        let index = self.0.iter().position(|it| it.upgrade().is_some_and(|it| matches(it.on)))?;
        self.0.remove(index).upgrade()
    }

    /// Requeues an error that its caller never received.
    pub fn put_back(&mut self, pending: Rc<PendingError>) {
        self.0.insert(0, Rc::downgrade(&pending));
    }
}

impl PendingError {
    pub fn answer(&self) -> Answer {
        Answer::Fail(match self.error {
            DiskError::Eio => libc::EIO,
            DiskError::Enospc => libc::ENOSPC,
        })
    }

    pub fn report(&self, phrase: &str) {
        self.hit.take().inspect(|hit| hit(phrase));
    }
}
