//! A campaign's distinct failures against time, as steps.
//! A line that is still climbing at its end says that more time would find more.

use indoubt_checkers::Micros;

use super::axis::Axis;
use super::plot::Plot;
use super::timeline::Timeline;
use crate::picture::{Colour, Glyph, Picture, Sheet};
use crate::time::rounded_duration;
use crate::words::counted;

/// In pixels.
const HEIGHT: f32 = 180.0;
/// A campaign that has only just begun still gets an axis in seconds.
const MIN_END: Micros = 4_000_000;

/// `found` is when each failure was first seen, and `end` is how long the search has lasted.
pub(crate) fn draw(name: &str, mut found: Vec<Micros>, end: Micros, sharded: bool) -> Picture {
    found.sort_unstable();
    let end = end.max(found.last().copied().unwrap_or(0));
    let mut sheet = Sheet::titled("Discoveries over time", name, "");
    let duration = |length: Micros| rounded_duration(length as f64 / 1e6);
    let each = if sharded { " for each shard" } else { "" };
    let remark = match found.last() {
        Some(&last) => format!(
            "{} in {}{each}. The newest was first seen after {}.",
            counted(found.len() as u64, "distinct failure"),
            duration(end),
            duration(last)
        ),
        None if end == 0 => "Nothing has run yet.".into(),
        None => format!("No failure in {}{each}.", duration(end)),
    };
    sheet.remark(&remark, Colour::Text);

    let mut timeline = Timeline::default();
    timeline.end = end.max(MIN_END);
    let axis = Axis::linear("distinct failures", 0, found.len() as i128, 5);
    let time_title = if sharded { "time in each shard" } else { "time" };
    let mut plot = Plot::new(sheet, Vec::new(), &timeline, time_title, &[&axis]);
    plot.panel(&axis, HEIGHT);
    let (mut line, mut dots) = (vec![plot.at(&axis, 0, 0)], Vec::new());
    for (before, &t) in (0..).zip(&found) {
        let top = plot.at(&axis, t, before + 1);
        line.extend([plot.at(&axis, t, before), top]);
        dots.push(top);
    }
    line.push(plot.at(&axis, end, found.len() as i128));
    let colour = if found.is_empty() { Colour::Ok } else { Colour::Violation };
    plot.sheet.line(&line, colour, 2.0);
    plot.sheet.dots(dots, (Glyph::Circle, colour), 3.5);
    plot.finish()
}
