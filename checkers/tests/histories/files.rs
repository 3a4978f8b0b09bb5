//! What the reader forgives, and what it refuses.

use indoubt_checkers::{Event, ReadError, Reader};

const HEADER: &str = r#"{"format":1,"accounts":[{"id":0,"node":"p1","balance":1}]}"#;
const INVOKE: &str = r#"{"t":1,"type":"invoke","client":0,"txn":1,"f":"read"}"#;
const REPLY: &str =
    r#"{"t":2,"type":"ok","client":0,"txn":1,"value":{"0":-1},"last":{"0":null},"error":"é"}"#;

pub fn read(bytes: impl AsRef<[u8]>) -> Result<(Vec<Event>, Option<String>), ReadError> {
    let mut reader = Reader::new(bytes.as_ref())?;
    Ok((reader.by_ref().collect::<Result<_, _>>()?, reader.warning()))
}

#[test]
fn untidy_file_reads_like_a_clean_one() {
    let shuffled = r#"{"f":"read","extra":[{}],"txn":1,"client":0,"type":"invoke","t":1}"#;
    let untidy = read(format!("\u{feff}{HEADER}\r\n\r\n  \r\n{shuffled}\r\n{REPLY}")).unwrap();
    assert_eq!(untidy, read(format!("{HEADER}\n{INVOKE}\n{REPLY}\n")).unwrap());
}

#[test]
fn line_cut_at_any_byte_is_forgiven_only_at_the_end() {
    for length in 1..REPLY.len() {
        let cut =
            [format!("{HEADER}\n{INVOKE}\n").as_bytes(), &REPLY.as_bytes()[..length]].concat();
        let (events, warning) = read(&cut).unwrap();
        assert_eq!(events.len(), 1);
        assert!(warning.unwrap().contains("line 3"));
        let error = read([&cut, &b"\n"[..], REPLY.as_bytes()].concat()).unwrap_err();
        assert!(matches!(error, ReadError::Damaged { line: 3, .. }), "{error}");
    }
}

#[test]
fn damage_is_an_error_with_its_place_and_cause() {
    let transfer = |legs| {
        format!(r#"{{"t":1,"type":"invoke","client":0,"txn":1,"f":"transfer","legs":[{legs}]}}"#)
    };
    for (lines, expected) in [
        (r#"{"t":x}"#.into(), "line 2, column 6: expected value"),
        (r#"{"t":1,"type":"start"}"#.into(), "line 2, column 1: missing field `node`"),
        (REPLY.into(), "never invoked"),
        (format!("{INVOKE}\n{INVOKE}"), "invoked twice"),
        (format!("{INVOKE}\n{REPLY}\n{REPLY}"), "second reply"),
        (transfer(r#"{"account":9,"delta":0}"#), "account 9"),
        (transfer(r#"{"account":0,"delta":3}"#), "sum to 3"),
    ] {
        let error = read(format!("{HEADER}\n{lines}")).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn file_must_open_with_a_header_of_a_known_format() {
    assert!(matches!(read("\n"), Err(ReadError::Empty)));
    assert!(matches!(read(INVOKE), Err(ReadError::Damaged { line: 1, .. })));
    assert!(matches!(
        read(r#"{"accounts":7,"format":2}"#),
        Err(ReadError::NewerFormat { found: 2 })
    ));
    assert!(read(HEADER).is_ok());
}
