//! The legend under the diagram. It explains only what appears.

use std::collections::BTreeSet;

use super::items::{Item, Shape};
use super::spans::{Condition, Span};
use super::symbol::{self, Symbol};
use super::{MARGIN, SMALL, line, text};
use crate::picture::{Anchor, Colour, Mark, Point, Sheet, text_width};

const SAMPLE: f32 = 26.0;
const SPACING: f32 = 14.0;
const ROW: f32 = 20.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Violation,
    Message,
    Held,
    Lost,
    Symbol(Symbol),
    Band(Condition),
    Other,
    Repeats,
}

pub(super) fn add(sheet: &mut Sheet, items: &[Item], spans: &[Span], repeats: bool) {
    let mut keys: BTreeSet<Key> = spans.iter().map(|span| Key::Band(span.condition)).collect();
    keys.extend(repeats.then_some(Key::Repeats));
    for item in items {
        keys.extend(item.in_violation.then_some(Key::Violation));
        keys.extend(item.other.then_some(Key::Other));
        keys.extend(match item.shape {
            Shape::Symbol(symbol) | Shape::Fault(symbol, _) => Some(Key::Symbol(symbol)),
            Shape::Arrow { held: true, .. } => Some(Key::Held),
            Shape::Arrow { lost, .. } | Shape::Loop { lost } => {
                Some(if lost { Key::Lost } else { Key::Message })
            }
            Shape::Heal(_) | Shape::Arrival | Shape::Omission => None,
        });
    }
    let mut x = MARGIN;
    for (key, meaning) in keys.into_iter().filter_map(|key| Some((key, key.meaning()?))) {
        let width = SAMPLE + 4.0 + text_width(meaning, SMALL);
        if x + width > sheet.width - MARGIN {
            x = MARGIN;
            sheet.y += ROW;
        }
        let y = sheet.y + ROW / 2.0 + 0.5;
        sheet.marks.extend(key.sample((x + SAMPLE / 2.0, y)));
        sheet.text((x + SAMPLE + 4.0, y), meaning, SMALL, Colour::Quiet, Anchor::Start);
        x += width + SPACING;
    }
    sheet.y += ROW;
}

impl Key {
    fn meaning(self) -> Option<&'static str> {
        Some(match self {
            Self::Violation => "breaks the property",
            Self::Message => "message",
            Self::Held => "held message",
            Self::Lost => "lost message",
            Self::Symbol(Symbol::Sync) => "sync to disk",
            Self::Symbol(Symbol::Commit) => "decides commit",
            Self::Symbol(Symbol::Abort) => "decides abort",
            Self::Symbol(Symbol::Crash) => "crash",
            Self::Symbol(Symbol::Fault) => "fault",
            Self::Symbol(Symbol::Final) => "the node is inspected",
            Self::Symbol(Symbol::Dot | Symbol::Restarted) => return None,
            Self::Band(Condition::Fault) => "under a fault",
            Self::Band(Condition::Down) => "down",
            Self::Band(Condition::Doubt) => "in doubt",
            Self::Other => "of another transaction",
            Self::Repeats => "times in all",
        })
    }

    fn sample(self, at: Point) -> Vec<Mark> {
        let (x, y) = at;
        let (left, right) = (x - SAMPLE / 2.0 + 1.0, x + SAMPLE / 2.0 - 1.0);
        let arrow = |mut points: Vec<Point>, y, lost| {
            points.push((right - 4.0, y));
            let mut marks = symbol::tip((right, y), 1.0, lost, Colour::Text);
            marks.push(line(points, Colour::Text, 1.0, lost));
            marks
        };
        let word = |word: &str, colour| vec![text(at, word.into(), SMALL, colour, Anchor::Middle)];
        match self {
            Self::Violation => symbol::frame((left, y - 6.0), (right, y + 6.0)),
            Self::Message => arrow(vec![(left, y)], y, false),
            Self::Lost => arrow(vec![(left, y)], y, true),
            Self::Held => {
                let bend = vec![(left, y - 6.0), (x - 2.0, y - 6.0), (x - 2.0, y + 4.0)];
                arrow(bend, y + 4.0, false)
            }
            Self::Symbol(symbol) => symbol.marks(at),
            Self::Band(condition) => symbol::band(condition, x, y - 7.0, y + 7.0),
            Self::Other => word("[n]", Colour::Quiet),
            Self::Repeats => word("×n", Colour::Text),
        }
    }
}
