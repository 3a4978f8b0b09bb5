//! Disk errors that wait for their call.
//! What a failed sync does to the data is in `undo`.

use std::rc::{Rc, Weak};

use serde::{Deserialize, Serialize};

use super::Disk;
use crate::seccomp::Answer;

/// What a failed call returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DiskError {
    #[default]
    Eio,
    Enospc,
}

/// Which calls an error may strike. A synchronous write is both a write and a sync.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DiskCall {
    #[default]
    Any,
    Write,
    Sync,
}

/// An error that waits for its call. Dropping it withdraws the error.
#[must_use = "dropping it withdraws the error"]
pub struct Failing {
    disk: Weak<Disk>,
    armed: Rc<()>,
}

#[derive(Default)]
pub(super) struct Errors {
    waiting: Vec<Injected>,
}

pub(super) struct Injected {
    guard: Weak<()>,
    error: DiskError,
    on: DiskCall,
    hit: Box<dyn Fn(&str)>,
}

impl Failing {
    pub(super) fn arm(
        disk: &Rc<Disk>,
        error: DiskError,
        on: DiskCall,
        hit: Box<dyn Fn(&str)>,
    ) -> Self {
        let armed = Rc::new(());
        let injected = Injected { guard: Rc::downgrade(&armed), error, on, hit };
        disk.errors.borrow_mut().waiting.push(injected);
        Self { disk: Rc::downgrade(disk), armed }
    }
}

impl Drop for Failing {
    fn drop(&mut self) {
        if let Some(disk) = self.disk.upgrade() {
            let own = Rc::downgrade(&self.armed);
            disk.errors.borrow_mut().waiting.retain(|injected| !injected.guard.ptr_eq(&own));
        }
    }
}

impl Errors {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The oldest error for a call that is a write, a sync, or with `Any` both.
    pub fn take(&mut self, call: DiskCall) -> Option<Injected> {
        let matches = |on| on == call || on == DiskCall::Any || call == DiskCall::Any;
        let index = self.waiting.iter().position(|injected| matches(injected.on))?;
        Some(self.waiting.remove(index))
    }

    /// Lets an error that reached nobody wait for the next call, unless it has been withdrawn.
    pub fn put_back(&mut self, injected: Injected) {
        if injected.guard.strong_count() > 0 {
            self.waiting.insert(0, injected);
        }
    }
}

impl Injected {
    pub fn answer(&self) -> Answer {
        Answer::Fail(match self.error {
            DiskError::Eio => libc::EIO,
            DiskError::Enospc => libc::ENOSPC,
        })
    }

    pub fn report(self, phrase: &str) {
        (self.hit)(phrase);
    }
}
