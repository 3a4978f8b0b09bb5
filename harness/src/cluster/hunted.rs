//! Keeps the events of a trial that a hunt learns from.

use std::collections::VecDeque;

use indoubt_checkers::{Entry, Event, Header, Phase, Tie, Ties, What};

/// Messages and syncs are kept only up to this many events, as some systems flood.
const MOST_TRAFFIC: usize = 1500;
/// How many events are kept from before the first fault, to learn the system's ids from.
const MOST_CALM: usize = 1000;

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

    /// The events of the last phase of faults, and for each its tie. Only a message's says anything.
    pub fn take(&mut self) -> (Vec<Event>, Vec<Tie>) {
        let entries = std::mem::take(&mut self.under_faults);
        let all: Vec<_> = self.calm.iter().chain(&entries).collect();
        let ties = Ties::new(&self.header, &all);
        let ties = (self.calm.len()..all.len()).map(|at| ties.of(at).cloned().unwrap_or_default());
        let ties = ties.collect();
        (entries.into_iter().map(|entry| entry.event).collect(), ties)
    }
}
