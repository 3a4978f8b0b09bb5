//! The small shapes that the diagram and its legend share. Each differs from the others in form,
//! and not only in colour.

use super::spans::Condition;
use super::{line, text};
use crate::picture::{Anchor, Colour, Glyph, Mark, Point};

pub(super) const BADGE_RADIUS: f32 = 7.0;
/// Half the width of the band that shows a node down or under a fault.
pub(super) const BAND: f32 = 8.0;
const HATCH_PITCH: f32 = 7.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Symbol {
    Dot,
    Sync,
    Commit,
    Abort,
    Crash,
    Restarted,
    Fault,
    Final,
}

impl Symbol {
    pub fn marks(self, at: Point) -> Vec<Mark> {
        let (x, y) = at;
        let diamond = |r: f32, colour| Mark::Polygon {
            points: vec![(x, y - r), (x + r, y), (x, y + r), (x - r, y)],
            colour,
        };
        let disc = |radius, colour| dot(at, Glyph::Circle, radius, colour);
        match self {
            Self::Dot => vec![disc(3.0, Colour::Text)],
            Self::Sync => vec![dot(at, Glyph::Square, 4.0, Colour::Sync)],
            Self::Commit => vec![diamond(7.0, Colour::Ok)],
            Self::Abort => vec![diamond(7.0, Colour::Text), diamond(4.6, Colour::Paper)],
            Self::Crash => cross(at, 6.0, 3.0, Colour::Text),
            Self::Restarted => vec![disc(5.0, Colour::Text), disc(3.2, Colour::Paper)],
            Self::Fault => vec![dot(at, Glyph::Triangle, 6.5, Colour::Fault)],
            Self::Final => vec![Mark::Rect {
                from: (x - 8.0, y - 2.0),
                to: (x + 8.0, y + 2.0),
                colour: Colour::Text,
            }],
        }
    }
}

fn dot(at: Point, glyph: Glyph, radius: f32, colour: Colour) -> Mark {
    Mark::Dots { at: vec![at], glyph, radius, colour }
}

fn cross((x, y): Point, r: f32, width: f32, colour: Colour) -> Vec<Mark> {
    [r, -r].map(|dy| line(vec![(x - r, y - dy), (x + r, y + dy)], colour, width, false)).into()
}

/// The end of a message that travels toward `direction` (1 or -1): a head, or a cross if lost.
pub(super) fn tip((x, y): Point, direction: f32, lost: bool, colour: Colour) -> Vec<Mark> {
    if lost {
        return cross((x - 4.0 * direction, y), 4.0, 2.0, colour);
    }
    let back = x - 7.0 * direction;
    vec![Mark::Polygon { points: vec![(x, y), (back, y - 3.5), (back, y + 3.5)], colour }]
}

/// The number of a sentence of the story.
pub(super) fn badge(at: Point, number: usize) -> Vec<Mark> {
    let size = if number < 10 { 10.0 } else { 8.5 };
    vec![
        dot(at, Glyph::Circle, BADGE_RADIUS, Colour::Quiet),
        text(at, number.to_string(), size, Colour::Paper, Anchor::Middle),
    ]
}

/// The frame around an item in the violation.
pub(super) fn frame(from: Point, to: Point) -> Vec<Mark> {
    vec![
        Mark::Rect { from, to, colour: Colour::ViolationShade },
        outline(from, to, Colour::Violation, 2.0),
    ]
}

pub(super) fn outline(from: Point, to: Point, colour: Colour, width: f32) -> Mark {
    line(vec![from, (to.0, from.1), to, (from.0, to.1), from], colour, width, false)
}

/// Shows a condition on the lifeline at `x`.
pub(super) fn band(condition: Condition, x: f32, top: f32, bottom: f32) -> Vec<Mark> {
    let fill = |half, colour| Mark::Rect { from: (x - half, top), to: (x + half, bottom), colour };
    match condition {
        Condition::Doubt => vec![
            fill(3.0, Colour::DoubtShade),
            outline((x - 3.0, top), (x + 3.0, bottom), Colour::Doubt, 1.0),
        ],
        Condition::Down => {
            let edge = |x| line(vec![(x, top), (x, bottom)], Colour::Quiet, 1.0, true);
            vec![fill(BAND, Colour::DownShade), edge(x - BAND), edge(x + BAND)]
        }
        Condition::Fault => {
            let strokes = (0..((bottom - top) / HATCH_PITCH) as usize).map(|stroke| {
                let y = top + stroke as f32 * HATCH_PITCH;
                line(vec![(x - BAND, y + HATCH_PITCH), (x + BAND, y)], Colour::Fault, 1.0, false)
            });
            [fill(BAND, Colour::FaultShade)].into_iter().chain(strokes).collect()
        }
    }
}
