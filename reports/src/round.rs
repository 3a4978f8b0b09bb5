//! How far a hunt has come through its first round: each class of point on the path of a
//! transaction without faults, paired with each selected fault.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::time::rounded_duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Round {
    /// The pairs of point and fault at which the fault has taken effect.
    pub tried: usize,
    pub of: usize,
    /// The path of some transaction is not yet sure. It counts as one pair, and may turn out to have many.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub may_grow: bool,
    /// The untried pairs that the hunt has given up on, since the fault missed every time.
    #[serde(skip_serializing_if = "is_zero")]
    pub missed: usize,
    /// About how long the other untried pairs would take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rest_s: Option<f64>,
}

impl Round {
    pub fn is_finished(&self) -> bool {
        self.of > 0 && self.tried == self.of
    }

    /// The one that has come further.
    pub fn max(self, other: Self) -> Self {
        let rank = |round: &Self| (round.is_finished(), round.tried);
        if rank(&other) > rank(&self) { other } else { self }
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { tried, of, missed, .. } = *self;
        if of == 0 {
            return write!(f, "the first round is empty: no selected fault has a point to aim at");
        }
        let bound = if self.may_grow { "at least " } else { "" };
        let state = if self.is_finished() { "finished" } else { "unfinished" };
        write!(f, "first round {state}, {tried} of {bound}{of} pairs of point and fault tried")?;
        if missed > 0 {
            write!(f, "; {missed} could not be hit")?;
        }
        match self.rest_s.map(|rest| rounded_duration(rest.ceil())) {
            Some(rest) => write!(f, "; the rest would take about {rest}"),
            None => Ok(()),
        }
    }
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}
