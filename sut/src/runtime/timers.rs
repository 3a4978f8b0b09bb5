//! A machine's running timers, by name and by deadline.
//! Cancelled timers are removed, so an idle node does not wake.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

pub(super) struct Timers<T> {
    deadlines: BTreeMap<T, Instant>,
    queue: BTreeSet<(Instant, T)>,
}

impl<T: Clone + Ord> Timers<T> {
    pub fn new() -> Self {
        Self { deadlines: BTreeMap::new(), queue: BTreeSet::new() }
    }

    pub fn set(&mut self, timer: T, deadline: Instant) {
        self.cancel(&timer);
        self.deadlines.insert(timer.clone(), deadline);
        self.queue.insert((deadline, timer));
    }

    pub fn cancel(&mut self, timer: &T) {
        if let Some((timer, deadline)) = self.deadlines.remove_entry(timer) {
            self.queue.remove(&(deadline, timer));
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.queue.first().map(|&(deadline, _)| deadline)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<T> {
        if self.next_deadline()? > now {
            return None;
        }
        let (_, timer) = self.queue.pop_first()?;
        self.deadlines.remove(&timer);
        Some(timer)
    }
}
