//! The properties as users know them: each one's name, meaning and evidence.
//! How they are checked is in [`crate::properties`] and [`crate::bank`].

use serde::{Deserialize, Serialize};
use strum::VariantArray;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[derive(strum::Display, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Property {
    Conservation,
    Agreement,
    Irrevocability,
    Validity,
    NonTriviality,
    NonBlocking,
    Compatibility,
    Termination,
    Durability,
    CleanAbort,
    Ledger,
    Isolation,
    Recovery,
}

impl Property {
    pub const ALL: [Property; 13] = *Self::VARIANTS.first_chunk().unwrap();

    /// The name in results and on the command line.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// When the property holds.
    pub fn summary(self) -> &'static str {
        match self {
            Self::Conservation => {
                "reads and the final state have every account, none negative, and the opening total"
            }
            Self::Irrevocability => "no node changes a decision, across restarts too",
            Self::Validity => "no transfer commits over a participant's no",
            Self::NonTriviality => {
                "with no fault and nothing else in flight, a funded transfer commits"
            }
            Self::NonBlocking => {
                "the survivors decide while the promised number of nodes stay down"
            }
            Self::Compatibility => "states promised exclusive never overlap",
            Self::Agreement => "no two nodes decide one transaction differently",
            Self::Termination => {
                "once faults end, nothing stays in doubt and no account stays locked"
            }
            Self::Durability => "every acknowledged transfer is in the final state",
            Self::CleanAbort => "no failed transfer left a trace",
            Self::Ledger => "each final balance is the opening one plus each committed leg, once",
            Self::Isolation => {
                "transactions depend on each other in no cycle that the promised level forbids"
            }
            Self::Recovery => "every node comes back, and none exits unprovoked",
        }
    }

    /// The witness: what a run must contain before the property can be said to have held.
    pub fn needs(self) -> &'static str {
        match self {
            Self::Conservation => "a commit, and an `ok` read or a final state",
            Self::Irrevocability => "a node's decision, and a second look at it or a restart",
            Self::Validity => "a `vote` of no, on a transfer whose fate is known",
            Self::NonTriviality => "a commit in the calm phase",
            Self::NonBlocking => {
                "`non_blocking` in `[promises]`, and a transfer in doubt that is decided while a coordinator stays down"
            }
            Self::Compatibility => {
                "`exclusive` in `[promises]`, each of its states printed, and two nodes in them at once"
            }
            Self::Agreement => "the decisions of two nodes on one transfer",
            Self::Termination => "a final state, with `in_doubt` lists or a probe that committed",
            Self::Durability => {
                "an `ok` transfer, and a final state that shows each transfer's fate"
            }
            Self::CleanAbort => {
                "a `fail` transfer, and a final state that shows each transfer's fate"
            }
            Self::Ledger => "a commit, and a final state that shows each transfer's fate",
            Self::Isolation => {
                "an isolation other than `none`, an `ok` read, `last` in every read, and `committed` lists"
            }
            Self::Recovery => "a node that came up again after a crash",
        }
    }
}
