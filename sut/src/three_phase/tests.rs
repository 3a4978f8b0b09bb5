//! Tests that each three-phase commit keeps its own spelling of the shared messages and records.

use super::termination::Termination;
use super::{Coordinator, Participant, quorum, skeen};
use crate::machine::{Config, Machine};
use crate::simulation::Cluster;

/// The first prepare of a transfer is `prepare`, and a participant that replays `prepared` writes
/// the same in its checkpoint.
fn assert_spelling<T: Termination>(prepare: &str, prepared: &str) {
    let mut cluster = Cluster::new(Coordinator::<T>::new, Participant::<T>::new);
    cluster.transfer(1, 5);
    assert_eq!(serde_json::to_string(&cluster.outputs.in_flight[0].message).unwrap(), prepare);

    let mut participant = Participant::<T>::new(Config::default());
    participant.replay(serde_json::from_str(prepared).unwrap());
    assert!(serde_json::to_string(&participant.checkpoint()).unwrap().contains(prepared));
}

#[test]
fn each_protocol_keeps_its_json() {
    assert_spelling::<skeen::Doubt>(
        r#"{"kind":"prepare","txn":1,"changes":[{"account":1,"delta":-5}],"order":["c","p1","p2"],"mark":0}"#,
        r#"{"prepared":{"txn":1,"part":{"changes":[],"order":["c","p1"]}}}"#,
    );
    assert_spelling::<quorum::Doubt>(
        r#"{"kind":"prepare","txn":1,"changes":[{"account":1,"delta":-5}],"sites":["c","p1","p2"],"mark":0}"#,
        r#"{"prepared":{"txn":1,"changes":[],"sites":["c","p1"]}}"#,
    );
}
