//! The bugs of `paxos-commit`.

use super::{Bug, Row};

pub const BUGS: &[Row] = &[
    (
        Bug::AcceptNotForced,
        "accept-not-forced",
        "agreement",
        &["power"],
        "acceptors answer without syncing what they report",
    ),
    (
        Bug::LeaderIgnoresAccepted,
        "leader-ignores-accepted",
        "agreement",
        &["kill"],
        "a leader that takes over proposes no over an accepted yes",
    ),
];
