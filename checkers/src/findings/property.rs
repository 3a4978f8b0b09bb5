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

    /// The evidence or promise without which the property is not checked.
    pub fn needs(self) -> &'static str {
        match self {
            Self::Conservation => {
                "an `ok` read under an isolation other than `none`, or a final state"
            }
            Self::Irrevocability => {
                "`decide` events, or `committed` lists before and after a closing crash"
            }
            Self::Validity => "`vote` events",
            Self::NonTriviality => "a calm phase",
            Self::NonBlocking => {
                "`non_blocking` in `[promises]`, `in_doubt` lists, and a long enough outage"
            }
            Self::Compatibility => "`exclusive` in `[promises]`, and `state` events",
            Self::Agreement => {
                "`decide` events, or a final state with `committed` lists or balances that add up"
            }
            Self::Termination => "a settling in which every participant answers `inspect`",
            Self::Durability | Self::CleanAbort => {
                "a final state with `committed` lists or balances that add up"
            }
            Self::Ledger => {
                "a final state with `committed` lists, or few enough `info` transfers to search"
            }
            Self::Isolation => {
                "an isolation other than `none`, `committed` lists, and `last` in every read"
            }
            Self::Recovery => "a history that records the starts and exits of nodes",
        }
    }
}
