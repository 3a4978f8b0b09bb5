//! One transaction's part of a history: the one that broke a property or, in a pass, one that a
//! fault hit. The story and the diagram both tell this, and nothing else.

mod assemble;
mod call;
mod collector;
mod ending;
mod fold;
mod label;
mod messages;
mod scope;

use indoubt_checkers::{Decision, Micros, Name, Txn, Violation, Vote};

pub(crate) use collector::Collector;
pub(crate) use ending::{BUT, IN_DOUBT, is_balances};
pub(crate) use label::message_label;
pub(crate) use scope::explained_violation;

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
    /// What it shows. A pass has none.
    pub violation: Option<Violation>,
    /// The opening total and the final one, where they differ.
    pub totals: Option<(i128, i128)>,
    /// The totals differ by the amount of one of its legs, so it may account for all the damage.
    pub is_alone: bool,
    /// It shows messages that name no transaction, from a time when others ran too.
    pub may_show_others: bool,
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
    /// What picking it shows: the message's text, the error, the exit status.
    pub detail: String,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// A client began an operation; the label reads like "transfer 41".
    Invoke {
        label: String,
    },
    /// The client's outcome: `ok`, `fail` or `info`.
    Reply {
        outcome: &'static str,
    },
    /// The step's time is when it was sent. `ended` is when it was delivered or lost.
    Message {
        to: usize,
        kind: Name,
        ended: Micros,
        held: bool,
        lost: bool,
    },
    Sync {
        file: Name,
    },
    Vote(Vote),
    Decide(Decision),
    State(Name),
    /// A fault took effect on these lanes. `label` is short; `until` is when it healed.
    Fault {
        name: Name,
        lanes: Vec<usize>,
        label: String,
        until: Option<Micros>,
    },
    /// The node stopped by itself, or failed to start.
    Stopped,
    /// The node's process started after a crash. It was ready only later.
    Restarted,
    /// What a settling found here, such as "committed", "not applied" or "still in doubt".
    Final {
        label: String,
    },
    /// So many steps were left out here.
    Omitted(u64),
}

impl Step {
    /// Whether this is a message like the one that `fault` says it fell on.
    pub fn is_point_of(&self, fault: &Step, lanes: &[Name]) -> bool {
        let Action::Message { kind, to, .. } = &self.action else { return false };
        let way = format!(" from {} reached {}", lanes[self.lane], lanes[*to]);
        matches!(fault.action, Action::Fault { .. })
            && fault.detail.contains(&format!(" {kind} "))
            && fault.detail.contains(&way)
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
        }
    }
}

impl Episode {
    /// The lane of `name`, which is added if it is new.
    fn lane(&mut self, name: &str) -> usize {
        self.lanes.iter().position(|lane| lane == name).unwrap_or_else(|| {
            self.lanes.push(name.into());
            self.lanes.len() - 1
        })
    }
}

/// Reads like "a, b and c".
pub(crate) fn in_words(items: &[impl AsRef<str>]) -> String {
    let items: Vec<_> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}
