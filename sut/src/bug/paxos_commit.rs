//! The bugs of `paxos-commit`.

use super::Row;

pub const BUGS: &[Row] = &[];
