//! Real tools, used as their manuals say. Each is sound without faults, and a hunt finds the limit
//! that its manual gives.

use serde_json::json;

use crate::sandbox::Sandbox;

/// A hunt stops at its first failure, so the budget only bounds a machine that is very busy.
const HUNT: &str = "--budget 5m --shrink 0s --seed 1 --out out";

fn passes_without_faults(example: &str) {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("run @examples/{example} --faults none --time 1s --out out")).exits(0);
    assert!(sandbox.result()["stats"]["committed"].as_u64() > Some(1));
}

fn between_commits(example: &str) -> String {
    format!("run @examples/{example} --schedule @examples/{example}/between-commits.json --out out")
}

#[test]
#[ignore = "needs PostgreSQL and psycopg2"]
fn postgres_fdw_passes_without_faults() {
    passes_without_faults("postgres-fdw");
}

#[test]
#[ignore = "needs PostgreSQL and psycopg2"]
fn postgres_fdw_applies_half_a_transfer_if_the_hub_dies_between_commits() {
    let sandbox = Sandbox::new();
    sandbox.run(&between_commits("postgres-fdw")).exits(1).says("transfer 1001");
    assert_eq!(sandbox.result()["properties"]["conservation"], "violated");
    sandbox.tells(&["sent COMMIT to shard", "hub was killed", "never sent COMMIT to shard"]);
}

#[test]
#[ignore = "needs PostgreSQL and psycopg2"]
fn a_hunt_finds_that_postgres_fdw_commits_in_turn() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("hunt @examples/postgres-fdw {HUNT}")).exits(1);
    let properties = &sandbox.result()["properties"];
    assert_eq!(properties["conservation"], "violated");
    assert_ne!(properties["clean-abort"], "violated", "the driver misreported");
}

#[test]
#[ignore = "needs PostgreSQL, psycopg2 and SQLAlchemy"]
fn sqlalchemy_passes_without_faults() {
    passes_without_faults("sqlalchemy");
}

#[test]
#[ignore = "needs PostgreSQL, psycopg2 and SQLAlchemy"]
fn sqlalchemy_leaves_one_branch_prepared_if_it_dies_between_commits() {
    let sandbox = Sandbox::new();
    sandbox.run(&between_commits("sqlalchemy")).exits(1);
    assert_eq!(sandbox.result()["properties"]["termination"], "violated");
    let settled = sandbox.events("settled").pop().unwrap();
    let mut doubts = ["p1", "p2"].map(|node| settled["nodes"][node]["in_doubt"].clone());
    doubts.sort_by_key(|txns| txns.as_array().map(Vec::len));
    assert_eq!(doubts, [json!([]), json!([1001])]);
    let killed = "client0, the application that coordinates, was killed";
    sandbox.tells(&["sent COMMIT PREPARED to p", killed, "never sent COMMIT PREPARED to p"]);
}

#[test]
#[ignore = "needs PostgreSQL, psycopg2 and SQLAlchemy"]
fn a_hunt_finds_that_sqlalchemy_does_not_see_a_commit_through() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("hunt @examples/sqlalchemy {HUNT}")).exits(1);
    let properties = &sandbox.result()["properties"];
    // A branch is stranded or, if a busy run gets there first, rolled back beside a committed one.
    assert!(properties["termination"] == "violated" || properties["conservation"] == "violated");
    assert_ne!(properties["clean-abort"], "violated", "the driver misreported");
}
