//! What each kind of fault says of itself, and the questions that other code may ask of a kind.
//! Code outside `kinds/` decides on these facts, so that a new fault needs no change there.

use std::fmt;

use super::dice::Dice;
use super::{Aim, Fault, FaultKind};

pub(super) struct Spec {
    /// One line, for `indoubt list`.
    pub summary: &'static str,
    pub is_default: bool,
    /// Marks the fault in a picture, if its name would not do: "killed".
    pub label: Option<&'static str>,
    pub target: Target,
    pub effect: Effect,
    /// Of a crash: it can lose all that one of a lower rank can. The highest that is selected ends
    /// a run, and gets the aims in `crash.rs`.
    pub rank: u8,
    pub needs: &'static [Need],
    /// The keys of a schedule's entry that other faults may not have.
    pub settings: &'static [Setting],
    /// Says what a written entry lacks, beyond what every fault of its `target` needs.
    pub check: fn(&Fault) -> Result<(), String>,
    /// Fills in a random entry, which already has its time and length.
    pub draw: fn(&mut Dice, &mut Fault),
    /// The ways in which a hunt aims it, given all the faults that the hunt may use.
    pub aims: fn(&[FaultKind]) -> Vec<Aim>,
}

impl Spec {
    /// An opt-in fault that hits one random node, has no settings, and is never aimed.
    pub const fn new(summary: &'static str, target: Target, effect: Effect) -> Self {
        Self {
            summary,
            target,
            effect,
            is_default: false,
            label: None,
            rank: 0,
            needs: &[],
            settings: &[],
            check: |_| Ok(()),
            draw: match target {
                Target::Nodes => |dice, fault| fault.nodes = dice.one_target(),
                _ => |dice, fault| fault.nodes = dice.one_node(),
            },
            aims: |_| Vec::new(),
        }
    }
}

/// What a fault acts on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    /// The processes, disk or clock of `nodes`, which may also name drivers that coordinate.
    Nodes,
    /// The links in `nodes`, `sides` or `links` or, without those, the connection at its point.
    Links,
    /// The framed message at its point.
    Message,
}

/// How the system experiences a fault. The hunt, the checks and the reports go by this.
/// A new variant needs an arm in the harness's `inject/landed.rs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// Processes end, and start again when it heals.
    Crash,
    /// Processes stand still until it heals.
    Freeze,
    /// Links pass nothing until it heals.
    Cut,
    /// Bytes arrive late.
    Slow,
    /// A message is overtaken by the next.
    Reorder,
    /// Bytes never arrive.
    Loss,
    /// Bytes arrive twice.
    Repeat,
    /// A write or sync returns an error, on which the node may rightly stop.
    FailedCall,
    /// Anything else that lasts until it heals.
    Disturbance,
}

/// What must be put under each node before it starts, for a fault to work later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Need {
    /// The disk layer, which follows writes and syncs.
    DiskLayer,
    /// That layer must follow creations and renames too.
    NameTracking,
    /// The preloaded library that moves the clock.
    ClockShim,
}

/// One or more keys of a schedule's entry.
pub(super) struct Setting {
    /// Reads on from "cannot have".
    pub name: &'static str,
    pub is_given: fn(&Fault) -> bool,
    /// Whether the rest of the entry allows it.
    pub fits: fn(&Fault) -> bool,
}

impl Setting {
    pub const fn new(name: &'static str, is_given: fn(&Fault) -> bool) -> Self {
        Self { name, is_given, fits: |_| true }
    }
}

impl FaultKind {
    /// Whether `--faults default` selects it: true of what real processes, TCP and disks do.
    pub fn is_default(self) -> bool {
        self.spec().is_default
    }

    pub fn summary(self) -> &'static str {
        self.spec().summary
    }

    /// A word or two that marks it in a picture.
    pub fn label(self) -> &'static str {
        self.spec().label.unwrap_or(self.name())
    }

    pub fn effect(self) -> Effect {
        self.spec().effect
    }

    /// Whether it acts on nodes, as opposed to links.
    pub fn hits_nodes(self) -> bool {
        self.spec().target == Target::Nodes
    }

    /// Whether it can act on the driver of a client that coordinates, as every fault of nodes can.
    pub fn hits_drivers(self) -> bool {
        self.hits_nodes()
    }

    /// Whether it ends a node's processes.
    pub fn crashes(self) -> bool {
        self.effect() == Effect::Crash
    }

    /// Whether it is a crash that also takes back what was not synced.
    pub fn loses_writes(self) -> bool {
        self.crashes() && self.needs_disk_layer()
    }

    pub fn needs(self, need: Need) -> bool {
        self.spec().needs.contains(&need)
    }

    pub fn needs_disk_layer(self) -> bool {
        self.needs(Need::DiskLayer)
    }

    pub fn needs_framing(self) -> bool {
        self.spec().target == Target::Message
    }

    /// The crash among `selected` that loses the most.
    pub fn hardest_crash(selected: &[Self]) -> Option<Self> {
        selected.iter().copied().filter(|kind| kind.crashes()).max_by_key(|kind| kind.spec().rank)
    }

    /// The ways in which a hunt that may use the `selected` faults aims this one.
    pub fn aims(self, selected: &[Self]) -> Vec<Aim> {
        (self.spec().aims)(selected)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
