//! What the recorded MariaDB conversations do not show, such as features of MySQL alone.

use super::*;

const GREETING: &[u8] = b"\x0a8.4\0\x01\0\0\0salt5678\0\xff\xff\x21\x02\0\xff\xff";
const OK: &[u8] = b"\0\0\0\x02\0\0\0";
const DEPRECATE_EOF: u32 = 1 << 24;
const QUERY_ATTRIBUTES: u32 = 1 << 27;

fn packet(sequence: u8, body: impl AsRef<[u8]>) -> Vec<u8> {
    let body = body.as_ref();
    [&(body.len() as u32).to_le_bytes()[..3], &[sequence], body].concat()
}

fn greeted(capabilities: u32) -> Tap {
    let mut tap = Tap::new(Framing::Mysql);
    assert_eq!(tap.say(1, packet(0, GREETING)), "greeting");
    assert_eq!(tap.say(0, packet(1, (capabilities | 0x200).to_le_bytes())), "login");
    tap
}

fn logged_in(capabilities: u32) -> Tap {
    let mut tap = greeted(capabilities);
    assert_eq!(tap.say(1, packet(2, OK)), "login ok");
    tap
}

pub fn kind_of(sql: &str) -> String {
    logged_in(0).say(0, packet(0, format!("\x03{sql}")))
}

#[test]
fn xa_statements_are_named_with_the_number_in_their_global_id() {
    for (sql, shows) in [
        ("# x\n-- y\nxa /* /* */ commit \"t-41\", 'b2', 3 one phase", "XA COMMIT #41"),
        ("XA ROLLBACK 0x742d3431", "XA ROLLBACK #41"),
        ("xa prepare _binary'it\\'s-41'", "XA PREPARE #41"),
        ("xa end 't-41'; xa prepare 't-41'", "XA PREPARE #41"),
        ("xa commit x'9f3'", "XA COMMIT"),
        ("/*!40101 SET NAMES utf8 */", "SET"),
        ("select `a;commit`, 1--1", "SELECT"),
    ] {
        assert_eq!(kind_of(sql), shows, "{sql}");
    }
}

#[test]
fn a_statement_under_other_settings_has_its_own_name() {
    for (sql, shows) in [
        ("SET STATEMENT sql_mode='for 7', a=1 FOR XA COMMIT 't-41'", "XA COMMIT #41"),
        ("set statement a=1 for set statement b=2 for select 1 for update", "SELECT"),
        ("set password for u = 'x'", "SET"),
    ] {
        assert_eq!(kind_of(sql), shows, "{sql}");
    }
}

#[test]
fn an_xa_id_reads_the_same_in_every_spelling_and_in_every_listing() {
    let mut tap = logged_in(DEPRECATE_EOF);
    for id in ["'t\\0','b',7", "X'7400' , 0x62, 0x7", "_binary't\\0', b'1100010', 7"] {
        assert_eq!(tap.say(0, packet(0, format!("\x03XA COMMIT {id} ONE PHASE"))), "XA COMMIT");
        assert_eq!(tap.text(), "XA COMMIT 0x7400, 'b', 7 ONE PHASE");
        tap.say(1, packet(1, OK));
    }
    for data in ["t\0b", "0x740062", "X'7400',X'62',7"] {
        tap.say(0, packet(0, "\x03xa recover"));
        let row = [b"\x017\x012\x011", &[data.len() as u8][..], data.as_bytes()].concat();
        let columns = [packet(1, [4]), packet(2, "\x03def").repeat(4)].concat();
        tap.say(1, [columns, packet(6, row), packet(7, b"\xfe\0\0\x02\0\0\0")].concat());
        assert_eq!(tap.text(), "(0x7400, 'b', 7)");
    }
}

#[test]
fn a_step_is_ok_only_if_the_failure_comes_after_it() {
    let ok = packet(1, b"\0\0\0\x0a\0\0\0");
    let rows = [packet(1, [1]), packet(2, "\x03def"), packet(3, b"\xfe\0\0\x0a\0\0\0")].concat();
    for (sql, before_error, shows) in [
        ("do 1; xa prepare 'a'; do 2", ok.clone(), "XA PREPARE error"),
        ("select 1; commit; do 2", [&rows[..], &ok].concat(), "COMMIT ok then error"),
        ("call p(); commit", [&rows[..], &ok].concat(), "COMMIT error"),
        ("update t; update u", ok.clone(), "UPDATE error"),
    ] {
        let mut tap = logged_in(DEPRECATE_EOF);
        tap.say(0, packet(0, format!("\x03{sql}")));
        let reply = [before_error, packet(4, b"\xff\x01\0#HY000no")].concat();
        assert_eq!((&*tap.say(1, reply), tap.last.is_error), (shows, !shows.contains(" ok")));
    }
}

