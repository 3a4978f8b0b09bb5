//! Lets tokio wait for a descriptor that it has no type for.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// `owner` must own its descriptor, and keep the same one for as long as it lives.
pub(crate) fn readable<T: AsRawFd>(owner: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: every caller passes a type that closes its descriptor only when it is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(owner, Interest::READABLE) }?)
}
