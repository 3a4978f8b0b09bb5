//! The pictures of a whole run: totals, latency and throughput over time, and a cycle.

pub(crate) mod axis;
pub(crate) mod bars;
pub(crate) mod caption;
mod cycle;
pub(crate) mod discoveries;
mod doubt;
mod latency;
mod outcome;
pub(crate) mod plot;
#[cfg(test)]
mod tests;
pub(crate) mod thinning;
mod throughput;
pub(crate) mod timeline;

use indoubt_checkers::{Event, Findings, Header};

use self::cycle::Cycle;
use self::latency::Latency;
use self::throughput::Throughput;
use self::timeline::Timeline;
use crate::bank::total::Totals;
use crate::picture::Picture;

/// Gathers what the charts show, thinned as the history streams past.
#[derive(Debug)]
pub(crate) struct Charts {
    timeline: Timeline,
    totals: Totals,
    cycle: Cycle,
    latency: Latency,
    throughput: Throughput,
}

impl Charts {
    pub fn new(header: &Header, findings: &Findings) -> Self {
        Self {
            timeline: Timeline::default(),
            totals: Totals::new(header),
            cycle: Cycle::new(findings),
            latency: Latency::default(),
            throughput: Throughput::default(),
        }
    }

    pub fn observe(&mut self, event: &Event) {
        self.timeline.observe(event);
        self.totals.observe(event);
        self.cycle.observe(event);
        self.latency.observe(event);
        self.throughput.observe(event);
    }

    /// Each picture with its name: `total` and `cycle` if there is evidence for them, then
    /// `latency` and `throughput`.
    pub fn pictures(&self, header: &Header, findings: &Findings) -> Vec<(&'static str, Picture)> {
        let pictures = [
            ("total", self.totals.draw(&self.timeline, findings)),
            ("cycle", self.cycle.draw(header, findings)),
            ("latency", Some(self.latency.draw(&self.timeline, findings))),
            ("throughput", Some(self.throughput.draw(&self.timeline, findings))),
        ];
        pictures.into_iter().filter_map(|(name, picture)| Some((name, picture?))).collect()
    }
}
