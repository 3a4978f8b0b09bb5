//! Gives every item a place. Text stands only in the cell to the right of a lifeline, and a cell
//! holds one item in each row, so nothing can overlap. No item is above an earlier one.

use std::ops::Range;

use indoubt_checkers::Micros;

use super::items::{Item, Shape};
use super::symbol::{BADGE_RADIUS, Symbol};
use super::{LINE, MARGIN, TEXT};
use crate::picture::{text_width, wrapped};

/// The right edge of the column of times, and the first lifeline.
pub(super) const TIMES: f32 = MARGIN + 72.0;
const FIRST_LANE: f32 = TIMES + 44.0;
/// Cells are narrowed until the picture is this wide, but no further than `TIGHT_CELL`.
const AIMED_WIDTH: f32 = 980.0;
pub(super) const MIN_WIDTH: f32 = 720.0;
const MIN_CELL: f32 = 96.0;
const TIGHT_CELL: f32 = 170.0;
const MAX_CELL: f32 = 330.0;
/// From a lifeline to the text beside it.
const INSET: f32 = 14.0;
/// A held message is drawn running down a *rail* beside its receiver's lifeline until it arrives.
/// These are from the lifeline to the first rail, and from there to the next.
const FIRST_RAIL: f32 = 20.0;
const RAIL_PITCH: f32 = 5.0;
const MAX_RAILS: usize = 3;
/// The least of an arrow that shows on each side of its label.
const STUB: f32 = 9.0;
pub(super) const LOOP_WIDTH: f32 = 18.0;
pub(super) const BADGE_PITCH: f32 = 2.0 * BADGE_RADIUS + 3.0;
/// Around the text of an item in the violation.
pub(super) const FRAME_PAD: f32 = 4.0;
const MAX_LINES: usize = 4;
/// Items on different lanes may share a row if they are this close in time.
const SAME_TIME: Micros = 5_000;
/// A wait is marked, as "1 s later", if it is this long and this fraction of the whole.
const MIN_GAP: Micros = 100_000;
const GAP_DIVISOR: u64 = 100;
pub(super) const GAP_HEIGHT: f32 = 18.0;

#[derive(Debug)]
pub(super) struct Row {
    pub t: Micros,
    /// The wait that is marked just above it.
    pub gap: Option<Micros>,
    pub y: f32,
    pub height: f32,
}

/// Where an item stands.
#[derive(Debug)]
pub(super) struct Place {
    pub row: usize,
    /// The left and right of its label, with the numbers and frame.
    pub left: f32,
    pub right: f32,
    pub lines: Vec<String>,
    /// The x position of a held message's rail.
    pub rail: Option<f32>,
}

#[derive(Debug)]
pub(super) struct Grid {
    /// Each lifeline, and then the right edge of the last cell.
    pub xs: Vec<f32>,
    pub rows: Vec<Row>,
    /// One for each item.
    pub places: Vec<Place>,
    pub height: f32,
}

impl Grid {
    /// `heads` has the width that each lane's heading would like. Rows are measured from zero.
    pub fn new(items: &[Item], heads: &[f32]) -> Self {
        let (rails, insets) = rails(items, heads.len());
        let xs = columns(items, heads, &insets);
        let (mut rows, row_of) = rows(items, heads.len());
        let mut places = Vec::new();
        for ((item, row), rail) in items.iter().zip(row_of).zip(rails) {
            let cell = item.cell();
            let (before, after) = clearance(item, &insets);
            let (start, end) = (xs[cell] + before, xs[cell + 1] - after);
            let lines = wrapped(&item.text, TEXT, end - start - decoration_width(item), MAX_LINES);
            let widest = lines.iter().map(|line| text_width(line, TEXT)).fold(0.0, f32::max);
            let width = widest + decoration_width(item);
            let left = match item.shape {
                Shape::Arrow { .. } => (start + end - width) / 2.0,
                _ => start,
            };
            let padding = if item.in_violation { 12.0 } else { 5.0 };
            rows[row].height = rows[row].height.max(lines.len().max(1) as f32 * LINE + padding);
            let rail = rail.map(|(lane, offset)| xs[lane] + offset);
            places.push(Place { row, left, right: left + width, lines, rail });
        }
        let mut height = 6.0;
        for row in &mut rows {
            height += row.gap.map_or(0.0, |_| GAP_HEIGHT);
            row.y = (height + row.height / 2.0).floor() + 0.5;
            height += row.height;
        }
        Self { xs, rows, places, height: height + 6.0 }
    }

    pub fn right(&self) -> f32 {
        self.xs[self.xs.len() - 1]
    }
}

/// The room that a label takes besides its text.
fn decoration_width(item: &Item) -> f32 {
    item.numbers.len() as f32 * BADGE_PITCH + if item.in_violation { 2.0 * FRAME_PAD } else { 0.0 }
}

