//! A table of a comparison as bars: a row for each system, and a panel for each column.
//! Every bar starts at zero and shows its value, so there is no axis or legend to look up.

use indoubt_checkers::Verdict;

use super::caption::{MARGIN, TEXT, WIDTH};
use crate::comparison::tables::{Table, Unit};
use crate::picture::{Anchor, Colour, Picture, Sheet, fitted, text_width};

// Sizes, in pixels.
const ROW: f32 = 26.0;
const BAR: f32 = 14.0;
const FIGURE: f32 = 12.0;
const GAP: f32 = 16.0;
const MAX_NAME: f32 = 170.0;
const VERDICT: f32 = 100.0;

pub(crate) fn draw(table: &Table, seed: u64) -> Picture {
    let mut sheet = Sheet::titled(table.title, &format!("seed {seed}"), "");
    sheet.remark(&table.remark, Colour::Quiet);
    let names = table.rows.iter().map(|row| text_width(&row.name, TEXT).min(MAX_NAME));
    let (left, right) = (MARGIN + names.fold(0.0, f32::max) + GAP, WIDTH - MARGIN - VERDICT);
    let panel = (right - left) / table.columns.len().max(1) as f32;
    let figures = table.rows.iter().flat_map(|row| &row.cells);
    let room = panel - GAP - figures.map(|it| text_width(&it.text, FIGURE)).fold(0.0, f32::max);

    let heading = sheet.y + 20.0;
    let top = heading + 14.0;
    let bottom = top + ROW * table.rows.len() as f32;
    let middle = |row: usize| top + ROW * (row as f32 + 0.5);
    sheet.text((right, heading), "verdict", TEXT, Colour::Text, Anchor::Start);
    for (at, row) in table.rows.iter().enumerate() {
        let (y, name) = (middle(at), fitted(&row.name, TEXT, MAX_NAME));
        let rule = y - ROW / 2.0;
        sheet.line(&[(MARGIN, rule), (WIDTH - MARGIN, rule)], Colour::Faint, 1.0);
        sheet.text((MARGIN, y), &name, TEXT, Colour::Text, Anchor::Start);
        let colour = match row.judgement.verdict {
            Some(Verdict::Pass) => Colour::Ok,
            Some(Verdict::Fail) => Colour::Violation,
            Some(Verdict::Inconclusive) => Colour::Doubt,
            None => Colour::Quiet,
        };
        sheet.text((right, y), &row.word, FIGURE, colour, Anchor::Start);
    }
    for (column, (title, unit)) in table.columns.iter().enumerate() {
        let (x, full) = (left + panel * column as f32, full_scale(table, *unit));
        sheet.text((x, heading), title, TEXT, Colour::Text, Anchor::Start);
        for (at, row) in table.rows.iter().enumerate() {
            let (cell, y) = (&row.cells[column], middle(at));
            let end = x + room * (cell.value.unwrap_or(0.0) / full) as f32;
            sheet.rect((x, y - BAR / 2.0), (end, y + BAR / 2.0), colour(*unit));
            let colour = if cell.value.is_some() { Colour::Text } else { Colour::Quiet };
            sheet.text((end + 5.0, y), &cell.text, FIGURE, colour, Anchor::Start);
        }
        sheet.line(&[(x, top), (x, bottom)], Colour::Quiet, 1.0);
    }
    sheet.y = bottom;
    sheet.finish()
}

/// The value of the longest bar that there is room for.
fn full_scale(table: &Table, unit: Unit) -> f64 {
    let cells = table.rows.iter().flat_map(|row| row.cells.iter().zip(&table.columns));
    let values = cells.filter(|(_, column)| column.1 == unit).filter_map(|(cell, _)| cell.value);
    values.fold(if unit == Unit::Percent { 100.0 } else { 1.0 }, f64::max)
}

fn colour(unit: Unit) -> Colour {
    match unit {
        Unit::Rate | Unit::Percent => Colour::Ok,
        Unit::Latency | Unit::Messages => Colour::Quiet,
        Unit::Doubt => Colour::Doubt,
        Unit::Syncs => Colour::Sync,
    }
}
