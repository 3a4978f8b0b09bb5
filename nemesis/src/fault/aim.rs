//! An aim is one way to place a fault at a message or sync, such as "the sender dies after it".
//! The hunt tries each aim at each point that it has seen, the cheapest first.
//! A new variant of an enum here needs an arm in the harness's `hunt/strategy/aims.rs`.

use super::Fault;

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Aim {
    /// Tells it from the fault's other aims.
    pub name: &'static str,
    /// From 0, for what breaks commit protocols most often, to about 6, for a long shot.
    pub cost: f64,
    pub point: AimPoint,
    pub victims: Victims,
    pub length: Length,
    /// It is tried early at a node's first message after a crash or a failed call. Such an aim
    /// keeps what the node has just worked out from reaching the others.
    pub tests_recovery: bool,
    /// Fills in the fault's own settings.
    pub adjust: fn(&mut Fault),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AimPoint {
    /// Just before or after a message reaches its receiver.
    BeforeMessage,
    AfterMessage,
    /// After it, while the copies for other receivers are held back.
    AfterOnlyCopy,
    /// As the sender sees it: around its first, second or later copy, whoever receives that.
    /// The other copies are held back.
    BeforeSending,
    AfterSending,
    /// When the message arrives that leads to a sync, and so before the write that is synced.
    BeforeWrite,
    BeforeSync,
    AfterSync,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Victims {
    /// No node: the fault acts on the message itself.
    None,
    /// The sender of the message, or the node that syncs.
    Actor,
    Receiver,
    AllButReceiver,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Length {
    /// The fault has no end to wait for.
    None,
    /// It heals at once.
    Zero,
    /// It outlasts the timeouts that the hunt has seen.
    PastTimeouts,
}

impl Aim {
    pub(super) fn new(
        name: &'static str,
        cost: f64,
        point: AimPoint,
        victims: Victims,
        length: Length,
    ) -> Self {
        Self { name, cost, point, victims, length, tests_recovery: false, adjust: |_| {} }
    }

    pub(super) fn with(self, adjust: fn(&mut Fault)) -> Self {
        Self { adjust, ..self }
    }

    pub(super) fn testing_recovery(self) -> Self {
        Self { tests_recovery: true, ..self }
    }
}
