//! Chooses which messages and syncs enter the history: all of a short run and, of a long one,
//! those around each fault and around the first violation.

use std::collections::VecDeque;

use indoubt_checkers::Event;

/// How many are kept from the start of a run.
const OPENING: usize = 10_000;
/// How many are kept on each side of a moment of interest.
const AROUND: usize = 200;

pub struct Window {
    /// How many more go straight into the history.
    credit: usize,
    recent: VecDeque<Event>,
}

impl Window {
    pub fn new() -> Self {
        Self { credit: OPENING, recent: VecDeque::new() }
    }

    /// Gives the event back if it is to be written now.
    pub fn admit(&mut self, event: Event) -> Option<Event> {
        if self.credit > 0 {
            self.credit -= 1;
            return Some(event);
        }
        if self.recent.len() == AROUND {
            self.recent.pop_front();
        }
        self.recent.push_back(event);
        None
    }

    /// Marks a moment of interest, and gives the events that led up to it.
    pub fn open(&mut self) -> impl Iterator<Item = Event> {
        self.credit = self.credit.max(AROUND);
        self.recent.drain(..)
    }
}
