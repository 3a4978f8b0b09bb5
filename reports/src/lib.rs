//! Turns a history and its findings into an HTML page, PNGs and terminal text.
//! An `episode` is one transaction's part of a history, which `story` tells and `diagram` draws.
//! This crate neither judges a run, which the checkers do, nor prints, which the binary does.

#![forbid(unsafe_code)]

mod bank;
mod call;
pub mod campaign;
mod charts;
pub mod comparison;
mod context;
mod diagram;
mod episode;
mod files;
pub mod gate;
mod page;
mod picture;
mod report;
mod round;
mod story;
mod terminal;
mod time;
mod words;

pub use context::{Context, Hunt};
pub use files::Error;
pub use report::{FILES, Report};
pub use round::Round;
pub use terminal::{printable, summary, summary_with};
pub use words::case_size;
#[doc(hidden)]
pub use words::{counted, in_words};
