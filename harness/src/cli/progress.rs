//! All that the binary prints. Progress goes to standard error: one live line on a terminal,
//! and plain lines in a pipe.

use std::cell::Cell;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use indoubt_reports::printable;

/// The time between plain lines.
const LINE_GAP: Duration = Duration::from_secs(2);
const SELDOM_LINE_GAP: Duration = Duration::from_secs(60);

pub struct Progress {
    bar: ProgressBar,
    last_line: Cell<Instant>,
    line_gap: Duration,
}

impl Progress {
    /// Announces work that takes about `length`.
    pub fn new(title: &str, length: Duration) -> Self {
        remark(title);
        let style = ProgressStyle::with_template("{bar:16} {wide_msg}");
        let bar = ProgressBar::new(length.as_millis() as u64);
        bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar, last_line: Instant::now().into(), line_gap: LINE_GAP }
    }

    /// For work that takes hours.
    pub fn seldom(mut self) -> Self {
        self.line_gap = SELDOM_LINE_GAP;
        self
    }

    /// A line that stays.
    pub fn remark(&self, text: &str) {
        self.bar.suspend(|| remark(&printable(text)));
    }

    pub fn show(&self, done: Duration, status: String) {
        if !self.bar.is_hidden() {
            self.bar.set_position(done.as_millis() as u64);
            self.bar.set_message(printable(&status));
        } else if self.last_line.get().elapsed() >= self.line_gap {
            self.last_line.set(Instant::now());
            remark(&format!("  {status}"));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Prints to standard output. A reader that has gone away is no error: the exit status stands.
pub fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{}", text.trim_end());
}

pub fn remark(text: &str) {
    for line in text.lines() {
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }
}

pub fn complain(error: &anyhow::Error) {
    remark(&format!("error: {error:#}"));
}
