//! Keeps the events of a trial that a hunt learns from.

use std::collections::VecDeque;

use indoubt_checkers::{Entry, Event, Header, Name, Phase, Tie, Ties, What};

/// Messages and syncs are kept only up to this many events, as some systems flood.
const MOST_TRAFFIC: usize = 1500;
/// How many events are kept from before the first fault, to learn the system's ids from.
const MOST_CALM: usize = 1000;

/// What a hunt knows of a message beside its event. For any other event it is empty.
#[derive(Clone, Default)]
pub struct Detail {
    pub tie: Tie,
    /// The plainer kind that triggers match it by too.
    pub refines: Option<Name>,
}

pub struct Hunted {
    header: Header,
    calm: VecDeque<Entry>,
    under_faults: Vec<Entry>,
}

impl Hunted {
    pub fn new(header: &Header) -> Self {
        Self { header: header.clone(), calm: VecDeque::new(), under_faults: Vec::new() }
    }

    pub fn keep(&mut self, entry: &Entry, phase: Option<Phase>) {
        let is_traffic = matches!(entry.event.what, What::Message(_) | What::Sync { .. });
        match phase {
            None | Some(Phase::Calm) => {
                self.calm.push_back(entry.clone());
                self.calm.drain(..self.calm.len().saturating_sub(MOST_CALM));
            }
            Some(Phase::Faults) if !is_traffic || self.under_faults.len() < MOST_TRAFFIC => {
                self.under_faults.push(entry.clone());
            }
            _ => {}
        }
    }

    /// The events of the last phase of faults, and the detail of each.
    pub fn take(&mut self) -> (Vec<Event>, Vec<Detail>) {
        let entries = std::mem::take(&mut self.under_faults);
        let ties = Ties::new(&self.header, &self.calm.iter().chain(&entries).collect::<Vec<_>>());
        let detailed = entries.into_iter().zip(self.calm.len()..).map(|(entry, place)| {
            let refines = entry.envelope().and_then(|envelope| envelope.refines.clone());
            (entry.event, Detail { tie: ties.of(place).cloned().unwrap_or_default(), refines })
        });
        detailed.unzip()
    }
}
