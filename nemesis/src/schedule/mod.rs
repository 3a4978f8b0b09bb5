//! Schedules as data: which fault hits whom, when it begins and when it ends.
//! Carrying one out is the harness's job.

mod random;
mod span;
mod validate;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{DiskCall, DiskError, Loss, Name};
pub use random::{Terrain, random_faults};
pub use span::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaultKind {
    Kill,
    Pause,
    Partition,
    Delay,
    Reset,
    Power,
    DiskError,
    DirLoss,
    Clock,
    Drop,
    Duplicate,
    Reorder,
}

impl FaultKind {
    pub const ALL: &[Self] = &[
        Self::Kill,
        Self::Pause,
        Self::Partition,
        Self::Delay,
        Self::Reset,
        Self::Power,
        Self::DiskError,
        Self::DirLoss,
        Self::Clock,
        Self::Drop,
        Self::Duplicate,
        Self::Reorder,
    ];

    fn facts(self) -> (&'static str, bool, &'static str) {
        match self {
            Self::Kill => ("kill", true, "SIGKILL to a node's whole process tree, then a restart"),
            Self::Pause => ("pause", true, "SIGSTOP, then SIGCONT, on the whole process tree"),
            Self::Partition => ("partition", true, "links hold their bytes until they heal"),
            Self::Delay => ("delay", true, "a slow link, split writes, or one message held back"),
            Self::Reset => ("reset", true, "a connection breaks before, after or inside a message"),
            Self::Power => ("power", true, "a kill that also loses what was not synced"),
            Self::DiskError => ("disk-error", false, "EIO or ENOSPC from a write or sync"),
            Self::DirLoss => ("dir-loss", false, "power also undoes unsynced creates and renames"),
            Self::Clock => ("clock", false, "a node's wall clock jumps or drifts"),
            Self::Drop => ("drop", false, "one framed message is lost"),
            Self::Duplicate => ("duplicate", false, "one framed message arrives twice"),
            Self::Reorder => ("reorder", false, "one framed message is overtaken by the next"),
        }
    }

    pub fn name(self) -> &'static str {
        self.facts().0
    }

    /// Whether `--faults default` selects it: true of what real processes, TCP and disks do.
    pub fn is_default(self) -> bool {
        self.facts().1
    }

    pub fn summary(self) -> &'static str {
        self.facts().2
    }

    /// Whether it acts on nodes, as opposed to links.
    pub fn hits_nodes(self) -> bool {
        self.crashes() || matches!(self, Self::Pause | Self::DiskError | Self::Clock)
    }

    /// Whether it ends a node's life.
    pub fn crashes(self) -> bool {
        matches!(self, Self::Kill | Self::Power | Self::DirLoss)
    }

    pub fn needs_disk_layer(self) -> bool {
        matches!(self, Self::Power | Self::DiskError | Self::DirLoss)
    }

    pub fn needs_framing(self) -> bool {
        matches!(self, Self::Drop | Self::Duplicate | Self::Reorder)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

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

/// A moment in a run. It waits for each part that it has, in this order: another fault's
/// beginning or end, an earlier trigger, a time, a point.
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

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
