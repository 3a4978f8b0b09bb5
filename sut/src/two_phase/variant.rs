//! The six variants of two-phase commit: two presumptions by three ways to leave doubt.
//! A bug that only one variant exposes selects it here.

use std::str::FromStr;

use crate::bug::Bug;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Variant {
    pub presume: Presume,
    pub termination: Termination,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Presume {
    #[default]
    Nothing,
    /// Starts and aborts are not forced, and aborts are not acknowledged.
    Abort,
}

/// What a participant does when the decision is overdue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Termination {
    /// Asks the coordinator.
    Wait,
    /// Asks its peers too.
    #[default]
    Cooperative,
    /// Asks them all, and then polls its peers as recovery coordinator.
    Takeover,
}

impl Variant {
    /// This variant, changed as far as is needed for `bug` to show.
    pub(super) fn exposing(mut self, bug: Bug) -> Self {
        match bug {
            // A peer that knows the outcome would often cover these up.
            Bug::AckBeforeForce
            | Bug::MissingVoteIsYes
            | Bug::ForgetBeforeAcks
            | Bug::UndecidedIsAbort
            | Bug::CompactionDropsDecision
            | Bug::RecoverWithoutLocks => self.termination = Termination::Wait,
            Bug::PeerAnswerNotBinding => self.termination = Termination::Cooperative,
            Bug::OrphanedPrepare => self.presume = Presume::Abort,
            _ => {}
        }
        self
    }

    pub(super) fn presumes_abort(self) -> bool {
        self.presume == Presume::Abort
    }

    pub(super) fn takes_over(self) -> bool {
        self.termination == Termination::Takeover
    }
}

impl FromStr for Presume {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "nothing" => Ok(Self::Nothing),
            "abort" => Ok(Self::Abort),
            _ => Err("expected one of: nothing, abort"),
        }
    }
}

impl FromStr for Termination {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "wait" => Ok(Self::Wait),
            "cooperative" => Ok(Self::Cooperative),
            "takeover" => Ok(Self::Takeover),
            _ => Err("expected one of: wait, cooperative, takeover"),
        }
    }
}
