//! Statements that look like the end of a transaction, and are not.

use super::{mysql, postgres};

#[test]
fn a_rollback_to_a_savepoint_is_known_in_every_spelling() {
    for (sql, shows) in [
        ("rollback work to savepoint s", "ROLLBACK TO"),
        ("ROLLBACK TRANSACTION TO s", "ROLLBACK TO"),
        ("rollback work and chain", "ROLLBACK"),
    ] {
        assert_eq!(postgres::kind_of(sql), shows, "{sql}");
    }
}

#[test]
fn the_body_of_a_new_routine_does_not_name_the_request() {
    assert_eq!(postgres::kind_of("create function f() begin atomic select 1; end"), "CREATE");
    assert_eq!(mysql::kind_of("create procedure p() begin do 1; xa commit 't-41'; end"), "CREATE");
    assert_eq!(postgres::kind_of("begin; create table t (a int); end"), "END");
}

#[test]
fn the_end_of_a_block_is_no_commit_in_mysql() {
    assert_eq!(mysql::kind_of("begin not atomic do 1; end"), "BEGIN");
    assert_eq!(mysql::kind_of("if a then do 1; update t set a = 1; end if"), "UPDATE");
}
