//! Takes one sync through the gate and applies it to the model. The real disk is not asked.
//! Each sync is a task of its own, so that holding one holds up no other thread of the node.

use std::rc::Rc;

use super::files::Owed;
use super::{Disk, DiskCall, Inode, SyncGate};
use crate::seccomp::{Answer, Caller, Listener};

pub struct Sync {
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
    Mapped(Vec<Inode>),
    Folder(Inode),
    FileSystem,
    Everything,
    /// A synchronous write. The kernel makes it only once we answer, so if the node is killed
    /// "after" this sync, the write is left to us.
    Write(Inode, Option<Owed>),
}

impl Disk {
    pub(super) async fn hold(
        self: Rc<Self>,
        mut sync: Sync,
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
            (None, Scope::Write(..)) => Answer::Proceed,
            (None, _) => Answer::Done,
        };
        let answered = listener.answer(sync.id, answer).unwrap_or(false);
        match injected {
            // The call was only interrupted. Its repeat may succeed, or already has, and that
            // must be true.
            Some(error) if !answered && !sync.caller.has_ended() => {
                if let Scope::File(inode, _) = sync.scope {
                    self.files.borrow_mut().keep(inode);
                }
                self.errors.borrow_mut().put_back(error);
            }
            Some(error) => error.report(&format!("{what} {}", sync.file)),
            None => {}
        }
        if let (Answer::Proceed, Scope::Write(inode, _)) = (answer, sync.scope) {
            let mut files = self.files.borrow_mut();
            match files.take_owed(sync.id) {
                _ if answered => files.keep_through(inode, sync.caller, sync.number),
                // A caller that was only interrupted will make the call again.
                Some(write) if sync.caller.has_ended() => files.pay(&write),
                _ => {}
            }
        }
    }

    fn apply(&self, sync: &mut Sync, succeeds: bool) {
        let (mut files, mut names) = (self.files.borrow_mut(), self.names.borrow_mut());
        let caller = sync.caller;
        match (&mut sync.scope, succeeds) {
            (&mut Scope::File(inode, fd), _) => {
                let opener = || Some((caller.process_id().ok()?, fd));
                if succeeds { files.sync(inode, opener) } else { files.fail_sync(inode, opener()) }
            }
            (Scope::Mapped(inodes), true) => inodes.iter().for_each(|&it| files.sync(it, || None)),
            (Scope::Folder(inode), true) => names.sync(*inode),
            (Scope::FileSystem | Scope::Everything, true) => {
                files.inodes().into_iter().for_each(|inode| files.sync(inode, || None));
                names.sync_all();
            }
            (Scope::Write(inode, owed), true) => {
                files.keep(*inode);
                if let Some(write) = owed.take() {
                    files.owe(sync.id, write);
                }
            }
            // What the other failures covered merely stays unsynced.
            (_, false) => {}
        }
        if succeeds {
            files.flush_device();
        }
    }
}
