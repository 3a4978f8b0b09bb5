//! The example that runs a sharded MongoDB cluster on the virtual network.

use crate::databases::passes_under_the_default_faults;
use crate::sandbox::Sandbox;

#[test]
#[ignore = "needs MongoDB and pymongo"]
fn mongodb_passes_under_the_default_faults() {
    passes_under_the_default_faults("@examples/mongodb", "20s", &[]);
}

#[test]
#[ignore = "needs MongoDB and pymongo"]
fn mongodb_with_local_read_concern_gives_a_fractured_read() {
    let sandbox = Sandbox::new();
    let system = "@examples/mongodb --set read_concern=local";
    let schedule = "@examples/mongodb/slow-commit.json";
    let ran = sandbox.run(&format!("run {system} --schedule {schedule} --out out"));
    ran.exits(1).says("fractured read");
    assert_eq!(sandbox.result()["properties"]["isolation"], "violated");
}

#[test]
#[ignore = "needs MongoDB and pymongo"]
fn mongodb_without_waiting_for_its_journal_loses_an_acknowledged_transfer() {
    let sandbox = Sandbox::new();
    let system = "@examples/mongodb --set w=1 --set j=false";
    let schedule = "@examples/mongodb/before-journal.json";
    sandbox.run(&format!("run {system} --schedule {schedule} --out out")).exits(1);
    assert!(sandbox.events("fault").iter().any(|fault| {
        fault["impact"]["lost"][0]["file"].as_str().is_some_and(|file| file.starts_with("journal/"))
    }));
    assert_eq!(sandbox.result()["properties"]["durability"], "violated");
    sandbox.tells(&["had synced nothing since getting commitTransaction", "lost power"]);
}
