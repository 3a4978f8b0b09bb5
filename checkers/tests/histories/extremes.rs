//! Numbers and sizes far from those of a real run are judged rightly, or refused at a stated limit.

use std::io::{self, BufReader, Read};

use indoubt_checkers::*;

use crate::files::read;
use crate::script::{Script, balances, lists};

const HEADER: &str = "{\"format\":1}\n";

#[test]
fn scattered_transaction_numbers_are_told_apart() {
    // 3000 is at first too far from 1000 for a slot, and the numbers in sequence then pass it.
    let scattered = [3000, u64::MAX, 1, u64::MAX - 1, 1 << 32, (1 << 32) + 1, 1 << 63];
    let mut script = Script::new();
    for txn in scattered {
        script = script.invoke(txn, 0, 1, 1);
    }
    for txn in (1001..3000).chain(3001..3100) {
        script = script.transfer(txn, 0, 1, 1, What::Fail);
    }
    for txn in scattered {
        script = script.end(txn, What::Ok);
    }
    let all = scattered;
    script.clone().settle(lists([93, 107, 100], [&all, &all, &[]])).passes();
    for txn in scattered {
        let rest: Vec<Txn> = all.iter().copied().filter(|&other| other != txn).collect();
        let split = script.clone().settle(lists([93, 106, 100], [&all, &rest, &[]]));
        assert_eq!(split.findings().violations[0].txn, Some(txn));
        let notes = script.clone().invoke(txn, 0, 1, 1).findings().notes;
        assert!(notes[0].contains(&format!("{txn} is invoked twice")), "{notes:?}");
    }
}

#[test]
fn total_that_wraps_round_to_the_opening_one_is_wrong() {
    let wrapping = [i64::MAX, i64::MAX, 302];
    let findings = Script::new().read(1, &wrapping).settle(balances(&[100; 3])).findings();
    let message = &findings.violations[0].message;
    assert!(message.contains("a total of 18446744073709551916"), "{message}");
}

#[test]
fn any_of_many_nodes_may_be_caught_changing_its_decision() {
    let nodes: Vec<String> = (0..40).map(|number| format!("n{number}")).collect();
    let script = nodes
        .iter()
        .fold(Script::new(), |script, node| script.decide(node, 1000, Decision::Commit));
    for node in &nodes {
        let findings = script.clone().decide(node, 1000, Decision::Commit).findings();
        assert_eq!(findings.properties[&Property::Irrevocability], Status::Held, "{node}");
        let findings = script.clone().decide(node, 1000, Decision::Abort).findings();
        assert_eq!(findings.properties[&Property::Irrevocability], Status::Violated, "{node}");
    }
}

#[test]
fn nesting_is_refused_past_128_levels() {
    let nested = |lists: usize| {
        let (open, close) = ("[".repeat(lists), "]".repeat(lists));
        format!(r#"{{"x":{open}{close},"format":1,"t":1,"type":"note","text":"\"{open}["}}"#)
    };
    assert_eq!(read(format!("{}\n{0}", nested(127))).unwrap().0.len(), 1);
    let cause = "column 133: lists and objects nest more than 128 deep";
    for lists in [128, 1_000_000] {
        assert_eq!(read(nested(lists)).unwrap_err().to_string(), format!("line 1, {cause}"));
        let error = read(format!("{HEADER}{}", nested(lists))).unwrap_err();
        assert_eq!(error.to_string(), format!("line 2, {cause}"));
    }
}

#[test]
fn endless_line_is_refused_at_256_mib() {
    let input = HEADER.as_bytes().chain(io::repeat(b'x'));
    let error = Reader::new(BufReader::new(input)).unwrap().next().unwrap().unwrap_err();
    assert_eq!(error.to_string(), "line 2, column 1: the line is longer than 256 MiB");
}

#[test]
fn last_line_that_no_event_begins_like_is_damage() {
    for line in ["\"oops", "tru", "[1,"] {
        let error = read(format!("{HEADER}{line}")).unwrap_err();
        assert!(matches!(error, ReadError::Damaged { line: 2, .. }), "{error}");
    }
}