/// The room that a label leaves on the left and right of its cell.
fn clearance(item: &Item, insets: &[(f32, f32)]) -> (f32, f32) {
    let (left, right) = insets[item.cell()];
    match item.shape {
        Shape::Arrow { .. } => (left + STUB, right + STUB),
        Shape::Loop { .. } => (left.max(INSET + LOOP_WIDTH), right),
        _ => (left, right),
    }
}

/// A lane, and how far to its right.
type Rail = (usize, f32);

/// A rail for each held message, on the near side of its receiver, and each cell's insets.
fn rails(items: &[Item], lanes: usize) -> (Vec<Option<Rail>>, Vec<(f32, f32)>) {
    let mut insets = vec![(INSET, INSET); lanes];
    let mut waiting: Vec<(usize, Rail)> = Vec::new();
    let mut rails = Vec::new();
    for item in items {
        rails.push(match item.shape {
            Shape::Arrow { to, held: true, .. } => {
                let side = if to < item.lane { 1.0 } else { -1.0 };
                let rail = |slot| (to, side * (FIRST_RAIL + slot as f32 * RAIL_PITCH));
                let free = (0..MAX_RAILS).map(rail).find(|r| waiting.iter().all(|w| w.1 != *r));
                let rail = free.unwrap_or(rail(0));
                let inset = if to < item.lane { &mut insets[to].0 } else { &mut insets[to - 1].1 };
                *inset = inset.max(rail.1.abs() + 6.0);
                waiting.push((item.step, rail));
                Some(rail)
            }
            _ => {
                let sent = waiting.iter().position(|(step, _)| *step == item.step);
                sent.map(|sent| waiting.remove(sent).1)
            }
        });
    }
    (rails, insets)
}

fn columns(items: &[Item], heads: &[f32], insets: &[(f32, f32)]) -> Vec<f32> {
    let mut widths: Vec<f32> = (0..heads.len())
        .map(|lane| heads[lane].max(*heads.get(lane + 1).unwrap_or(&0.0)).max(MIN_CELL))
        .collect();
    for item in items {
        let (before, after) = clearance(item, insets);
        let needed = before + decoration_width(item) + text_width(&item.text, TEXT) + after + 1.0;
        widths[item.cell()] = widths[item.cell()].max(needed);
    }
    let width =
        |cap: f32| FIRST_LANE + widths.iter().map(|needed| needed.min(cap)).sum::<f32>() + MARGIN;
    let mut cap = MAX_CELL;
    while cap > TIGHT_CELL && width(cap) > AIMED_WIDTH {
        cap -= 2.0;
    }
    let spare = (MIN_WIDTH - width(cap)).max(0.0) / widths.len().max(1) as f32;
    let mut xs = vec![FIRST_LANE + 0.5];
    for needed in &widths {
        xs.push(xs[xs.len() - 1] + (needed.min(cap) + spare).ceil());
    }
    xs
}

/// What an item does on a lane. One row reads in this order: receives, acts, sends.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Activity {
    Receives,
    Acts,
    Sends,
}

/// The rows, and each item's row. An item joins the last row or begins a new one, so that an effect
/// is never above its cause, even where the message between them went unrecorded.
fn rows(items: &[Item], lanes: usize) -> (Vec<Row>, Vec<usize>) {
    let whole = items.last().zip(items.first()).map_or(0, |(z, a)| z.t.saturating_sub(a.t));
    let mut rows: Vec<Row> = Vec::new();
    let mut row_of = Vec::new();
    // What the last row holds.
    let mut taken: Vec<Range<usize>> = Vec::new();
    let mut done: Vec<(usize, Activity)> = Vec::new();
    for (index, item) in items.iter().enumerate() {
        let before = &items[index.saturating_sub(1)];
        let (cells, activities) = match item.shape {
            Shape::Arrow { to, .. } => (
                to.min(item.lane)..to.max(item.lane),
                vec![(item.lane, Activity::Sends), (to, Activity::Receives)],
            ),
            // A row to itself shows what came before a fault and what after.
            Shape::Fault(..) | Shape::Heal(_) | Shape::Omission => (0..lanes, Vec::new()),
            _ => (item.lane..item.lane + 1, vec![(item.lane, Activity::Acts)]),
        };
        let joins = rows.last().is_some_and(|row| item.t.saturating_sub(row.t) <= SAME_TIME)
            && item.other == before.other
            && taken.iter().all(|it| it.end <= cells.start || cells.end <= it.start)
            && activities.iter().all(|now| done.iter().all(|was| was.0 != now.0 || was.1 < now.1));
        if !joins {
            let wait = item.t.saturating_sub(before.t);
            let gap = (wait >= MIN_GAP.max(whole / GAP_DIVISOR)).then_some(wait);
            rows.push(Row { t: item.t, gap, y: 0.0, height: 0.0 });
            taken.clear();
            done.clear();
        }
        taken.push(cells);
        done.extend(activities);
        // A send never shares a row with a sync or a decision, so that their order is plain.
        if !matches!(item.shape, Shape::Symbol(Symbol::Dot)) {
            done.push((item.lane, Activity::Sends));
        }
        row_of.push(rows.len() - 1);
    }
    (rows, row_of)
}
