//! What to try next. `guided` aims at the points that earlier trials showed, and `timer` does not.

mod aims;
mod coverage;
mod first_round;
mod follow_ups;
mod frontier;
mod guided;
mod mutate;
mod plan;
mod timer;
mod unused_faults;

use std::time::Duration;

use indoubt_reports::Round;

use super::TrialResult;
use crate::schedule::Schedule;
pub use coverage::Coverage;
pub use guided::Guided;
pub use plan::MOST_FAULTS;
pub use timer::Timer;
pub use unused_faults::UnusedFaults;

/// Decides which trial comes next.
pub trait Planner {
    /// `None` means nothing for now, until a trial under way has ended.
    fn next(&mut self, elapsed: Duration) -> Option<Schedule>;

    /// Learns how a schedule that it gave out went. `None` means that it was stopped early.
    fn on_result(&mut self, id: u64, trial: Option<&TrialResult>);

    fn coverage(&self) -> &Coverage;

    /// Only a strategy that aims has one.
    fn first_round(&self) -> Option<Round> {
        None
    }
}
