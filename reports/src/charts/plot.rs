//! The frame of a chart of time: the phases, a lane of faults for each node, panels with the
//! faults shaded, and one time axis under them all.

use indoubt_checkers::{Micros, Phase};
use itertools::Itertools;

use super::axis::Axis;
use super::caption::{Key, MARGIN, TEXT, WIDTH};
use super::timeline::{Span, Timeline, joined};
use crate::picture::{Anchor, Colour, Picture, Point, Sheet, fitted, text_width};

// Sizes, in pixels.
const RIGHT: f32 = WIDTH - MARGIN - 12.0;
const SMALL: f32 = 11.0;
const TICK: f32 = 12.0;
const LANE: f32 = 18.0;
const MAX_NAME: f32 = 170.0;
/// A fault is drawn this wide however brief it was.
const MIN_SPAN: f32 = 2.0;
/// Between a panel's edges and the ends of its axis, so that marks at the ends are whole.
const INSET: f32 = 9.0;
/// With more phases than this, only the first of each kind is named.
const MAX_NAMED_PHASES: usize = 6;

pub(crate) struct Plot<'a> {
    pub sheet: Sheet,
    timeline: &'a Timeline,
    time: Axis,
    left: f32,
    /// The top and bottom of the latest panel.
    panel: (f32, f32),
}

impl<'a> Plot<'a> {
    /// Adds the legend, phases and lanes, leaving room on the left for the labels of `axes`.
    pub fn new(
        mut sheet: Sheet,
        mut legend: Vec<(Key, String)>,
        timeline: &'a Timeline,
        time_title: &str,
        axes: &[&Axis],
    ) -> Self {
        if !timeline.lanes.is_empty() {
            legend.push((Key::Patch(Colour::Fault), "fault".into()));
            legend.push((Key::Patch(Colour::FaultShade), "some fault is on".into()));
        }
        sheet.legend(&legend);
        let ticks = axes.iter().flat_map(|axis| &axis.ticks);
        let widths = (ticks.map(|tick| text_width(&tick.1, TICK) + 22.0))
            .chain(timeline.lanes.keys().map(|name| text_width(name, TICK).min(MAX_NAME)));
        let left = MARGIN + widths.fold(72.0, f32::max) + 8.0;
        let time = Axis::time(time_title, timeline.end);
        let mut plot = Self { sheet, timeline, time, left, panel: (0.0, 0.0) };
        plot.phases();
        // So that p2 comes before p10.
        let lanes = (timeline.lanes.iter())
            .sorted_by_key(|(name, _)| (name.trim_end_matches(char::is_numeric), name.len()));
        for (name, spans) in lanes {
            plot.lane(name, spans);
        }
        plot
    }

    /// Where a value lies in the latest panel, whose axis is `axis`.
    pub fn at(&self, axis: &Axis, t: Micros, value: i128) -> Point {
        let (top, bottom) = (self.panel.0 + INSET, self.panel.1 - INSET);
        (self.x(t), bottom - axis.share(value) * (bottom - top))
    }

    pub fn panel(&mut self, axis: &Axis, height: f32) {
        let top = self.sheet.y + 8.0;
        let bottom = top + height;
        (self.panel, self.sheet.y) = ((top, bottom), bottom + 2.0);
        for span in self.visible(self.timeline.lanes.values().flatten().cloned().collect()) {
            let (from, to) = self.extent(&span);
            self.sheet.rect((from, top), (to, bottom), Colour::FaultShade);
        }
        for (value, label) in &axis.ticks {
            let y = self.at(axis, 0, *value).1;
            self.sheet.line(&[(self.left, y), (RIGHT, y)], Colour::Faint, 1.0);
            self.sheet.text((self.left - 8.0, y), label, TICK, Colour::Quiet, Anchor::End);
        }
        for &(t, _) in self.timeline.phases.iter().filter(|(_, phase)| *phase != Phase::End) {
            self.sheet.line(&[(self.x(t), top), (self.x(t), bottom)], Colour::Faint, 1.0);
        }
        let axes = [(self.left, top), (self.left, bottom), (RIGHT, bottom)];
        self.sheet.line(&axes, Colour::Quiet, 1.0);
        let middle = (MARGIN + 6.0, top.midpoint(bottom));
        self.sheet.text(middle, &axis.title, TEXT, Colour::Text, Anchor::Upright);
    }

    pub fn finish(mut self) -> Picture {
        let y = self.panel.1;
        for (t, label) in &self.time.ticks {
            let x = self.x(*t as Micros);
            self.sheet.line(&[(x, y), (x, y + 4.0)], Colour::Quiet, 1.0);
            self.sheet.text((x, y + 14.0), label, TICK, Colour::Quiet, Anchor::Middle);
        }
        let middle = (self.left.midpoint(RIGHT), y + 35.0);
        self.sheet.text(middle, &self.time.title, TEXT, Colour::Text, Anchor::Middle);
        self.sheet.y = y + 42.0;
        self.sheet.finish()
    }

