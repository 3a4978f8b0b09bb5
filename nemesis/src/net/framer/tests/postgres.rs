//! What the recorded PostgreSQL conversations do not show.

use super::*;

fn packet(tag: u8, body: impl AsRef<[u8]>) -> Vec<u8> {
    let body = body.as_ref();
    [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn started() -> Tap {
    let mut tap = Tap::new(Framing::Postgres);
    assert_eq!(tap.say(0, b"\0\0\0\x09\0\x03\0\0\0"), "startup");
    assert_eq!(tap.say(1, [packet(b'R', [0; 4]), packet(b'Z', "I")].concat()), "startup ok");
    tap
}

pub fn kind_of(sql: &str) -> String {
    started().say(0, packet(b'Q', format!("{sql}\0")))
}

fn execute(sql: &str, end: u8) -> Vec<u8> {
    let parse = packet(b'P', format!("\0{sql}\0\0\0"));
    [parse, packet(b'B', [0; 8]), packet(b'E', [0; 5]), packet(end, "")].concat()
}

#[test]
fn a_query_is_named_by_its_main_statement_and_the_number_in_its_id() {
    for (sql, shows) in [
        ("-- x\n/* a /* b; */ commit; */ (SeLeCt 1)", "SELECT"),
        ("commit/**/prepared\n'tx41'", "COMMIT PREPARED #41"),
        ("PREPARE TRANSACTION $id$t-7$id$", "PREPARE TRANSACTION #7"),
        ("prepare transaction E'it\\'s-7'", "PREPARE TRANSACTION #7"),
        ("prepare transaction 'indoubt-41-bank2'", "PREPARE TRANSACTION"),
        ("prepare transaction '_sa_abcdef12abcdefab'", "PREPARE TRANSACTION"),
        ("prepare plan as select '41'", "PREPARE"),
        ("begin; set x = 1; select 1; update t set a = '41'", "UPDATE"),
        ("select 'a'';commit', \"b;commit\", '\\', ';commit', $1, a$b$", "SELECT"),
        ("rollback to savepoint s", "ROLLBACK TO"),
        ("start transaction isolation level repeatable read", "START TRANSACTION"),
        ("frobnicate_41", "statement"),
        ("", "statement"),
    ] {
        assert_eq!(kind_of(sql), shows, "{sql}");
    }
}

#[test]
fn a_refused_request_for_encryption_keeps_the_framing() {
    let mut tap = Tap::new(Framing::Postgres);
    assert_eq!(tap.say(0, b"\0\0\0\x08\x04\xd2\x16\x30"), "GSSENCRequest");
    assert_eq!(tap.say(1, b"N"), "GSSENCRequest refused");
    assert_eq!(tap.say(0, b"\0\0\0\x08\x04\xd2\x16\x2f"), "SSLRequest");
    assert_eq!(tap.say(1, b"N"), "SSLRequest refused");
    assert_eq!(tap.say(0, b"\0\0\0\x09\0\x03\0\x02\0"), "startup");
    assert_eq!(tap.say(1, packet(b'E', "SFATAL\0VFATAL\0\0")), "startup error");
}

#[test]
fn pipelined_requests_are_answered_in_turn_though_an_error_skips_some() {
    let mut tap = started();
    let requests = [execute("insert", b'H'), execute("delete", b'H'), execute("update", b'H')];
    assert_eq!(tap.say(0, requests.concat()), "INSERT, DELETE, UPDATE");
    assert_eq!(tap.say(0, [packet(b'S', ""), execute("commit", b'S')].concat()), "sync, COMMIT");
    let done = [packet(b'1', ""), packet(b'2', ""), packet(b'C', "OK\0")].concat();
    assert_eq!(tap.say(1, &done), "INSERT ok");
    assert_eq!(tap.say(1, packet(b'E', "VERROR\0\0")), "DELETE error");
    assert_eq!(
        tap.say(1, [packet(b'Z', "I"), done, packet(b'Z', "I")].concat()),
        "sync ok, COMMIT ok"
    );
}

#[test]
fn a_slow_reply_flows_after_one_stall_and_is_named_at_its_end() {
    let mut tap = started();
    tap.say(0, packet(b'Q', "call p()\0"));
    assert_eq!(tap.say(1, packet(b'N', "Mone\0\0")), "");
    let stall = tap.framer.stalls_at(1).unwrap();
    tap.say(1, packet(b'N', "Mtwo\0\0"));
    assert_eq!(tap.framer.stalls_at(1), Some(stall));
    assert_eq!(tap.stall(1), "");
    tap.say(1, packet(b'N', "Mthree\0\0"));
    assert!(tap.holds_nothing());
    assert_eq!(tap.say(1, packet(b'Z', "I")), "CALL ok");
    assert_eq!(
        tap.say(1, [packet(b'A', "c\0"), packet(b'N', "\0")].concat()),
        "notification, notice"
    );
}

#[test]
fn a_huge_reply_is_not_held_in_memory() {
    let mut tap = started();
    tap.say(0, packet(b'Q', "select\0"));
    tap.say(1, packet(b'D', vec![0; LONGEST_MESSAGE + 1]));
    assert!(tap.holds_nothing());
    assert!(tap.framer.sides[1].pending.capacity() <= 4 * MAX_HELD_BYTES);
    assert_eq!(tap.say(1, packet(b'Z', "I")), "SELECT ok");
}

/// Packets whose bodies do not matter.
fn bare(tags: &str) -> Vec<u8> {
    tags.bytes().flat_map(|tag| packet(tag, "")).collect()
}

fn assert_replies_still_match(mut tap: Tap) {
    assert_eq!(tap.say(0, execute("delete", b'H')), "DELETE");
    assert_eq!(tap.say(1, bare("12C")), "DELETE ok");
    assert_eq!(tap.say(0, bare("S")), "sync");
    assert_eq!(tap.say(1, bare("Z")), "sync ok");
    assert!(tap.holds_nothing());
}

#[test]
fn no_answer_is_awaited_to_a_sync_during_copy() {
    let mut tap = started();
    assert_eq!(tap.say(0, [execute("copy", b'H'), bare("S")].concat()), "COPY, sync");
    assert_eq!(tap.say(1, bare("12G")), "COPY ready");
    assert_eq!(tap.say(0, bare("dSdcS")), "sync, COPY data");
    assert_eq!(tap.say(1, bare("CZ")), "COPY data ok");
    tap.say(0, packet(b'Q', "copy\0"));
    assert_eq!(tap.say(1, bare("G")), "COPY ready");
    assert_eq!(tap.say(0, bare("dSc")), "sync, COPY data");
    assert_eq!(tap.say(1, bare("CZ")), "COPY ok");
    assert_replies_still_match(tap);
}

#[test]
fn data_to_copy_may_be_sent_before_the_server_is_ready() {
    let mut tap = started();
    assert_eq!(tap.say(0, [packet(b'Q', "copy\0"), bare("dc")].concat()), "COPY, COPY data");
    assert_eq!(tap.say(1, bare("GCZ")), "COPY ready, COPY ok");
    tap.say(0, [execute("copy", b'H'), bare("SdcS")].concat());
    assert_eq!(tap.say(1, bare("12GCZ")), "COPY ready, sync ok");
    assert_replies_still_match(tap);
}

#[test]
fn a_request_that_the_server_skips_is_not_ok() {
    let mut tap = started();
    let vote = execute("prepare transaction 't-41'", b'S');
    tap.say(0, [execute("update", b'H'), packet(b'Q', "select\0"), vote].concat());
    assert_eq!(tap.say(1, bare("12EZ")), "UPDATE error, PREPARE TRANSACTION error #41");
    assert_replies_still_match(tap);
}

#[test]
fn a_request_that_fails_before_its_end_is_not_ok() {
    let mut tap = started();
    tap.say(0, execute("insert", b'E'));
    tap.stall(0);
    assert_eq!(tap.say(1, bare("12E")), "error");
    assert_eq!(tap.say(0, bare("S")), "INSERT");
    assert_eq!(tap.say(1, bare("Z")), "INSERT error");
    tap.say(0, execute("copy", b'S'));
    assert_eq!(tap.say(1, bare("12GE")), "COPY ready, error");
    assert_eq!(tap.say(0, bare("dcS")), "COPY data");
    assert_eq!(tap.say(1, bare("Z")), "COPY data error");
    assert_replies_still_match(tap);
}

#[test]
fn a_query_ends_the_steps_before_it() {
    let mut tap = started();
    let request = [execute("update", b'C'), packet(b'Q', "select\0")].concat();
    assert_eq!(tap.say(0, &request), "UPDATE");
    assert_eq!(tap.say(1, bare("12C3TCZ")), "UPDATE ok");
    tap.say(0, &request);
    assert_eq!(tap.say(1, bare("12C3EZ")), "UPDATE error");
    // After a step has failed, the query is skipped, and only a Sync brings ReadyForQuery.
    tap.say(0, &request);
    assert_eq!(tap.say(1, bare("1E")), "UPDATE error");
    tap.say(0, bare("S"));
    assert_eq!(tap.say(1, bare("Z")), "sync ok");
    assert_replies_still_match(tap);
}

#[test]
fn a_commit_after_a_rollback_to_a_savepoint_is_no_refusal() {
    for (last, shows) in [("COMMIT\0", "COMMIT ok"), ("ROLLBACK\0", "COMMIT error")] {
        let mut tap = started();
        tap.say(0, packet(b'Q', "rollback to s; commit\0"));
        let reply = [packet(b'C', "ROLLBACK\0"), packet(b'C', last), bare("Z")];
        assert_eq!(tap.say(1, reply.concat()), shows);
    }
}

#[test]
fn a_step_is_ok_only_if_the_failure_comes_after_it() {
    for (sql, tags, shows) in [
        ("begin;; commit; select", &["BEGIN", "COMMIT"][..], "COMMIT ok then error"),
        ("begin; commit; select", &["BEGIN"], "COMMIT error"),
        ("prepare transaction 'a'; select", &["ROLLBACK"], "PREPARE TRANSACTION error"),
        // The failure takes the update back.
        ("update t; select", &["UPDATE 1"], "UPDATE error"),
    ] {
        let mut tap = started();
        tap.say(0, packet(b'Q', format!("{sql}\0")));
        tags.iter().for_each(|tag| _ = tap.say(1, packet(b'C', format!("{tag}\0"))));
        assert_eq!((&*tap.say(1, bare("EZ")), tap.last.is_error), (shows, !shows.contains(" ok")));
    }
}

#[test]
fn a_long_text_is_cut_short_and_keeps_the_main_statement_and_the_error() {
    let mut tap = started();
    let sql = format!("insert '{}';\n  prepare\ttransaction 'a'\0", "é".repeat(5000));
    tap.say(0, packet(b'Q', sql));
    assert!(tap.text().len() < 620 && tap.text().ends_with("é…; prepare transaction 'a'"));
    tap.say(1, packet(b'D', b"\0\x01\0\0\0\x06\\x00FF").repeat(1000));
    tap.say(1, [packet(b'E', "C57014\0Mtoo slow\0\0"), bare("Z")].concat());
    assert!(tap.text().starts_with("(0x00ff) (0x00ff)"), "{}", tap.text());
    assert!(tap.text().len() < 620 && tap.text().ends_with("…; error 57014: too slow"));
}

#[test]
fn a_poolers_last_error_ends_its_reply() {
    let mut tap = started();
    tap.say(0, packet(b'Q', "commit\0"));
    assert_eq!(tap.say(1, packet(b'E', "SFATAL\0C08P01\0\0")), "COMMIT error");
    let mut tap = Tap::new(Framing::Postgres);
    tap.say(0, b"\0\0\0\x09\0\x03\0\0\0");
    assert_eq!(tap.say(1, packet(b'E', "SERROR\0C08P01\0\0")), "startup error");
}
