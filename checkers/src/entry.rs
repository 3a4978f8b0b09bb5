//! One line of a history: an [`Event`], and the typed facts that have no place in that type, which
//! cannot grow. Checks and reports decide on these facts, so they need not know a fault by name.

use serde::{Deserialize, Serialize};
use smol_str::format_smolstr;

use crate::history::{Event, Name, Txn, What};
use crate::released;
use crate::verdict::Gap;

/// An event with its typed facts, which are stored as further fields of the event's line.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Entry {
    #[serde(flatten)]
    pub event: Event,
    /// Boxed, since nearly all events have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) impact: Option<Box<Impact>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) failure: Option<StartFailure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) gap: Option<Gap>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) via: Option<Box<Envelope>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) driver: Option<Box<Name>>,
}

impl Entry {
    pub(crate) fn bare(event: Event) -> Self {
        Self { event, impact: None, failure: None, gap: None, via: None, driver: None }
    }

    /// For a [`What::Fault`].
    pub fn fault(event: Event, impact: Impact) -> Self {
        Self { impact: Some(Box::new(impact)), ..Self::bare(event) }
    }

    /// For a [`What::StartFailed`].
    pub fn start_failed(event: Event, failure: StartFailure) -> Self {
        Self { failure: Some(failure), ..Self::bare(event) }
    }

    /// For a [`What::Note`] that tells why the run cannot pass.
    pub fn gap(event: Event, gap: Gap) -> Self {
        Self { gap: Some(gap), ..Self::bare(event) }
    }

    /// For a [`What::Message`].
    pub fn message(event: Event, envelope: Envelope) -> Self {
        Self { via: Some(Box::new(envelope)), ..Self::bare(event) }
    }

    /// For a [`What::Invoke`] by a client that runs in another's process.
    pub fn invoke_in(event: Event, driver: Name) -> Self {
        Self { driver: Some(Box::new(driver)), ..Self::bare(event) }
    }

    /// Messages have one, but for those of the first release.
    pub fn envelope(&self) -> Option<&Envelope> {
        self.via.as_deref()
    }

    /// For an invocation: the name that messages and faults give to its client's process.
    pub fn process(&self) -> Option<Name> {
        let What::Invoke { client, .. } = self.event.what else { return None };
        Some(self.driver.as_deref().cloned().unwrap_or_else(|| format_smolstr!("client{client}")))
    }

    /// Every fault has one.
    pub fn impact(&self) -> Option<&Impact> {
        self.impact.as_deref()
    }

    /// Every failed start has one.
    pub fn start_failure(&self) -> Option<StartFailure> {
        self.failure
    }
}

/// Takes the facts from the event's names and wording, as those of the first release.
impl From<Event> for Entry {
    #[inline]
    fn from(event: Event) -> Self {
        Self {
            impact: released::impact(&event.what),
            failure: released::failure(&event.what),
            ..Self::bare(event)
        }
    }
}

/// How a message travelled, which tells what it answers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Envelope {
    /// The number of its connection, which is unique in the history.
    pub conn: u64,
    /// Which of the connection's concurrent exchanges it is part of, or 0 if there is only one.
    #[serde(skip_serializing_if = "is_default")]
    pub stream: u32,
    /// It comes from the end that accepted the connection.
    #[serde(skip_serializing_if = "is_default")]
    pub reply: bool,
    /// It says that its request failed.
    #[serde(skip_serializing_if = "is_default")]
    pub error: bool,
    /// The plainer kind that triggers match it by too, as `burst` for `burst prepare`.
    #[serde(skip_serializing_if = "is_default")]
    pub refines: Option<Name>,
    /// Its first bytes, if it is binary and no framing put it into words.
    #[serde(skip_serializing_if = "is_default")]
    pub hex: String,
}

impl Envelope {
    /// Whether the message is binary, and no framing put it into words.
    pub fn is_binary(&self) -> bool {
        !self.hex.is_empty()
    }

    /// Messages on one channel come in order, each reply after its request.
    pub(crate) fn channel(&self) -> (u64, u32) {
        (self.conn, self.stream)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Why a node did not come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StartFailure {
    /// It did not accept a connection, or pass `ready`, in time.
    TimedOut,
    #[serde(other)]
    Other,
}

/// What a fault really did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Impact {
    pub effect: Effect,
    /// For pictures: "killed", "lost power", "partition between \[p2\] and \[c, p1\]".
    pub label: String,
    /// Where it fell, if it was aimed at a message or a sync.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub point: Option<Point>,
    /// What a crash took back, by file. Histories of the first release do not give this.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lost: Vec<LostWrite>,
    /// Stands for the fault's `detail` in a story, if that is too long.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub brief: Option<String>,
    /// The fault of the schedule that did this while it waited for its point, and then did not come.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub instead_of: Option<u32>,
    /// Only an unknown name was stored. The effect then serves pictures, and no check relies on it.
    #[serde(skip)]
    pub(crate) is_guess: bool,
}

impl Impact {
    pub fn new(effect: Effect, label: impl Into<String>) -> Self {
        let (label, (point, lost, brief, instead_of)) = (label.into(), Default::default());
        Self { effect, label, point, lost, brief, instead_of, is_guess: false }
    }
}

/// What a fault means to the system under test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Effect {
    /// The nodes' processes ended.
    Crash,
    /// The nodes stand still until it heals.
    Freeze,
    /// Links pass nothing until it heals.
    Cut,
    /// Links, or one message, are held back until it heals.
    Slow,
    /// One message is set aside until the next passes, or until it heals.
    Reorder,
    /// It hit a connection or a message, and was over in an instant.
    Glitch,
    /// A write or a sync failed, so the node may rightly stop.
    FailedCall,
    /// Anything else that lasts until it heals.
    #[serde(other)]
    Disturbance,
}

/// The message or sync at which a fault fell.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Point {
    Message {
        from: Name,
        to: Name,
        kind: Name,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        txn: Option<Txn>,
    },
    /// The file "." is the node's data folder.
    Sync { node: Name, file: Name },
}

/// What a crash took back of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LostWrite {
    pub node: Name,
    pub file: String,
    pub bytes: u64,
    /// Its creation, renaming or removal was undone, since its folder had not been synced.
    pub name_undone: bool,
}

impl LostWrite {
    pub fn new(node: Name, file: String, bytes: u64, name_undone: bool) -> Self {
        Self { node, file, bytes, name_undone }
    }
}