    fn x(&self, t: Micros) -> f32 {
        self.left + self.time.share(t.into()) * (RIGHT - self.left)
    }

    fn extent(&self, span: &Span) -> (f32, f32) {
        (self.x(span.start), self.x(span.end).max(self.x(span.start) + MIN_SPAN))
    }

    /// The spans, without the gaps that are under a pixel.
    fn visible(&self, spans: Vec<Span>) -> Vec<Span> {
        joined(spans, self.timeline.end / WIDTH as u64)
    }

    /// A bar for each phase. A phase may be brief, so its name stands above, joined by a line.
    fn phases(&mut self) {
        let phases = &self.timeline.phases;
        let ends = phases.iter().skip(1).map(|phase| phase.0).chain([self.timeline.end]);
        let top = self.sheet.y;
        let mut names: Vec<(&str, f32)> = Vec::new();
        for (&(start, phase), end) in phases.iter().zip(ends) {
            let name = match phase {
                Phase::Calm => "calm",
                Phase::Faults => "faults",
                Phase::Settle => "settle",
                Phase::ClosingCrash => "closing crash",
                Phase::End => continue,
            };
            let (from, to) = (self.x(start) + 1.0, self.x(end) - 1.0);
            self.sheet.rect((from, top + 22.0), (to.max(from + 1.0), top + 26.0), Colour::Quiet);
            if phases.len() <= MAX_NAMED_PHASES + 1 || names.iter().all(|named| named.0 != name) {
                names.push((name, from.midpoint(to)));
            }
        }
        if names.is_empty() {
            return;
        }
        let wanted: Vec<_> = names.iter().map(|&(name, x)| (x, text_width(name, TICK))).collect();
        for ((name, bar), x) in names.into_iter().zip(spread(&wanted, self.left, WIDTH - MARGIN)) {
            self.sheet.text((x, top + 6.0), name, TICK, Colour::Text, Anchor::Middle);
            self.sheet.line(&[(x, top + 14.0), (bar, top + 22.0)], Colour::Quiet, 1.0);
        }
        self.sheet.text((self.left - 8.0, top + 22.0), "phase", TICK, Colour::Quiet, Anchor::End);
        self.sheet.y += 32.0;
    }

    /// One node's faults, each named on or beside its bar where there is room.
    fn lane(&mut self, name: &str, spans: &[Span]) {
        let y = self.sheet.y + LANE / 2.0;
        self.sheet.y += LANE;
        let label = fitted(name, TICK, MAX_NAME);
        self.sheet.text((self.left - 8.0, y), &label, TICK, Colour::Text, Anchor::End);
        self.sheet.line(&[(self.left, y + 7.5), (RIGHT, y + 7.5)], Colour::Faint, 1.0);
        let spans = self.visible(spans.to_vec());
        let mut taken = self.left;
        for (index, span) in spans.iter().enumerate() {
            let (from, to) = self.extent(span);
            self.sheet.rect((from, y - 7.0), (to, y + 7.0), Colour::Fault);
            let next = spans.get(index + 1).map_or(WIDTH - MARGIN, |next| self.x(next.start));
            let fault = span.fault.as_deref().unwrap_or("several");
            let width = text_width(fault, SMALL);
            // A name beside its bar keeps well clear of the neighbouring one, so as not to mislead.
            let place = if width + 6.0 <= to - from {
                Some(((from + to - width) / 2.0, Colour::Paper))
            } else if to + width + 14.0 <= next {
                Some((to + 3.0, Colour::Fault))
            } else {
                (taken + width + 14.0 <= from).then_some((from - 3.0 - width, Colour::Fault))
            };
            taken = to;
            if let Some((x, colour)) = place {
                self.sheet.text((x, y), fault, SMALL, colour, Anchor::Start);
                taken = to.max(x + width);
            }
        }
    }
}

/// Moves labels, given in order as centre and width, apart and between the bounds.
fn spread(wanted: &[(f32, f32)], mut left: f32, mut right: f32) -> Vec<f32> {
    const GAP: f32 = 12.0;
    let mut centres = Vec::new();
    for &(preferred, width) in wanted {
        let centre = preferred.max(left + width / 2.0);
        left = centre + width / 2.0 + GAP;
        centres.push(centre);
    }
    for (centre, &(_, width)) in centres.iter_mut().zip(wanted).rev() {
        *centre = centre.min(right - width / 2.0);
        right = *centre - width / 2.0 - GAP;
    }
    centres
}
