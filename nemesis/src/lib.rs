//! The faults of indoubt: process trees that can be stopped and killed, a proxy on every link,
//! and the schedules and points that say when.
//!
//! Everything for one cluster lives on one thread, inside a tokio `LocalSet`. That gives all of
//! its events one order without locks.

#![deny(unsafe_code)]

mod clock;
mod disk;
mod fault;
mod framing;
mod net;
mod points;
mod ports;
mod process;
mod readable;
mod seccomp;
mod socket_calls;
mod span;
mod trigger;
mod unknown;

pub use clock::{Clock, Skew};
pub use disk::{Disk, DiskCall, DiskError, Failing, Loss, Lost, SyncGate};
pub use fault::{
    Aim, AimPoint, Effect, Fault, FaultKind, Length, Need, RandomScope, Terrain, Victims,
    random_faults,
};
pub use framing::{Framing, Wire};
#[doc(hidden)]
pub use framing::{LONGEST_TEXT, is_quotable_header};
#[cfg(fuzzing)]
pub use net::fuzzing;
pub use net::{
    Call, Escape, Lag, Listening, Message, Net, NetEvent, Protocol, Reached, Rule, Sighting,
    Survey, VirtualPort, virtual_host,
};
pub use points::{Armed, Fired, Freeze, Place, Points, Site, Stall};
pub use ports::Ports;
pub use process::{
    Exit, KEEPER_ARGUMENT, Launch, Leftovers, Pipes, Process, SharedMemoryGuard, SpawnError, keep,
};
pub use span::Span;
pub use trigger::{Occasion, Trigger, is_selected};
#[doc(hidden)]
pub use unknown::{suggestion, unknown};

/// The name of a node or a client, or the kind of a message.
pub type Name = smol_str::SmolStr;
