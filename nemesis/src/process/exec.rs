//! Starts a command under a seccomp filter, and brings the filter's listener back.
//! `Command::spawn` cannot: its child reports a failed exec by `write`, which the filter would
//! hold for a listener that nobody has yet.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};

use super::channel::{self, Reply};
use crate::seccomp::{self, Calls};

/// Returns once the program has been executed. Only a process with one thread may call this.
pub fn spawn_trapped(mut command: Command, calls: Vec<Calls>) -> io::Result<(Pid, OwnedFd)> {
    let (ours, theirs) = channel::pair()?;
    let handover = theirs.try_clone()?;
    let trap =
        move || channel::send(&handover, &Reply::Started, &[seccomp::install(&calls)?.as_fd()]);
    // SAFETY: the keeper has one thread, so the child inherits no lock in a held state.
    let child = match unsafe {
        command.pre_exec(trap);
        fork()
    }? {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let _ = channel::send(&theirs, &Reply::Failed(command.exec().to_string()), &[]);
            // SAFETY: it ends the child without running the keeper's clean-up.
            unsafe { libc::_exit(127) }
        }
    };
    drop((command, theirs));
    let mut outcome = Err(io::Error::other("it died before it could be executed"));
    loop {
        let _ = poll(&mut [PollFd::new(ours.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE);
        match channel::receive(&ours) {
            Ok((Reply::Failed(cause), _)) => outcome = Err(io::Error::other(cause)),
            Ok((_, mut fds)) => outcome = fds.pop().ok_or(Errno::EMFILE.into()),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            // The child's end closes when it executes the program, or exits.
            Err(_) => break,
        }
    }
    if outcome.is_err() {
        let _ = kill(child, Signal::SIGKILL);
        let _ = waitpid(child, None);
    }
    Ok((child, outcome?))
}
