//! Triggers: how a schedule names a moment, by the clock, by another fault or by a point.

use serde::{Deserialize, Serialize};

use crate::{Name, Span, unknown};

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
    /// Cuts a broadcast short: the copies for other receivers wait until the point is reached.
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

    pub(crate) fn is_on_link(&self) -> bool {
        self.occasion().is_some_and(|occasion| occasion != Occasion::Sync)
    }

    /// Checks a trigger that may refer to the first `faults` faults of its schedule.
    pub fn validate(&self, faults: usize, ends: &[Name]) -> Result<(), String> {
        for number in [self.began, self.ended].into_iter().flatten() {
            if !(1..=faults).contains(&number) {
                return Err(format!(
                    "there is no fault {number} to wait for: faults count from 1, and may wait only for earlier ones"
                ));
            }
        }
        if self.before.is_some() && self.after.is_some() {
            return Err("a point is either `before` or `after`, not both".into());
        }
        if self.nth == Some(0) {
            return Err("`nth` counts from 1".into());
        }
        let on_link = self.is_on_link();
        let on_message = self.occasion() == Some(Occasion::Message);
        let parts = [
            ("kind", self.kind.is_some(), on_message),
            ("txn", self.txn.is_some(), on_message),
            ("cut", self.cut, on_message),
            ("node", self.node.is_some(), self.occasion() == Some(Occasion::Sync)),
            ("from", self.from.is_some(), on_link),
            ("to", self.to.is_some(), on_link),
            ("nth", self.nth.is_some(), self.occasion().is_some()),
        ];
        if let Some((key, ..)) = parts.iter().find(|(_, given, fits)| *given && !fits) {
            return Err(format!("`{key}` does not go with this trigger's `before` or `after`"));
        }
        if self.cut && self.from.is_none() {
            return Err("`cut` needs `from`, the sender of the broadcast".into());
        }
        self.since.iter().try_for_each(|since| since.validate(faults, ends))?;
        let mut names = [&self.from, &self.to, &self.node].into_iter().flatten();
        names.try_for_each(|name| check_name(name, ends))
    }
}

/// Fails unless `selector` means at least one of `names`.
pub(crate) fn check_name(selector: &str, names: &[Name]) -> Result<(), String> {
    let is_known = names.iter().any(|name| is_selected(selector, name));
    if is_known { Ok(()) } else { Err(unknown("name", selector, names)) }
}

/// Whether `selector` means `end`: it is that name, `*`, `nodes`, or `clients` for `client0`
/// and so on.
pub fn is_selected(selector: &str, end: &str) -> bool {
    let is_client = || end.strip_prefix("client").is_some_and(|n| n.parse::<u32>().is_ok());
    match selector {
        "*" => true,
        "clients" => is_client(),
        "nodes" => !is_client(),
        name => name == end,
    }
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
