//! Three-phase commit, as `3pc` ([`skeen`]) and `3pc-quorum` ([`quorum`]).
//! Both vote and spread the decision alike, so they share one coordinator and one participant.
//! What happens between the vote and the decision is each one's own [`termination`].
//!
//! The *sites* of a transfer are its coordinator, and then its participants in order of name.

mod coordinator;
mod message;
mod participant;
pub(crate) mod quorum;
mod sites;
pub(crate) mod skeen;
pub(crate) mod termination;
#[cfg(test)]
mod tests;

use coordinator::Coordinator;
pub(crate) use message::Message;
use participant::Participant;
