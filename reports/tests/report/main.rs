//! The page, the picture and the summary, as a caller gets them.
//! Findings are built from JSON, the form in which `result.json` stores them.

mod browser;
mod campaign;
mod chromium;
mod page;
mod sample;

use indoubt_checkers::{Event, Findings, Header, Node, Op, Reply, Role, What};
use indoubt_reports::{Context, Report, printable, summary, summary_with};
use serde_json::json;

use self::sample::{MARKUP, written};

fn failure(text: &str) -> Findings {
    let violation =
        json!({"property": "agreement", "txn": 41, "nodes": [text], "message": text, "t": 5});
    serde_json::from_value(json!({
        "format": 1, "system": text, "seed": 7, "verdict": "fail",
        "properties": {"agreement": "violated", "ledger": "not-checked", "recovery": "held"},
        "violations": [violation, violation],
        "stats": {
            "committed": 8, "reads": 2, "faults": 1, "faults_by_name": {text: 1}, "seconds": 1.5,
        },
        "notes": [text],
    }))
    .unwrap()
}

fn page(header: &Header, events: &[Event], findings: &Findings) -> String {
    let mut report = Report::about(header, findings);
    events.iter().for_each(|event| report.observe(event));
    written(&report, findings, &Context::default(), tempfile::tempdir().unwrap().path())
}

#[test]
fn summary_leads_with_the_verdict_and_the_violations() {
    let expected = "\
FAIL  x, seed 7
  agreement: x
  and 1 more in the report

transfers    8 committed, 0 aborted, 0 unknown in 1.5 s
reads        2
faults       1 (1 x)
violated     agreement
held         recovery
not checked  ledger
note         x
";
    assert_eq!(summary_with(&failure("x"), &[]), expected);
}

#[test]
fn summary_without_a_report_points_to_none() {
    let text = summary(&failure("x"));
    assert!(
        text.contains("  and 1 more, which --json lists\n") && !text.contains("report"),
        "{text}"
    );
}

#[test]
fn users_text_stays_text_in_a_terminal() {
    assert_eq!(printable("é\\ \u{1b}[2J\r\n\u{9b}"), r"é\ \u{1b}[2J\r\n\u{9b}");
    let text = summary(&failure(MARKUP));
    assert!(!text.contains(['\u{1b}', '\u{202e}']));
    assert_eq!(text.lines().count(), summary(&failure("x")).lines().count());
}

#[test]
fn users_text_stays_text_in_the_page() {
    let header = Header {
        system: MARKUP.into(),
        vars: [(MARKUP.into(), MARKUP.into())].into(),
        nodes: vec![Node { name: MARKUP.into(), role: Role::Other }],
        faults: vec![MARKUP.into()],
        ..Header::default()
    };
    let what = What::Fault { id: 1, fault: MARKUP.into(), nodes: vec![], detail: MARKUP.into() };
    let mut findings = failure(MARKUP);
    findings.reason = Some(MARKUP.into());
    let page = page(&header, &[Event { t: 1, what }], &findings);
    assert!(page.contains("&lt;script&gt;&quot;x&quot;&amp;"));
    assert_eq!(page.matches("<script").count(), 1);
    assert!(!page.contains(['\u{1b}', '\u{202e}']));
}

#[test]
fn empty_and_extreme_histories_are_still_drawn() {
    assert!(page(&Header::default(), &[], &failure("x")).contains("FAIL"));
    for end in [0, u64::MAX] {
        let events = [
            Event { t: 0, what: What::Invoke { client: 0, txn: 0, op: Op::Read } },
            Event { t: end, what: What::Ok(Reply::default()) },
        ];
        assert!(page(&Header::default(), &events, &failure("x")).contains("<svg"));
    }
}

#[test]
fn a_failed_write_names_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let report = Report::about(&Header::default(), &failure("x"));
    let written = report.write(&failure("x"), &Context::default(), &dir.path().join("gone"));
    assert!(written.unwrap_err().to_string().contains("gone/report.html"));
}
