//! One transaction's part of a history: the one that broke a property or, in a pass, one that a
//! fault hit. The story and the diagram both tell this, and nothing else.

mod assemble;
mod collector;
mod conflict;
mod ending;
mod faults;
mod fold;
mod label;
mod messages;
mod missing;
mod scope;
mod subject;
mod syncs;
mod tied;
mod usual;

use indoubt_checkers::{Decision, Impact, Micros, Name, Point, Txn, Vote};

pub(crate) use collector::Collector;
pub(crate) use ending::{FinalState, Found};
pub(crate) use subject::explained_violation;

use crate::call::Outcome;

#[derive(Clone, Debug, Default)]
pub(crate) struct Episode {
    /// Absent where a node broke the property, as with `recovery`.
    pub txn: Option<Txn>,
    /// Reads like "transfer 41 (5 from account 0 on p1, 5 to account 4 on p2)".
    pub subject: String,
    /// The clients and nodes that take part, from left to right.
    pub lanes: Vec<Name>,
    /// In order of time, with repeats folded. There are at most a few dozen.
    pub steps: Vec<Step>,
    /// What was lost in the whole run, if the violation does not say: "5 units vanished (...)".
    pub damage: Option<String>,
    /// The id that the system itself gave the transaction.
    pub own_id: Option<String>,
    /// Messages were left out, since they could not be told from those of concurrent operations.
    pub is_crowded: bool,
    /// Why a sync that is not among the steps may have happened all the same.
    pub sync_caveat: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub t: Micros,
    /// Where it happened, as an index into the lanes. For a message, the sender.
    pub lane: usize,
    pub action: Action,
    /// Set where it belongs to another transaction: a rival, or a read that saw the damage.
    pub other_txn: Option<Txn>,
    /// How many times it happened in all, if repeats were folded into it, and when it last did.
    pub repeats: Option<(u64, Micros)>,
    /// It is one of the things that contradict each other.
    pub in_violation: bool,
    /// What selecting it in the page shows: the message's text, the error, the exit status.
    pub detail: String,
    pub facts: Facts,
}

/// What else is known of a message, or of a sync.
#[derive(Clone, Debug, Default)]
pub(crate) struct Facts {
    pub likeness: Likeness,
    /// Its place among the events, and that of the request that it answers.
    pub entry: Option<usize>,
    pub request: Option<usize>,
    pub is_error: bool,
    /// It is binary, and no framing put it into words.
    pub is_opaque: bool,
    /// It is a sync by a node or a client that holds no accounts.
    pub is_of_coordinator: bool,
    /// It passes between a client and a participant.
    pub is_direct: bool,
    /// It is a request that is sent again, since the last try came to nothing.
    pub is_retry: bool,
    /// It may belong to another transaction that was in flight.
    pub is_unsure: bool,
    /// It is background work whose reply names the transaction.
    pub only_mentions: bool,
    /// Of a batch: the text that is about this transaction, and another in it whose part is unusual.
    pub own_part: Option<String>,
    pub batched_with: Option<(Txn, String)>,
    /// It is a sync that no message led to.
    pub is_unprompted: bool,
    /// The files that its sender usually syncs before such a reply, and did not this time.
    pub skipped_syncs: Vec<String>,
}

/// Whether operations that meet no fault have such a step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Likeness {
    #[default]
    Unknown,
    Usual,
    Unusual,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Action {
    /// A client began an operation; the label reads like "transfer 41".
    Invoke {
        label: String,
    },
    /// A client's operation ended. `result` is what a read saw, in brief.
    Reply {
        outcome: Outcome,
        result: Option<String>,
    },
    /// The step's time is when it was sent. `ended` is when it was delivered or lost.
    Message {
        to: usize,
        kind: Name,
        ended: Micros,
        held: bool,
        lost: bool,
    },
    /// A usual request that was never sent or, if it `was_tried`, never sent again.
    Missing {
        to: usize,
        kind: Name,
        was_tried: bool,
    },
    /// After the last fault, the node got no request about the transaction.
    Neglected,
    /// The node is about to crash, and has synced nothing since it got a message of this kind.
    Unsynced {
        since: Name,
    },
    Sync {
        file: Name,
    },
    Vote(Vote),
    Decide(Decision),
    State(Name),
    /// A fault took effect on these lanes. `until` is when it healed.
    Fault {
        name: Name,
        lanes: Vec<usize>,
        impact: Impact,
        until: Option<Micros>,
    },
    /// The node stopped by itself, or failed to start.
    Stopped,
    /// The node's process started after a crash. It was ready only later.
    Restarted,
    /// What a settling found on this node.
    Final(Found),
    /// So many steps were left out here.
    Omitted(u64),
}

impl Step {
    /// Whether this is a message like the one that `fault` was aimed at.
    pub fn is_point_of(&self, fault: &Step, lanes: &[Name]) -> bool {
        let Action::Message { kind: sent, to: receiver, .. } = &self.action else { return false };
        matches!(fault.impact().and_then(|impact| impact.point.as_ref()),
            Some(Point::Message { from, to, kind, .. })
                if (from, to, kind) == (&lanes[self.lane], &lanes[*receiver], sent))
    }

    pub fn answers(&self, request: &Step) -> bool {
        self.facts.request.is_some() && self.facts.request == request.facts.entry
    }

    /// Whether it went otherwise than in an operation that meets no fault.
    pub fn deviates(&self) -> bool {
        let Facts { likeness, is_error, is_retry, skipped_syncs, batched_with, .. } = &self.facts;
        matches!(self.action, Action::Missing { .. } | Action::Unsynced { .. } | Action::Neglected)
            || *likeness == Likeness::Unusual
            || *is_error
            || *is_retry
            || batched_with.is_some()
            || !skipped_syncs.is_empty()
    }

    /// Present for a fault.
    pub fn impact(&self) -> Option<&Impact> {
        if let Action::Fault { impact, .. } = &self.action { Some(impact) } else { None }
    }

    /// How many times it happened.
    pub fn times(&self) -> u64 {
        self.repeats.map_or(1, |(times, _)| times)
    }

    pub fn is_fault(&self) -> bool {
        self.impact().is_some()
    }

    /// Whether it is a fault or part of the violation, which are what the other steps explain.
    pub fn is_key(&self) -> bool {
        self.in_violation || self.is_fault()
    }

    fn new(t: Micros, lane: usize, action: Action, detail: impl Into<String>) -> Self {
        Self {
            t,
            lane,
            action,
            other_txn: None,
            repeats: None,
            in_violation: false,
            detail: detail.into(),
            facts: Facts::default(),
        }
    }
}

impl Episode {
    /// Whether a node printed what it decided.
    fn has_decisions(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.action, Action::Decide(_)))
    }

    /// The lane of `name`, which is added if it is new.
    fn lane(&mut self, name: &str) -> usize {
        self.lanes.iter().position(|lane| lane == name).unwrap_or_else(|| {
            self.lanes.push(name.into());
            self.lanes.len() - 1
        })
    }
}
