//! The bugs of `3pc`.

use super::{Bug, Row};

pub const BUGS: &[Row] = &[
    (
        Bug::SkipPrecommitRound,
        "skip-precommit-round",
        "agreement",
        &["kill"],
        "a new coordinator commits at once if anyone is committable",
    ),
    (
        Bug::AckTimeoutAborts,
        "ack-timeout-aborts",
        "agreement",
        &["kill"],
        "a missing precommit acknowledgement makes the coordinator abort",
    ),
    (
        Bug::CommittableCommitsAlone,
        "committable-commits-alone",
        "agreement",
        &["kill"],
        "a committable participant commits when the coordinator dies",
    ),
    (
        Bug::RecoveredCoordinatorAborts,
        "recovered-coordinator-aborts",
        "agreement",
        &["kill"],
        "a restarted coordinator aborts without asking",
    ),
];
