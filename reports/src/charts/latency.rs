//! The chart of each operation's latency, by outcome, at the time when it began.

use std::collections::HashMap;

use indoubt_checkers::{Event, Findings, Micros, Txn, What};

use super::axis::Axis;
use super::plot::Plot;
use super::thinning::{Scatter, extent};
use super::timeline::Timeline;
use crate::call::Outcome;
use crate::picture::{Colour, Picture, Sheet};
use crate::time::duration;
use crate::words::counted;

/// The most operations whose end is awaited.
const MAX_IN_FLIGHT: usize = 1 << 16;
/// The axis's steps for each factor of ten in latency.
const DECADE: i128 = 1000;
/// With more points than this, they are drawn small.
const MANY_POINTS: usize = 400;

#[derive(Debug, Default)]
pub(super) struct Latency {
    in_flight: HashMap<Txn, Micros>,
    scatter: Scatter<Outcome>,
    counts: [u64; 3],
    longest: Micros,
}

impl Latency {
    pub fn observe(&mut self, event: &Event) {
        if let What::Invoke { txn, .. } = event.what {
            if self.in_flight.len() < MAX_IN_FLIGHT {
                self.in_flight.insert(txn, event.t);
            }
        } else if let Some((outcome, reply)) = Outcome::of(&event.what)
            && let Some(invoked) = self.in_flight.remove(&reply.txn)
        {
            let latency = event.t.saturating_sub(invoked);
            self.longest = self.longest.max(latency);
            self.counts[outcome as usize] += 1;
            self.scatter.add(outcome, invoked, logarithm(latency));
        }
    }

    pub fn draw(&self, timeline: &Timeline, findings: &Findings) -> Picture {
        let samples = self.scatter.samples();
        let mut sheet = Sheet::new("Latency by outcome", findings);
        sheet.remark(&self.remark(samples.len() as u64), Colour::Quiet);
        let axis = decades(extent(samples.iter().map(|sample| sample.value)));
        let legend = Outcome::legend(self.counts);
        let mut plot = Plot::new(sheet, legend, timeline, "time of invocation", &[&axis]);
        plot.panel(&axis, 300.0);
        let radii = if samples.len() > MANY_POINTS { [1.6, 2.2, 3.4] } else { [3.2, 4.0, 4.5] };
        for (outcome, radius) in Outcome::ALL.into_iter().zip(radii) {
            let alike = samples.iter().filter(|sample| sample.kind == outcome);
            let at = alike.map(|sample| plot.at(&axis, sample.t, sample.value)).collect();
            plot.sheet.dots(at, outcome.look(), radius);
        }
        plot.finish()
    }

    fn remark(&self, drawn: u64) -> String {
        let ended = self.counts.iter().sum();
        let mut remark = match ended {
            0 => "No operation ended.".to_owned(),
            _ => format!(
                "{}, transfers and reads alike. The slowest took {}.",
                counted(ended, "operation"),
                duration(self.longest)
            ),
        };
        if !self.in_flight.is_empty() {
            remark += &format!(" Not drawn: {} that never ended.", self.in_flight.len());
        }
        if drawn < ended {
            remark += &format!(" Crowds are thinned to {drawn} points; outliers stay.");
        }
        remark
    }
}

fn logarithm(latency: Micros) -> i128 {
    ((latency.max(1) as f64).log10() * DECADE as f64) as i128
}

/// Whole decades around the values, with ticks between them if they are few.
fn decades((low, high): (i128, i128)) -> Axis {
    let (first, last) = (low / DECADE, high / DECADE + 1);
    let leads: &[u64] = if last - first <= 3 { &[1, 2, 5] } else { &[1] };
    let powers = (first..=last).filter_map(|decade| 10u64.checked_pow(decade as u32));
    let rounds = powers.flat_map(|power| leads.iter().filter_map(move |n| n.checked_mul(power)));
    let ticks = rounds.map(|round| (logarithm(round), duration(round)));
    Axis {
        title: "latency (log scale)".into(),
        low: first * DECADE,
        high: last * DECADE,
        ticks: ticks.filter(|tick| tick.0 <= last * DECADE).collect(),
    }
}
