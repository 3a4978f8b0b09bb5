//! The faults that took effect: the first ones in full, for the page's table, and all of
//! them as stretches of time, for the picture. The closing crash is not among them.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Micros, Name, Phase, What};

/// The most faults kept in full.
const MAX_LISTED: usize = 200;
/// The most faults whose end is awaited. Beyond it, the oldest count as instants.
const MAX_OPEN: usize = 1024;
/// The most fault names that get a lane in the picture.
const MAX_LANES: usize = 16;
/// A gap below this fraction of the run so far is under a pixel, and is closed.
const GAP_DIVISOR: u64 = 2048;

#[derive(Debug)]
pub(crate) struct Fault {
    id: u32,
    pub name: Name,
    pub detail: String,
    pub start: Micros,
    pub end: Option<Micros>,
}

/// A stretch of time, from its start to its end. They are equal where no end was recorded.
pub(crate) type Span = (Micros, Micros);

#[derive(Debug, Default)]
pub(crate) struct Faults {
    pub listed: Vec<Fault>,
    pub unlisted: u64,
    /// When faults of each name were on: disjoint spans, in order of time.
    pub lanes: BTreeMap<Name, Vec<Span>>,
    open: BTreeMap<u32, (Name, Micros)>,
    closing: bool,
}

impl Faults {
    pub fn observe(&mut self, event: &Event) {
        let now = event.t;
        match &event.what {
            What::Phase { phase } => self.closing = *phase == Phase::ClosingCrash,
            What::Fault { id, fault, detail, .. } if !self.closing => {
                self.begin(Fault {
                    id: *id,
                    name: fault.clone(),
                    detail: detail.clone(),
                    start: now,
                    end: None,
                });
            }
            What::Heal { id } => self.heal(*id, now),
            _ => {}
        }
    }

    fn begin(&mut self, fault: Fault) {
        self.cover(&fault.name, (fault.start, fault.start));
        self.open.insert(fault.id, (fault.name.clone(), fault.start));
        if self.open.len() > MAX_OPEN {
            self.open.pop_first();
        }
        if self.listed.len() < MAX_LISTED {
            self.listed.push(fault);
        } else {
            self.unlisted += 1;
        }
    }

    fn heal(&mut self, id: u32, now: Micros) {
        let Some((name, start)) = self.open.remove(&id) else {
            return;
        };
        self.cover(&name, (start, now.max(start)));
        if let Some(fault) = self.listed.iter_mut().rfind(|fault| fault.id == id) {
            fault.end = Some(now);
        }
    }

    /// Adds a span that ends at the present, absorbing those that it touches.
    fn cover(&mut self, name: &Name, (mut start, end): Span) {
        if self.lanes.len() == MAX_LANES && !self.lanes.contains_key(name) {
            return;
        }
        let lane = self.lanes.entry(name.clone()).or_default();
        let gap = end / GAP_DIVISOR;
        while let Some(last) = lane.pop_if(|last| start.saturating_sub(last.1) <= gap) {
            start = start.min(last.0);
        }
        lane.push((start, end));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_faults_share_a_span_and_the_closing_crash_has_none() {
        let kill =
            |id| What::Fault { id, fault: "kill".into(), nodes: vec![], detail: String::new() };
        let mut faults = Faults::default();
        for (t, what) in [
            (10, kill(1)),
            (20, kill(2)),
            (30, What::Heal { id: 2 }),
            (40, What::Heal { id: 1 }),
            (50, kill(3)),
            (60, What::Phase { phase: Phase::ClosingCrash }),
            (70, kill(4)),
            (80, What::Heal { id: 4 }),
        ] {
            faults.observe(&Event { t, what });
        }
        assert_eq!(faults.lanes["kill"], [(10, 40), (50, 50)]);
        let ends: Vec<_> = faults.listed.iter().map(|fault| fault.end).collect();
        assert_eq!(ends, [Some(40), Some(30), None]);
    }
}
