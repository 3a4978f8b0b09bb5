//! Disk errors that wait for their call.
//! What a failed sync does to the data is in `undo`.

use std::rc::{Rc, Weak};

use serde::{Deserialize, Serialize};

use super::Disk;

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
    id: u64,
}

#[derive(Default)]
pub(super) struct Errors {
    waiting: Vec<Injected>,
    issued: u64,
}

pub(super) struct Injected {
    id: u64,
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
        let mut errors = disk.errors.borrow_mut();
        errors.issued += 1;
        let id = errors.issued;
        errors.waiting.push(Injected { id, error, on, hit });
        Self { disk: Rc::downgrade(disk), id }
    }
}

impl Drop for Failing {
    fn drop(&mut self) {
        if let Some(disk) = self.disk.upgrade() {
            disk.errors.borrow_mut().waiting.retain(|injected| injected.id != self.id);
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
}

impl Injected {
    /// Reports the hit, and gives the errno to answer with.
    pub fn strike(self, phrase: &str) -> i32 {
        (self.hit)(phrase);
        match self.error {
            DiskError::Eio => libc::EIO,
            DiskError::Enospc => libc::ENOSPC,
        }
    }
}
