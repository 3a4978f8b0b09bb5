//! `2pc` as real processes: its bugs, and its limits with no bug on.
