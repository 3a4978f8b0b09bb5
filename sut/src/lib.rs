//! The commit protocols built into indoubt, as systems to test.
//! Each is an ordinary system file whose commands come back here through [`main`].
//! Roles are state machines without I/O, and all of them run on one runtime.

#![forbid(unsafe_code)]

mod bank;
mod bug;
mod client;
mod driver;
mod error;
mod json;
mod machine;
#[cfg(test)]
mod model;
mod naive;
mod nested;
mod options;
mod paxos_commit;
mod quorum;
mod role;
mod runtime;
mod saga;
#[cfg(test)]
mod simulation;
mod systems;
mod three_phase;
mod two_phase;
mod two_phase_raft;
mod txn;

pub use bug::{CataloguedBug, bugs};
pub use error::Error;
#[cfg(fuzzing)]
pub use runtime::fuzzing;
pub use systems::{System, main, systems};
