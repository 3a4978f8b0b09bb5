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
            let [start, end] = [start, end].map(|y| y.unwrap_or(bottom));
            marks.extend(symbol::band(span.condition, x, start, end));
        }
        let items = self.items.iter().zip(&self.grid.places);
        marks.extend(items.map(|(item, place)| self.item(item, place)));
        marks
    }

    /// The ends of a line across all lanes.
    fn rule(&self) -> (f32, f32) {
        (TIMES + 8.0, self.grid.right())
    }

    fn y(&self, place: &Place) -> f32 {
        self.top + self.grid.rows[place.row].y
    }

    /// The height of a step, or of its ending.
    fn y_of(&self, step: usize, ending: bool) -> Option<f32> {
        let item = self.items.iter().position(|it| it.step == step && it.is_ending() == ending)?;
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
                let (from, to) = self.rule();
                marks.push(line(vec![(from, y), (to, y)], Colour::Faint, 1.0, true));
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
        // A horizontal line, as the two parts on either side of the label.
        let beside_label = |from: f32, to: f32, colour, width, dashed| {
            let parts = [(from.min(to), place.left - 3.0), (place.right + 3.0, from.max(to))];
            parts.map(|(from, to)| line(vec![(from, y), (to, y)], colour, width, dashed))
        };
        let mut marks = Vec::new();
        match &item.shape {
            Shape::Symbol(symbol) => marks.extend(symbol.marks((x, y))),
            Shape::Fault(symbol, lanes) => {
                (left, right) = self.rule();
                marks.extend(beside_label(left, right, Colour::Fault, 1.0, false));
                marks.extend(lanes.iter().flat_map(|&lane| symbol.marks((self.grid.xs[lane], y))));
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
                marks.extend(beside_label(x, shaft, colour, width, lost));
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
                let (from, to) = self.rule();
                marks.extend(beside_label(from, to, Colour::Faint, 1.0, true));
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

fn label(item: &Item, place: &Place, y: f32) -> Vec<Mark> {
    let half = place.lines.len().max(1) as f32 * LINE / 2.0;
    let corners = |dx, dy| ((place.left - dx, y - half - dy), (place.right + dx, y + half + dy));
    let mut marks = Vec::new();
    let mut x = place.left;
    if item.in_violation {
        let (from, to) = corners(0.0, 3.0);
        marks.extend(symbol::frame(from, to));
        x += FRAME_PAD;
    } else if matches!(item.shape, Shape::Fault(..) | Shape::Symbol(Symbol::Crash)) {
        let (from, to) = corners(3.0, 2.0);
        marks.push(Mark::Rect { from, to, colour: Colour::FaultShade });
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
