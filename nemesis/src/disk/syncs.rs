//! Serves one sync: it passes the [`SyncGate`], marks data as durable, and passes the gate again.
//! No real sync is made. Each is a task of its own, so holding it blocks no other thread.

use std::ops::Range;
use std::rc::Rc;

use super::files::{DeferredWrite, RunningCall};
use super::{Disk, DiskCall, Inode, SyncGate};
use crate::seccomp::{Answer, Caller, Listener};

pub struct SyncCall {
    pub id: u64,
    pub caller: Caller,
    /// The system call's number.
    pub number: libc::c_long,
    pub file: String,
    pub scope: Scope,
}

pub enum Scope {
    /// With the descriptor that the caller used.
    File(Inode, i32),
    /// The bytes of each file that lie behind a range of memory.
    Mapped(Vec<(Inode, Range<u64>)>),
    Folder(Inode),
    FileSystem,
    Everything,
    /// A write to a file with O_SYNC or O_DSYNC: the bytes that it may change, and its data if that
    /// could be copied.
    Write(Inode, Range<u64>, Option<DeferredWrite>),
}

impl Disk {
    pub(super) async fn serve_sync(
        self: Rc<Self>,
        mut sync: SyncCall,
        listener: Rc<Listener>,
        gate: Rc<dyn SyncGate>,
    ) {
        gate.pass(true, &sync.file).await;
        if !listener.is_waiting(sync.id) {
            return;
        }
        let (injected, what) = match sync.scope {
            // `sync` has no way to report an error.
            Scope::Everything => (None, ""),
            Scope::Write(..) => (self.errors.borrow_mut().take(DiskCall::Any), "a synced write to"),
            _ => (self.errors.borrow_mut().take(DiskCall::Sync), "a sync of"),
        };
        self.apply(&mut sync, injected.is_none());
        gate.pass(false, &sync.file).await;

        let answer = match (&injected, &sync.scope) {
            (Some(error), _) => error.answer(),
            (None, &Scope::Write(inode, ..)) => {
                // Again, for what changed at the gate. After the answer it would be too late: the
                // caller's next stores to a mapping would count too.
                self.files.borrow_mut().mark_durable(inode);
                Answer::Proceed
            }
            (None, _) => Answer::Done,
        };
        let answered = listener.answer(sync.id, answer).unwrap_or(false);
        match injected {
            // A signal interrupted the call, so the node never saw the error. Its retry may report
            // success, so the data has to be durable.
            Some(error) if !answered && !sync.caller.has_ended() => {
                if let Scope::File(inode, _) = sync.scope {
                    self.files.borrow_mut().mark_durable(inode);
                }
                self.errors.borrow_mut().put_back(error);
            }
            Some(error) => error.report(&format!("{what} {}", sync.file)),
            None => {}
        }
        if let (Answer::Proceed, Scope::Write(inode, extent, _)) = (answer, sync.scope) {
            let call = RunningCall { caller: sync.caller, number: sync.number, inode, extent };
            let mut files = self.files.borrow_mut();
            match files.deferred.remove(&sync.id) {
                _ if answered => files.mark_call_durable(call),
                // A caller that was only interrupted will make the call again.
                Some(write) if sync.caller.has_ended() => files.perform(&write),
                _ => {}
            }
        }
    }

    fn apply(&self, sync: &mut SyncCall, succeeds: bool) {
        let (mut files, mut names) = (self.files.borrow_mut(), self.names.borrow_mut());
        let caller = sync.caller;
        match (&mut sync.scope, succeeds) {
            (&mut Scope::File(inode, fd), _) => {
                let used = || Some((caller.process_id().ok()?, fd));
                if succeeds { files.sync(inode, used) } else { files.fail_sync(inode, used()) }
            }
            (Scope::Mapped(parts), true) => {
                parts.drain(..).for_each(|(inode, range)| files.sync_range(inode, range));
            }
            (Scope::Folder(inode), true) => names.sync(*inode),
            (Scope::FileSystem | Scope::Everything, true) => {
                files.sync_all();
                names.sync_all();
            }
            (Scope::Write(inode, _, deferred), true) => {
                files.mark_durable(*inode);
                files.deferred.extend(deferred.take().map(|write| (sync.id, write)));
            }
            // After any other failed sync, the data just stays unsynced.
            (_, false) => {}
        }
        if succeeds {
            files.flush_device_cache();
            files.announce_running_copies();
        }
    }
}
