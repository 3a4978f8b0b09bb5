//! Frees a node's shared memory when its cluster ends, and not before: real shared memory outlasts
//! a kill too, and the restarted node may look for it.
//! The node's keeper holds the list and frees it as it exits, so a killed harness leaks nothing.

use std::cell::RefCell;
use std::rc::Rc;

use super::{Keeper, Launch, Pipes, Process, SpawnError};

/// Keepers that hold a list of one node's shared memory, and so may run only that node.
pub(super) type ReservedKeepers = RefCell<Vec<Keeper>>;

/// Once this is dropped and the node has exited, its shared memory is removed: the System V
/// segments that it created, and the files that appeared in `/dev/shm` while it ran and that it
/// mapped. Only those that belong to its user and that nobody is using are removed.
#[derive(Default)]
pub struct SharedMemoryGuard(Rc<ReservedKeepers>);

impl SharedMemoryGuard {
    /// Like [`Process::spawn`]. Use it for every start of the node.
    pub async fn spawn(&self, launch: &Launch) -> Result<(Process, Pipes), SpawnError> {
        let launch = Launch { list_shared_memory: true, ..launch.clone() };
        Process::start(launch, Rc::downgrade(&self.0)).await
    }
}
