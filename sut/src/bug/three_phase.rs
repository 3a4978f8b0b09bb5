//! The bugs of `3pc`.

use super::Row;

pub const BUGS: &[Row] = &[];
