//! How an operation ended, as its client saw it.

use indoubt_checkers::{Reply, What};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Outcome {
    Ok,
    Fail,
    Info,
}

impl Outcome {
    pub fn of(what: &What) -> Option<(Self, &Reply)> {
        match what {
            What::Ok(reply) => Some((Self::Ok, reply)),
            What::Fail(reply) => Some((Self::Fail, reply)),
            What::Info(reply) => Some((Self::Info, reply)),
            _ => None,
        }
    }
}
