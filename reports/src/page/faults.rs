//! The faults that took effect, for the page: the first ones in full, a count of the rest, and the
//! last one before the violation. The closing crash is not listed or counted.

use indoubt_checkers::{Event, Micros, Name, Phase, What};
use minijinja::{Value, context};
use serde::Serialize;

use super::template::clipped;
use crate::episode::{Action, Episode};

/// The most faults kept in full.
const MAX_LISTED: usize = 200;
/// The first screen has no room for every file that a crash touched.
const MAX_LAST_FAULT_CHARS: usize = 160;

#[derive(Debug, Serialize)]
pub(super) struct Fault {
    id: u32,
    name: Name,
    detail: String,
    start: Micros,
    lasted: Option<Micros>,
}

#[derive(Debug, Default)]
pub(super) struct Faults {
    pub listed: Vec<Fault>,
    pub unlisted: u64,
    /// When the explained violation showed.
    violated_at: Option<Micros>,
    /// The last fault before that, which need not be the cause.
    last: Option<Value>,
    closing: bool,
}

impl Faults {
    pub fn new(violated_at: Option<Micros>) -> Self {
        Self { violated_at, ..Self::default() }
    }

    pub fn observe(&mut self, &Event { t, ref what }: &Event) {
        match what {
            What::Phase { phase } => self.closing = *phase == Phase::ClosingCrash,
            What::Fault { id, fault, detail, .. } => {
                if Some(t) <= self.violated_at {
                    let name = if self.closing { "the closing crash" } else { fault };
                    self.last = Some(summary(t, name, detail));
                }
                if !self.closing && self.listed.len() < MAX_LISTED {
                    let (name, detail) = (fault.clone(), detail.clone());
                    self.listed.push(Fault { id: *id, name, detail, start: t, lasted: None });
                } else if !self.closing {
                    self.unlisted += 1;
                }
            }
            What::Heal { id } => {
                if let Some(fault) = self.listed.iter_mut().rfind(|fault| fault.id == *id) {
                    fault.lasted = Some(t.saturating_sub(fault.start));
                }
            }
            _ => {}
        }
    }

    /// Prefers a fault that touched the transaction to a later one elsewhere.
    pub fn before_violation(&self, episode: Option<&Episode>) -> Option<Value> {
        let steps = episode.iter().flat_map(|episode| &episode.steps);
        let mut faults = steps.filter(|step| Some(step.t) <= self.violated_at).filter_map(|step| {
            let Action::Fault { name, impact, .. } = &step.action else { return None };
            let detail = if step.detail.is_empty() { &impact.label } else { &step.detail };
            Some(summary(step.t, name, detail))
        });
        faults.next_back().or_else(|| self.last.clone())
    }
}

fn summary(t: Micros, name: &str, detail: &str) -> Value {
    context! { t, text => clipped(&format!("{name}: {detail}"), MAX_LAST_FAULT_CHARS) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_is_listed_with_its_own_end_and_the_closing_crash_is_not() {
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
        let lasted: Vec<_> = faults.listed.iter().map(|fault| fault.lasted).collect();
        assert_eq!(lasted, [Some(30), Some(10), None]);
    }
}
