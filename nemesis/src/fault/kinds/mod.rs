//! The register of faults. Each has a file here that gives its [`Spec`].

mod clock;
mod delay;
mod dir_loss;
mod disk_error;
mod drop;
mod duplicate;
mod kill;
mod partition;
mod pause;
mod power;
mod reorder;
mod reset;

use serde::{Deserialize, Serialize};

// What the files here need, so that each can begin with `use super::*`.
use super::AimPoint::*;
use super::dice::Dice;
use super::spec::{Setting, Spec, Target};
use super::{Aim, Effect, Fault, Length, Need, Victims, crash};

macro_rules! register {
    ($($kind:ident, $name:literal, $spec:path;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum FaultKind {
            $(#[serde(rename = $name)] $kind,)*
        }

        impl FaultKind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// As in schedules, histories and `--faults`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }

            pub(super) fn spec(self) -> &'static Spec {
                match self {
                    $(Self::$kind => &$spec,)*
                }
            }
        }
    };
}

// Each line is a variant, its name and its spec. Lists of faults are shown in this order.
register! {
    Kill, "kill", kill::SPEC;
    Pause, "pause", pause::SPEC;
    Partition, "partition", partition::SPEC;
    Delay, "delay", delay::SPEC;
    Reset, "reset", reset::SPEC;
    Power, "power", power::SPEC;
    DiskError, "disk-error", disk_error::SPEC;
    DirLoss, "dir-loss", dir_loss::SPEC;
    Clock, "clock", clock::SPEC;
    Drop, "drop", drop::SPEC;
    Duplicate, "duplicate", duplicate::SPEC;
    Reorder, "reorder", reorder::SPEC;
}
