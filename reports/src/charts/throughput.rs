//! The chart of how many operations ended over time, by outcome, with the number of transactions
//! in doubt under it.

use indoubt_checkers::{Event, Findings, Micros};

use super::axis::{Axis, round_above};
use super::caption::Key;
use super::doubt::Doubt;
use super::plot::Plot;
use super::thinning::{Bucket, Buckets};
use super::timeline::Timeline;
use crate::call::Outcome;
use crate::picture::{Colour, Picture, Sheet};
use crate::time::duration;

/// The most intervals. With fewer, an operation could be drawn well before the fault that ended it.
const MAX_INTERVALS: u64 = 160;
/// A slow run's rates are given for a longer time, so that they are whole numbers.
const PERIODS: [(&str, f64); 3] = [("second", 1e6), ("minute", 6e7), ("hour", 3.6e9)];
/// An axis holds whole numbers, so rates are multiplied by this to keep two decimals.
const RATE_SCALE: i128 = 100;

/// How many operations had each outcome.
type Counts = [u64; 3];

impl Bucket for Counts {
    fn merge(self, later: Self) -> Self {
        std::array::from_fn(|outcome| self[outcome] + later[outcome])
    }
}

#[derive(Debug, Default)]
pub(super) struct Throughput {
    ended: Buckets<Counts>,
    counts: Counts,
    doubt: Doubt,
}

impl Throughput {
    pub fn observe(&mut self, event: &Event) {
        self.doubt.observe(event);
        if let Some((outcome, _)) = Outcome::of(&event.what) {
            let one = Outcome::ALL.map(|other| u64::from(other == outcome));
            self.ended.add(event.t, one);
            self.counts = self.counts.merge(one);
        }
    }

    pub fn draw(&self, timeline: &Timeline, findings: &Findings) -> Picture {
        let width = round_above(timeline.end.div_ceil(MAX_INTERVALS).into()) as Micros;
        let rates = self.rates(width, timeline.end);
        let peak = rates.iter().flat_map(|rate| rate.1).fold(0.0, f64::max);
        let fitting = PERIODS.into_iter().find(|period| peak == 0.0 || peak * period.1 >= 3.0);
        let (name, period) = fitting.unwrap_or(PERIODS[2]);
        let title = format!("operations per {name}");
        let mut axis = Axis::linear(&title, 0, (peak * period).ceil() as i128, 6);
        axis.high *= RATE_SCALE;
        axis.ticks.iter_mut().for_each(|tick| tick.0 *= RATE_SCALE);

        let mut sheet = Sheet::new("Throughput by outcome", findings);
        let mut remark = format!("Operations that ended, averaged over each {}.", duration(width));
        let mut legend = Outcome::legend(self.counts);
        let doubt_axis = self.doubt.axis(timeline.end);
        if doubt_axis.is_some() {
            remark += " In doubt: a node has printed its yes vote, and no decision yet.";
            legend.push((Key::Patch(Colour::DoubtShade), "in doubt".into()));
        }
        sheet.remark(&remark, Colour::Quiet);
        let axes: Vec<_> = [&axis].into_iter().chain(&doubt_axis).collect();
        let mut plot = Plot::new(sheet, legend, timeline, "time", &axes);
        plot.panel(&axis, 230.0);
        for outcome in Outcome::ALL.into_iter().filter(|&kind| self.counts[kind as usize] > 0) {
            let series = rates.iter().map(|(t, rates)| (*t, rates[outcome as usize] * period));
            let place = |(t, rate)| plot.at(&axis, t, (rate * RATE_SCALE as f64) as i128);
            let line: Vec<_> = series.clone().map(place).collect();
            let dots = series.filter(|point| point.1 > 0.0).map(place).collect();
            plot.sheet.line(&line, outcome.look().1, 1.2);
            plot.sheet.dots(dots, outcome.look(), 3.2);
        }
        if let Some(axis) = &doubt_axis {
            self.doubt.draw(&mut plot, axis, timeline.end);
        }
        plot.finish()
    }

    /// The middle of each interval, and its operations per microsecond. The last one takes in
    /// what is left of the run, since a very short one would have an erratic rate.
    fn rates(&self, width: Micros, end: Micros) -> Vec<(Micros, [f64; 3])> {
        let counts = self.ended.regrouped(width);
        let intervals = (end / width).max(1);
        let rate = |index: u64| {
            let start = index * width;
            let (length, buckets) =
                if index + 1 == intervals { (end - start, 2) } else { (width, 1) };
            let within = counts.iter().copied().skip(index as usize).take(buckets);
            let sum = within.fold(Counts::default(), Counts::merge);
            (start + length / 2, sum.map(|count| count as f64 / length.max(1) as f64))
        };
        (0..intervals).map(rate).collect()
    }
}
