//! Draws the lifelines and everything on them, where the grid says.

use super::grid::{BADGE_PITCH, FRAME_PAD, GAP_HEIGHT, Grid, LOOP_WIDTH, Place, TIMES};
use super::items::{Item, Shape, unbroken_duration};
use super::spans::{Condition, Span};
use super::symbol::{self, BADGE_RADIUS, BAND, Symbol};
use super::{LINE, MARGIN, SMALL, TEXT, line, text};
use crate::picture::{Anchor, Colour, Mark, fitted};

/// An arrow's head stops this short of the lifeline, clear of a symbol there.
const HEAD_GAP: f32 = 5.0;

pub(super) struct Body<'a> {
    pub grid: &'a Grid,
    pub items: &'a [Item],
    pub top: f32,
}

impl Body<'_> {
    pub fn marks(&self, spans: &[Span]) -> Vec<Mark> {
        let bottom = self.top + self.grid.height;
        let mut marks = self.times();
        for &x in &self.grid.xs[..self.grid.xs.len() - 1] {
            marks.push(line(vec![(x, self.top), (x, bottom)], Colour::Faint, 1.5, false));
        }
        for span in spans {
            let end = match span.condition {
                Condition::Fault => self.y_of(span.from, true),
                _ => span.to.and_then(|to| self.y_of(to, false)),
            };
            let (x, start) = (self.grid.xs[span.lane], self.y_of(span.from, false));
            marks.extend(symbol::band(
                span.condition,
                x,
                start.unwrap_or(bottom),
                end.unwrap_or(bottom),
            ));
        }
        let items = self.items.iter().zip(&self.grid.places);
        marks.extend(items.map(|(item, place)| self.item(item, place)));
        marks
    }

    fn y(&self, place: &Place) -> f32 {
        self.top + self.grid.rows[place.row].y
    }

    /// The height of a step, or of its ending.
    fn y_of(&self, step: usize, ending: bool) -> Option<f32> {
        let item = self.items.iter().position(|s| s.step == step && s.is_ending() == ending)?;
        Some(self.y(&self.grid.places[item]))
    }

    /// The time of each row, where it differs from the one above, and the long waits.
    fn times(&self) -> Vec<Mark> {
        let label = |y, words: &str, colour| {
            text((TIMES, y), fitted(words, SMALL, TIMES - MARGIN / 4.0), SMALL, colour, Anchor::End)
        };
        let mut marks = Vec::new();
        let mut shown = String::new();
        for row in &self.grid.rows {
            let y = self.top + row.y;
            if let Some(gap) = row.gap {
                let y = (y - (row.height + GAP_HEIGHT) / 2.0).floor() + 0.5;
                marks.push(label(y, &format!("{} later", unbroken_duration(gap)), Colour::Text));
                marks.push(line(
                    vec![(TIMES + 8.0, y), (self.grid.right(), y)],
                    Colour::Faint,
                    1.0,
                    true,
                ));
            }
            let time = format!("{:.3} s", row.t as f64 / 1e6);
            if time != shown {
                marks.push(label(y, &time, Colour::Quiet));
                shown = time;
            }
        }
        marks
    }

    fn item(&self, item: &Item, place: &Place) -> Mark {
        let (x, y) = (self.grid.xs[item.lane], self.y(place));
        let (colour, width) = stroke(item);
        let (mut left, mut right) = (place.left.min(x - BAND), place.right);
        let mut marks = Vec::new();
        match &item.shape {
            Shape::Symbol(symbol) => marks.extend(symbol.marks((x, y))),
            Shape::Fault(symbol, lanes) => {
                let (from, to) = ((TIMES + 8.0, y), (self.grid.right(), y));
                marks.extend(
                    around_label(from.0, to.0, y, place)
                        .map(|points| line(points, Colour::Fault, 1.0, false)),
                );
                marks.extend(lanes.iter().flat_map(|&lane| symbol.marks((self.grid.xs[lane], y))));
                (left, right) = (from.0, to.0);
            }
            Shape::Heal(lanes) => {
                let cap =
                    |x: f32| line(vec![(x - BAND, y), (x + BAND, y)], Colour::Fault, 2.0, false);
                marks.extend(lanes.iter().map(|&lane| cap(self.grid.xs[lane])));
            }
            &Shape::Arrow { to, lost, .. } => {
                let target = self.grid.xs[to];
                let direction = (target - x).signum();
                let end = place
                    .rail
                    .unwrap_or(target - direction * if lost { BAND + 1.0 } else { HEAD_GAP });
                let shaft = if place.rail.is_some() { end } else { end - 4.0 * direction };
                marks.extend(
                    around_label(x, shaft, y, place)
                        .map(|points| line(points, colour, width, lost)),
                );
                match place.rail.zip(self.y_of(item.step, true)) {
                    Some((rail, until)) => {
                        marks.push(line(vec![(rail, y), (rail, until)], colour, width, false))
                    }
                    None => marks.extend(symbol::tip((end, y), direction, lost, colour)),
                }
                (left, right) = (x.min(target) + BAND, x.max(target) - BAND);
            }
            &Shape::Loop { lost } => {
                let far = x + LOOP_WIDTH + 6.0;
                let points =
                    vec![(x, y - 5.0), (far, y - 5.0), (far, y + 4.0), (x + BAND, y + 4.0)];
                marks.push(line(points, colour, width, lost));
                marks.extend(symbol::tip((x + HEAD_GAP, y + 4.0), -1.0, lost, colour));
            }
            Shape::Arrival => {
                let rail = place.rail.unwrap_or(x);
                let direction = (x - rail).signum();
                let end = x - direction * HEAD_GAP;
                marks.push(line(vec![(rail, y), (end - 4.0 * direction, y)], colour, width, false));
                marks.extend(symbol::tip((end, y), direction, false, colour));
            }
            Shape::Omission => {
                let rule = around_label(TIMES + 8.0, self.grid.right(), y, place);
                marks.extend(rule.map(|points| line(points, Colour::Faint, 1.0, true)));
            }
        }
        marks.extend(label(item, place, y));
        let half = self.grid.rows[place.row].height / 2.0;
        Mark::Pickable { id: item.step, area: ((left, y - half), (right, y + half)), marks }
    }
}

