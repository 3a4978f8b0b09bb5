//! How the charts show an operation's outcome: by shape as well as by colour.

use super::caption::Key;
use crate::call::Outcome;
use crate::picture::{Colour, Glyph};

impl Outcome {
    /// In the order of drawing: the rarer outcomes go on top.
    pub const ALL: [Self; 3] = [Self::Ok, Self::Fail, Self::Info];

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
