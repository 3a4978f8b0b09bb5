//! How an operation ended, and how the charts show that: by shape as well as by colour.

use indoubt_checkers::{Reply, What};

use super::sheet::Key;
use crate::picture::{Colour, Glyph};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Outcome {
    Ok,
    Fail,
    Info,
}

impl Outcome {
    /// In the order of drawing: the rarer outcomes go on top.
    pub const ALL: [Self; 3] = [Self::Ok, Self::Fail, Self::Info];

    pub fn of(what: &What) -> Option<(Self, &Reply)> {
        match what {
            What::Ok(reply) => Some((Self::Ok, reply)),
            What::Fail(reply) => Some((Self::Fail, reply)),
            What::Info(reply) => Some((Self::Info, reply)),
            _ => None,
        }
    }

    pub fn look(self) -> (Glyph, Colour) {
        match self {
            Self::Ok => (Glyph::Circle, Colour::Ok),
            Self::Fail => (Glyph::Cross, Colour::Fail),
            Self::Info => (Glyph::Triangle, Colour::Info),
        }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Ok => "ok (happened)",
            Self::Fail => "fail (did not happen)",
            Self::Info => "info (unknown)",
        }
    }

    /// The entries for all outcomes, given how many operations had each.
    pub fn legend(counts: [u64; 3]) -> Vec<(Key, String)> {
        let entries = Self::ALL.map(|outcome| {
            let (glyph, colour) = outcome.look();
            (Key::Dot(glyph, colour), format!("{} {}", counts[outcome as usize], outcome.words()))
        });
        entries.into()
    }
}
