//! The layout and meaning of a node's control file, compiled into both the crate and the shim.
//!
//! The file is an array of native 64-bit words with two slots. The writer fills the unused slot and
//! then increments the generation, so a reader never waits for a writer that was preempted.

use core::ffi::CStr;

/// The environment variable that holds the file's path.
pub const VARIABLE: &CStr = c"INDOUBT_CLOCK";

/// The word that the shim sets when it is loaded.
pub const LOADED: usize = 0;
/// The word that counts the shifts published.
pub const GENERATION: usize = 1;
pub const WORDS: usize = 8;

/// The first of the three words that hold a generation's shift, in the order of its fields.
pub const fn slot(generation: i64) -> usize {
    if generation % 2 == 0 { 2 } else { 5 }
}

/// How far a wall clock is from true time.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    /// A true time, counted from 1970.
    pub since_ns: i64,
    /// How far ahead the clock was then.
    pub offset_ns: i64,
    pub drift_percent: i64,
}

impl Shift {
    /// How far ahead the clock is at a true time.
    pub fn at(self, true_ns: i64) -> i64 {
        // In two parts, since 128-bit division would link the unwinder into the shim.
        let elapsed = true_ns.saturating_sub(self.since_ns);
        let drift = (elapsed / 100).saturating_mul(self.drift_percent);
        let rest = elapsed % 100 * self.drift_percent / 100;
        self.offset_ns.saturating_add(drift).saturating_add(rest)
    }
}
