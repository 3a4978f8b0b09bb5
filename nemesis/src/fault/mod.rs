//! Faults as data: which one hits whom, when it begins and when it ends. What each kind of fault
//! is stands in one file of `kinds/`. Carrying a fault out is the harness's job.

mod aim;
mod crash;
mod dice;
mod kinds;
mod random;
mod spec;
mod validate;

use serde::{Deserialize, Serialize};

use crate::trigger::is_default;
use crate::{DiskCall, DiskError, Loss, Name, Span, Trigger, is_selected};
pub use aim::{Aim, AimPoint, Length, Victims};
pub use kinds::FaultKind;
pub use random::{RandomScope, Terrain, random_faults};
pub use spec::{Effect, Need};

/// One entry of a schedule. With neither `for` nor `until` it lasts to the end of the run.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fault {
    #[serde(rename = "fault")]
    pub kind: FaultKind,
    /// The victims. For a fault of links: every link to or from these.
    #[serde(default, skip_serializing_if = "is_default")]
    pub nodes: Vec<Name>,
    /// Every link between one side and another.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sides: Vec<Vec<Name>>,
    /// Single directions, as sender and receiver.
    #[serde(default, skip_serializing_if = "is_default")]
    pub links: Vec<(Name, Name)>,
    #[serde(default)]
    pub when: Trigger,
    #[serde(rename = "for", default, skip_serializing_if = "is_default")]
    pub length: Option<Span>,
    /// Ends the fault, unless `for` runs out first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub until: Option<Trigger>,
    /// `partition`: connections with held bytes die when it ends.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sever: bool,
    /// `reset`: the first half of the message gets through.
    #[serde(default, skip_serializing_if = "is_default")]
    pub inside: bool,
    /// `delay` of links: added to every message.
    #[serde(default, skip_serializing_if = "is_default")]
    pub latency: Span,
    /// `delay` of links: the most that is added at random.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jitter: Span,
    /// `delay` of links: the speed of each connection.
    #[serde(default, skip_serializing_if = "is_default")]
    pub bytes_per_second: Option<u32>,
    /// `delay` of links: messages arrive in pieces.
    #[serde(default, skip_serializing_if = "is_default")]
    pub split: bool,
    /// `power`: how much of what was not synced goes.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lose: Loss,
    /// `disk-error`: the error.
    #[serde(default, skip_serializing_if = "is_default")]
    pub error: DiskError,
    /// `disk-error`: the call that fails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub on: DiskCall,
    /// `clock`: how far it jumps, forward or back.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jump_ms: i64,
    /// `clock`: how much faster or slower it runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub drift_percent: i32,
}

impl Fault {
    pub fn new(kind: FaultKind, when: Trigger) -> Self {
        Self {
            kind,
            nodes: Vec::new(),
            sides: Vec::new(),
            links: Vec::new(),
            when,
            length: None,
            until: None,
            sever: false,
            inside: false,
            latency: Span::ZERO,
            jitter: Span::ZERO,
            bytes_per_second: None,
            split: false,
            lose: Loss::default(),
            error: DiskError::default(),
            on: DiskCall::default(),
            jump_ms: 0,
            drift_percent: 0,
        }
    }

    /// Its beginning, and its end if that is a trigger too.
    pub fn triggers(&self) -> impl Iterator<Item = &Trigger> {
        std::iter::once(&self.when).chain(&self.until)
    }

    /// Every name and selector in `nodes`, `sides` and `links`.
    pub fn named_ends(&self) -> impl Iterator<Item = &Name> {
        let linked = self.links.iter().flat_map(|(from, to)| [from, to]);
        self.nodes.iter().chain(self.sides.iter().flatten()).chain(linked)
    }

    /// Whether it names no victim, and so acts on the message at its point.
    pub fn hits_one_message(&self) -> bool {
        self.nodes.is_empty() && self.sides.is_empty() && self.links.is_empty()
    }

    /// Whether, as a fault of links, it touches bytes that go from `from` to `to`.
    pub fn covers(&self, from: &str, to: &str) -> bool {
        let among = |names: &[Name], end: &str| names.iter().any(|name| is_selected(name, end));
        let side = |end: &str| self.sides.iter().position(|side| among(side, end));
        among(&self.nodes, from)
            || among(&self.nodes, to)
            || matches!((side(from), side(to)), (Some(one), Some(other)) if one != other)
            || self.links.iter().any(|(a, b)| is_selected(a, from) && is_selected(b, to))
    }
}