#[test]
fn a_query_is_found_behind_its_attributes() {
    let mut tap = logged_in(QUERY_ATTRIBUTES);
    assert_eq!(tap.say(0, packet(0, b"\x03\0\x01begin")), "BEGIN");
    // A string, a null and an integer.
    let query = b"\x03\x03\x01\x02\x01\xfe\0\x01a\xfe\0\x01b\x03\0\x01c\x02hiabcdupdate t";
    assert_eq!(tap.say(0, packet(0, query)), "UPDATE");
}

#[test]
fn logging_in_may_switch_methods_and_end_with_a_cached_password() {
    let mut tap = greeted(0);
    assert_eq!(tap.say(1, packet(2, b"\xfecaching_sha2_password\0salt")), "authentication");
    assert_eq!(tap.say(0, packet(3, b"")), "password");
    assert_eq!(tap.say(1, [packet(4, b"\x01\x03"), packet(5, OK)].concat()), "login ok");
}

#[test]
fn a_row_that_fills_a_packet_is_not_taken_for_the_end() {
    let mut tap = logged_in(DEPRECATE_EOF);
    tap.say(0, packet(0, "\x03select"));
    let row = [packet(3, vec![0xfe; 0xff_ffff]), packet(4, b"\xff")].concat();
    assert_eq!(tap.say(1, [packet(1, [1]), packet(2, "\x03def"), row].concat()), "");
    assert_eq!(tap.say(1, packet(5, b"\xfe\0\0\x02\0\0\0")), "SELECT ok");
    assert!(tap.holds_nothing());
}

#[test]
fn a_report_of_progress_is_no_error() {
    let mut tap = logged_in(0);
    tap.say(0, packet(0, "\x03alter table t force"));
    assert_eq!(tap.say(1, [packet(1, b"\xff\xff\xff\x01"), packet(2, OK)].concat()), "ALTER ok");
}

fn prepare(tap: &mut Tap, id: u32, sql: &str) {
    tap.say(0, packet(0, format!("\x16{sql}")));
    tap.say(1, packet(1, [&[0][..], &id.to_le_bytes(), &[0; 7]].concat()));
}

fn execute(id: u32, flags: u8) -> Vec<u8> {
    packet(0, [&[0x17][..], &id.to_le_bytes(), &[flags, 1, 0, 0, 0]].concat())
}

#[test]
fn a_cursor_inside_a_routine_does_not_end_the_reply() {
    let eof = |status| packet(3, [0xfe, 0, 0, status, 0]);
    let columns = |status| [packet(1, [1]), packet(2, "\x03def"), eof(status)].concat();
    let result = |status| [columns(status), packet(4, "\x012"), eof(status)].concat();
    let mut tap = logged_in(0);
    prepare(&mut tap, 1, "call p()");
    prepare(&mut tap, 2, "select f()");
    for request in [packet(0, "\x03call p()"), execute(1, 1)] {
        tap.say(0, request);
        assert_eq!(tap.say(1, result(0x4a)), "");
        assert_eq!(tap.say(1, packet(6, OK)), "CALL ok");
    }
    tap.say(0, execute(2, 0));
    assert_eq!(tap.say(1, result(0x42)), "SELECT ok");
    tap.say(0, execute(2, 1));
    assert_eq!(tap.say(1, columns(0x42)), "SELECT ok");
}

#[test]
fn statements_keep_their_names_however_often_a_pool_resets_the_connection() {
    let mut tap = logged_in(0);
    for id in 0..20_000 {
        prepare(&mut tap, id, "update t");
        assert_eq!(tap.say(0, [execute(id, 0), packet(0, "\x1f")].concat()), "UPDATE, reset");
        tap.say(1, packet(1, OK).repeat(2));
    }
}

#[test]
fn no_answer_is_awaited_to_a_replicas_acknowledgement() {
    let mut tap = logged_in(0);
    assert_eq!(tap.say(0, packet(0, "\x12")), "binlog dump");
    assert_eq!(tap.say(1, packet(1, b"\0\xef\x01event")), "binlog event");
    assert_eq!(tap.say(0, packet(0, b"\xefposition")), "binlog ack");
    assert_eq!(tap.say(1, packet(2, b"\xfe\0\0\x02\0")), "binlog dump ok");
    tap.say(0, packet(0, "\x0e"));
    assert_eq!(tap.say(1, packet(1, OK)), "ping ok");
}

#[test]
fn an_error_before_the_login_keeps_the_framing() {
    let mut tap = Tap::new(Framing::Mysql);
    tap.say(1, packet(0, GREETING));
    assert_eq!(tap.say(1, packet(1, b"\xff\x87\x04timeout")), "error");
}
