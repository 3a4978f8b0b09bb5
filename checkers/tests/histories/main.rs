//! Tests of the public interface, as one binary so that it links once.
//! Most come as a pair: a history that must be rejected, and the nearest that must be accepted.

mod bank;
mod entries;
mod extremes;
mod files;
mod isolation;
mod planted;
mod promises;
mod properties;
mod round_trip;
mod script;
mod seeded;
mod ties;
mod verdicts;
mod witnesses;
