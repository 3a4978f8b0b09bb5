//! The background of every chart of time: the phases of the run, and when each node was under a
//! fault. The closing crash is drawn as a phase, not as a fault.

use std::collections::BTreeMap;

use indoubt_checkers::{Event, Micros, Name, Phase, What};

/// The most lanes. Any further nodes share an extra one.
const MAX_LANES: usize = 40;
/// The most faults whose end is awaited. Beyond it, the oldest count as instants.
const MAX_OPEN: usize = 1024;
const MAX_PHASES: usize = 256;
/// The most spans in one lane, and in all lanes together. Beyond either, the narrowest
/// gaps are closed.
const MAX_SPANS: usize = 256;
const MAX_SHARED_SPANS: usize = 2560;

/// A time under faults. It has no length where no end was recorded.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Span {
    pub start: Micros,
    pub end: Micros,
    /// The fault's name, unless the span joins several.
    pub fault: Option<Name>,
}

#[derive(Debug, Default)]
pub(crate) struct Timeline {
    pub end: Micros,
    pub phases: Vec<(Micros, Phase)>,
    /// Disjoint spans in order of time, by node or, for a fault without nodes, by its name.
    pub lanes: BTreeMap<Name, Vec<Span>>,
    open: BTreeMap<u32, (Micros, Name, Vec<Name>)>,
    closing: bool,
}

impl Timeline {
    pub fn observe(&mut self, event: &Event) {
        self.end = self.end.max(event.t);
        match &event.what {
            What::Phase { phase } => {
                self.closing = *phase == Phase::ClosingCrash;
                if self.phases.len() < MAX_PHASES {
                    self.phases.push((self.end, *phase));
                }
            }
            What::Fault { id, fault, nodes, .. } if !self.closing => {
                let lanes = if nodes.is_empty() { vec![fault.clone()] } else { nodes.clone() };
                self.add_span(self.end, fault, &lanes);
                self.open.insert(*id, (self.end, fault.clone(), lanes));
                if self.open.len() > MAX_OPEN {
                    self.open.pop_first();
                }
            }
            What::Heal { id } => {
                if let Some((start, fault, lanes)) = self.open.remove(id) {
                    self.add_span(start, &fault, &lanes);
                }
            }
            _ => {}
        }
    }

    /// Adds a span that ends at the present.
    fn add_span(&mut self, start: Micros, fault: &Name, lanes: &[Name]) {
        for name in lanes {
            let has_room = self.lanes.len() < MAX_LANES || self.lanes.contains_key(name);
            let name = if has_room { name.clone() } else { "(others)".into() };
            let most = MAX_SPANS.min(MAX_SHARED_SPANS / self.lanes.len().max(1));
            let lane = self.lanes.entry(name).or_default();
            append(lane, Span { start, end: self.end, fault: Some(fault.clone()) }, 0);
            let mut gap = self.end / (4 * MAX_SPANS as u64);
            while lane.len() > most {
                *lane = joined(std::mem::take(lane), gap);
                gap += gap / 4 + 1;
            }
        }
    }
}

/// The spans as disjoint ones, with every gap up to `gap` closed.
pub(crate) fn joined(mut spans: Vec<Span>, gap: Micros) -> Vec<Span> {
    spans.sort_by_key(|span| span.end);
    let mut lane = Vec::new();
    spans.into_iter().for_each(|span| append(&mut lane, span, gap));
    lane
}

/// Adds a span that ends no sooner than any other, absorbing those that it comes near.
fn append(lane: &mut Vec<Span>, mut span: Span, gap: Micros) {
    while let Some(last) = lane.pop_if(|last| span.start.saturating_sub(last.end) <= gap) {
        span.start = span.start.min(last.start);
        span.fault.take_if(|fault| last.fault.as_ref() != Some(fault));
    }
    lane.push(span);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_node_has_a_lane_a_fault_without_nodes_has_its_own_and_the_closing_crash_has_none() {
        let fault = |id, fault: &str, nodes: &[&str]| What::Fault {
            id,
            fault: fault.into(),
            nodes: nodes.iter().map(Name::new).collect(),
            detail: String::new(),
        };
        let mut timeline = Timeline::default();
        for (t, what) in [
            (10, fault(1, "kill", &["c", "p1"])),
            (20, fault(2, "pause", &["p1"])),
            (30, What::Heal { id: 1 }),
            (40, What::Heal { id: 2 }),
            (50, fault(3, "partition", &[])),
            (60, What::Phase { phase: Phase::ClosingCrash }),
            (70, fault(4, "kill", &["c"])),
            (80, What::Heal { id: 4 }),
        ] {
            timeline.observe(&Event { t, what });
        }
        let span =
            |start, end, fault: Option<&str>| [Span { start, end, fault: fault.map(Name::new) }];
        assert_eq!(timeline.lanes["c"], span(10, 30, Some("kill")));
        assert_eq!(timeline.lanes["p1"], span(10, 40, None));
        assert_eq!(timeline.lanes["partition"], span(50, 50, Some("partition")));
    }
}