fn stroke(item: &Item) -> (Colour, f32) {
    match (item.in_violation, item.other) {
        (true, _) => (Colour::Violation, 2.0),
        (_, true) => (Colour::Quiet, 1.0),
        _ => (Colour::Text, 1.0),
    }
}

/// A horizontal line, as the two parts on either side of a label.
fn around_label(from: f32, to: f32, y: f32, place: &Place) -> [Vec<(f32, f32)>; 2] {
    let (left, right) = (place.left - 3.0, place.right + 3.0);
    [vec![(from.min(to), y), (left, y)], vec![(right, y), (from.max(to), y)]]
}

fn label(item: &Item, place: &Place, y: f32) -> Vec<Mark> {
    let half = place.lines.len().max(1) as f32 * LINE / 2.0;
    let corners = |pad: f32| ((place.left, y - half - pad), (place.right, y + half + pad));
    let mut marks = Vec::new();
    let mut x = place.left;
    if item.in_violation {
        let (from, to) = corners(3.0);
        marks.extend(symbol::frame(from, to));
        x += FRAME_PAD;
    } else if matches!(item.shape, Shape::Fault(..) | Shape::Symbol(Symbol::Crash)) {
        let (from, to) = corners(2.0);
        marks.push(Mark::Rect {
            from: (from.0 - 3.0, from.1),
            to: (to.0 + 3.0, to.1),
            colour: Colour::FaultShade,
        });
    }
    for &number in &item.numbers {
        marks.extend(symbol::badge((x + BADGE_RADIUS, y), number));
        x += BADGE_PITCH;
    }
    let minor = item.other || matches!(item.shape, Shape::Omission | Shape::Symbol(Symbol::Sync));
    let colour = if minor && !item.in_violation { Colour::Quiet } else { Colour::Text };
    for (index, words) in place.lines.iter().enumerate() {
        let at = (x, y - half + (index as f32 + 0.5) * LINE);
        marks.push(text(at, words.clone(), TEXT, colour, Anchor::Start));
    }
    marks
}
