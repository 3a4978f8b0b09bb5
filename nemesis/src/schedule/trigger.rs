//! Triggers: how a schedule names a moment, by the clock, by another fault or by a point.

use serde::{Deserialize, Serialize};

use super::{Span, is_default};
use crate::Name;

/// A moment in a run. It waits for each part that it has, in this order: another fault's
/// beginning or end, an earlier trigger, starting nodes, a time, a point.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Trigger {
    /// The fault, counted from 1, that must have taken effect.
    #[serde(skip_serializing_if = "is_default")]
    pub began: Option<usize>,
    /// The fault that must have ended. A killed node is about to start again at that moment.
    #[serde(skip_serializing_if = "is_default")]
    pub ended: Option<usize>,
    /// A moment that must come first. Counting begins there.
    #[serde(skip_serializing_if = "is_default")]
    pub since: Option<Box<Trigger>>,
    /// Waits until no node is starting.
    #[serde(skip_serializing_if = "is_default")]
    pub up: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub at: Span,
    #[serde(skip_serializing_if = "is_default")]
    pub before: Option<Occasion>,
    #[serde(skip_serializing_if = "is_default")]
    pub after: Option<Occasion>,
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<Name>,
    #[serde(skip_serializing_if = "is_default")]
    pub to: Option<Name>,
    #[serde(skip_serializing_if = "is_default")]
    pub kind: Option<Name>,
    #[serde(skip_serializing_if = "is_default")]
    pub txn: Option<u64>,
    /// Whose sync.
    #[serde(skip_serializing_if = "is_default")]
    pub node: Option<Name>,
    /// Which match is the point, counted from 1. The first by default.
    #[serde(skip_serializing_if = "is_default")]
    pub nth: Option<u32>,
    /// Holds the copies of the message that go to other receivers, until the point is reached.
    #[serde(skip_serializing_if = "is_default")]
    pub cut: bool,
}

/// What a point is before or after.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Occasion {
    /// A framed message or, on a raw link, a burst of bytes.
    #[serde(alias = "burst")]
    Message,
    Connect,
    Close,
    Sync,
}

impl Trigger {
    pub fn at(time: impl Into<Span>) -> Self {
        Self { at: time.into(), ..Self::default() }
    }

    /// This trigger and those that it waits for, the last first.
    pub fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |trigger| trigger.since.as_deref())
    }

    /// What it is aimed at, if it has a point.
    pub fn occasion(&self) -> Option<Occasion> {
        self.before.or(self.after)
    }
}
