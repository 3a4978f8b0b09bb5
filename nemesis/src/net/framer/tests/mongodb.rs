//! MongoDB, in constructed messages and in recordings.

use serde_json::{Value, json};

use super::labels::assert_has;
use super::*;

const CHECKSUM_PRESENT: u32 = 1;
const MORE_TO_COME: u32 = 2;

/// Puts a length that counts itself before these bytes.
fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32 + 4).to_le_bytes(), bytes].concat()
}

/// The fields come in the order of their names.
fn bson(value: &Value) -> Vec<u8> {
    let fields: Vec<(String, &Value)> = match value {
        Value::Array(items) => (0..).map(|index: u32| index.to_string()).zip(items).collect(),
        _ => value.as_object().unwrap().iter().map(|(name, it)| (name.clone(), it)).collect(),
    };
    let field = |(name, value): (String, &Value)| {
        let (kind, bytes) = match value {
            Value::String(it) => {
                (2, [&(it.len() as u32 + 1).to_le_bytes(), it.as_bytes(), &[0]].concat())
            }
            Value::Object(_) => (3, bson(value)),
            Value::Array(_) => (4, bson(value)),
            _ => (0x12, value.as_i64().unwrap().to_le_bytes().into()),
        };
        [&[kind], name.as_bytes(), &[0], &bytes].concat()
    };
    sized(&fields.into_iter().flat_map(field).chain([0]).collect::<Vec<_>>())
}

fn message(id: u32, answers: u32, opcode: u32, body: &[u8]) -> Vec<u8> {
    sized(&[[id, answers, opcode].map(u32::to_le_bytes).as_flattened(), body].concat())
}

fn body(flags: u32, document: &Value) -> Vec<u8> {
    [&flags.to_le_bytes()[..], &[0], &bson(document)].concat()
}

fn op_msg(id: u32, answers: u32, document: Value) -> Vec<u8> {
    message(id, answers, 2013, &body(0, &document))
}

fn compressed(compressor: u8, length: usize, bytes: &[u8]) -> Vec<u8> {
    let head = [2013, length as u32].map(u32::to_le_bytes);
    message(1, 0, 2012, &[head.as_flattened(), &[compressor], bytes].concat())
}

#[test]
fn a_reply_fails_by_ok_or_by_an_error_of_its_writes() {
    for (reply, label) in [
        (json!({"ok": 1, "writeErrors": []}), "update ok {"),
        (json!({"ok": 0}), "update error ! {"),
        (json!({"ok": 1, "writeErrors": [{"code": 11000}]}), "update error ! {"),
        (json!({"ok": 1, "writeConcernError": {"code": 64}}), "update error ! {"),
    ] {
        let mut tap = Tap::new(Framing::Mongodb);
        tap.labels(0, op_msg(1, 0, json!({"update": "accounts"})));
        assert_has(&tap.labels(1, op_msg(9, 1, reply)), &[label]);
    }
}

#[test]
fn each_reply_of_a_streaming_hello_answers_the_one_before() {
    let mut tap = Tap::new(Framing::Mongodb);
    tap.labels(0, op_msg(1, 0, json!({"hello": 1})));
    for (id, answers) in [(70, 1), (71, 70), (72, 71)] {
        let reply = message(id, answers, 2013, &body(MORE_TO_COME, &json!({"ok": 1})));
        assert_eq!(tap.labels(1, reply), [r#"hello ok {"ok":1}"#]);
    }
}

#[test]
fn a_sequence_may_precede_the_command_and_a_checksum_follow_it() {
    let documents = [bson(&json!({"a": 1})), bson(&json!({"a": 2}))].concat();
    let sequence = sized(&[b"documents\0", &documents[..]].concat());
    let command = bson(&json!({"insert": "legs"}));
    let body = [&CHECKSUM_PRESENT.to_le_bytes()[..], &[1], &sequence, &[0], &command, &[0; 4]];
    assert_eq!(
        Tap::new(Framing::Mongodb).labels(0, message(1, 0, 2013, &body.concat())),
        [r#"insert {"insert":"legs","documents":[{"a":1},{"a":2}]}"#]
    );
}

#[test]
fn snappy_is_read_and_zstd_is_left_raw() {
    let body = body(0, &json!({"commitTransaction": 1, "id": "tx-41"}));
    let snappy = snap::raw::Encoder::new().compress_vec(&body).unwrap();
    let mut tap = Tap::new(Framing::Mongodb);
    assert_eq!(tap.say(0, compressed(1, body.len(), &snappy)), "commitTransaction #41");
    assert_eq!(tap.say(0, compressed(1, body.len(), &snappy[..9])), "message");
    assert_eq!(tap.say(0, compressed(3, body.len(), b"zstd")), "(Compressed), burst");
    assert!(tap.holds_nothing());
}

#[test]
fn a_long_batch_of_the_oplog_shows_the_transaction_of_each_entry() {
    let entry = |number: u32| {
        let writes = vec![json!({"ns": "bank.accounts"}); 50];
        json!({"lsid": {"id": "ab", "uid": "cd"}, "o": writes, "txnNumber": number})
    };
    let batch = json!({"cursor": {"nextBatch": [{"op": "n"}, entry(5), entry(6)]}, "ok": 1});
    let labels = Tap::new(Framing::Mongodb).labels(1, op_msg(9, 1, batch));
    let entries = r#"[{"lsid":{"id":"ab"},"txnNumber":5},{"lsid":{"id":"ab"},"txnNumber":6}]"#;
    assert_eq!(labels, [format!(r#"reply {{"cursor":{{"nextBatch":{entries}}},"ok":1}}"#)]);
}

#[test]
fn a_deep_document_is_cut_short() {
    for name in ["a", "lsid"] {
        let wrap = |inner: Vec<u8>, _| sized(&[&[3], name.as_bytes(), &[0], &inner, &[0]].concat());
        let deep = [vec![0; 5], (0..5000).fold(sized(&[0]), wrap)].concat();
        let labels = Tap::new(Framing::Mongodb).labels(0, message(1, 0, 2013, &deep));
        assert_has(&labels, &[name, ":…}}}"]);
    }
}

#[test]
fn real_commands_show_their_transaction_first_and_no_gossip() {
    let labels = recorded::labels(Framing::Mongodb);
    let session = r#""lsid":{"id":""#;
    assert_has(&labels, &[r#"update {"update":"accounts","#, session, r#""},"txnNumber":"#, "-5"]);
    assert_has(&labels, &[r#"insert error ! {"writeErrors":[{"errmsg":"E11000"#]);
    assert_has(&labels, &[r#"find ok {"cursor":{"firstBatch":[{"lsid":{"id":""#, "txnNumber"]);
    for gossip in ["clusterTime", "signature", "operationTime", "PyMongo", "uid"] {
        assert!(labels.iter().all(|label| !label.contains(gossip)), "{gossip} in {labels:#?}");
    }
}
