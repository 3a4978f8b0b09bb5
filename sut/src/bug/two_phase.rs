//! The bugs of `2pc`.

use super::Row;

pub const BUGS: &[Row] = &[];
