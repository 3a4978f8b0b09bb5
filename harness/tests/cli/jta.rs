//! Stock Bitronix over PostgreSQL: it recovers from a crash, and has the faults that its README lists.

use crate::sandbox::Sandbox;

/// Plays one of the example's schedules, which must violate `property`.
fn violates(schedule: &str, property: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let options = format!("--schedule @examples/jta/{schedule}.json --set settle=3s --out out");
    sandbox.run(&format!("run @examples/jta {options}")).exits(1);
    assert_eq!(sandbox.result()["properties"][property], "violated");
    sandbox
}

#[test]
#[ignore = "needs PostgreSQL, a JDK and Bitronix"]
fn bitronix_finishes_a_commit_after_a_loss_of_power() {
    let sandbox = Sandbox::new();
    let options = "--schedule @examples/jta/new-journal.json --set sync_new_journal=true --out out";
    sandbox.run(&format!("run @examples/jta {options}")).exits(0);
    assert_eq!(sandbox.result()["properties"]["recovery"], "held");
    assert!(sandbox.read("out/logs/client0.log").contains("recovery committed 1 dangling"));
}

#[test]
#[ignore = "needs PostgreSQL, a JDK and Bitronix"]
fn bitronix_cannot_open_a_new_journal_after_a_loss_of_power() {
    let sandbox = violates("new-journal", "recovery");
    assert!(sandbox.read("out/logs/client0.log").contains("not of the same length"));
}

#[test]
#[ignore = "needs PostgreSQL, a JDK and Bitronix"]
fn bitronix_rolls_back_a_branch_that_its_recovery_failed_to_commit() {
    let sandbox = violates("recovery-commit-lost", "agreement");
    assert!(sandbox.read("out/logs/client0.log").contains("unable to commit in-doubt branch"));
    sandbox.tells(&[
        "was killed",
        "whose answer listed its id",
        "was reset",
        "sent ROLLBACK PREPARED",
    ]);
}

#[test]
#[ignore = "needs PostgreSQL, a JDK and Bitronix"]
fn bitronix_reports_a_rollback_if_the_reply_to_a_one_phase_commit_is_lost() {
    violates("one-phase-reply-lost", "clean-abort");
}
