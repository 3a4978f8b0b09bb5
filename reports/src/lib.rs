//! Turns a history and its findings into an HTML page, a PNG and terminal text.
//! Nothing here judges a run or prints: the checkers do the one, the binary the other.

#![forbid(unsafe_code)]

mod chart;
mod faults;
mod latency;
mod page;
mod report;
mod terminal;

pub use report::{Error, Report};
pub use terminal::{printable, summary};
