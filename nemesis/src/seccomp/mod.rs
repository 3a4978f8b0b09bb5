//! Traps chosen system calls of a process tree, so that the harness can inspect and answer them.
//! See seccomp_unotify(2). A user of this module lists its [`Calls`], and gives them their meaning.

mod caller;
mod filter;
mod listener;
mod probe;

pub use caller::{Caller, Mapping, PathArgument};
pub use filter::{Calls, install};
pub use listener::{Answer, Listener, Notification};
pub use probe::probe;
