//! Statements that look like the end of a transaction, and ids that look like its number.

use base64::prelude::{BASE64_STANDARD, Engine};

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

#[test]
fn a_binary_or_random_id_gives_no_number_and_neither_does_its_format() {
    let cases: [(&[u8], &str); 8] = [
        (b"transfer41", " #41"),
        (b"xaTxn:41", " #41"),
        (b"\0\xff\x9c", ""),
        (b"a\x017", ""),
        (b"~7^q", ""),
        (b"aZkQpLmXwYb7", ""),
        (b"kqzv7mobtrwa", ""),
        (b"no-digits", ""),
    ];
    for (id, number) in cases {
        let gid = format!("prepare transaction '7_{}_Yg=='", BASE64_STANDARD.encode(id));
        assert_eq!(postgres::kind_of(&gid), format!("PREPARE TRANSACTION{number}"), "{gid}");
        let hex: String = id.iter().map(|byte| format!("{byte:02X}")).collect();
        for xid in [format!("0x{hex},0x32,0x37"), format!("X'{hex}',X'',7")] {
            assert_eq!(
                mysql::kind_of(&format!("xa end {xid}")),
                format!("XA END{number}"),
                "{xid}"
            );
        }
    }
}
