//! Checks the history of a run against the properties of atomic commit: a [`Reader`] or a live
//! run feeds [`Event`]s to a [`Checker`], which ends in [`Findings`].
//! Nothing here touches a process, a socket or a clock.

#![forbid(unsafe_code)]

mod bank;
mod checker;
mod coverage;
mod doubt;
mod entry;
mod evidence;
mod facts;
mod findings;
mod first_by_node;
mod graph;
mod history;
pub mod jepsen;
mod operations;
mod properties;
mod reader;
mod released;
mod ties;
mod verdict;
mod wording;
mod writer;

pub use checker::Checker;
pub use doubt::{NodeDoubt, Spell, TimeInDoubt};
pub use entry::{Effect, Entry, Envelope, Impact, LostWrite, Point, StartFailure};
pub use findings::{
    Cause, Dependency, DependencyKind, Findings, Property, Stats, Status, Verdict, Violation,
};
pub use history::{
    Account, AccountId, Decision, Event, FORMAT, Header, Inspection, Isolation, KEPT_AROUND,
    KEPT_FIRST, Leg, Message, Micros, Name, Node, Op, Phase, Promises, Reply, Role, Settled, Txn,
    Vote, What,
};
#[doc(hidden)]
pub use properties::DECISION_IN_FLIGHT;
pub use reader::{ReadError, Reader};
#[doc(hidden)]
pub use ties::{Follower, Tie, Ties, file_class};
pub use verdict::{Gap, Grounds};
pub use writer::Writer;
