//! Histories for the tests, written as the JSON lines that a run stores, and their reports.

use std::fs;
use std::path::Path;

use indoubt_checkers::{Checker, Findings, Reader};
use indoubt_reports::{Context, Report};
use serde_json::{Value, json};

/// Markup, quotes, an end of script, control characters and marks that reorder text.
pub const MARKUP: &str = "<script>\"x\"&'</script><img src=x>\u{1b}[2J\n\u{202e}\u{200f}";
pub const UNPRINTABLE: [char; 3] = ['\u{1b}', '\u{202e}', '\u{200f}'];

pub struct Sample {
    pub header: Value,
    pub events: Vec<Value>,
}

impl Sample {
    /// Accounts of 100 each: the even ones on `first`, and the odd ones on p2.
    pub fn new(first: &str, accounts: usize) -> Self {
        let accounts = (0..accounts)
            .map(|id| json!({"id": id, "node": ([first, "p2"][id % 2]), "balance": 100}));
        let nodes = [("c", "coordinator"), (first, "participant"), ("p2", "participant")];
        let header = json!({
            "format": 1, "system": "bank", "seed": 7,
            "nodes": nodes.map(|(name, role)| json!({"name": name, "role": role})),
            "accounts": accounts.collect::<Vec<_>>(),
        });
        Self { header, events: Vec::new() }
    }

    /// Transfer 1 commits. Transfer 2 commits on `node` alone, after a fault.
    pub fn split(node: &str, text: &str) -> Self {
        let mut sample = Self::new(node, 2);
        sample.header["vars"] = json!({text: text});
        sample.transfer(1_000, 1, 3);
        sample.add(2_000, json!({"type": "ok", "client": 0, "txn": 1}));
        sample.transfer(3_000, 2, 5);
        let commit = json!({
            "type": "message", "from": "c", "to": node, "kind": "commit", "txn": 2,
            "sent": 4_000, "text": text,
        });
        sample.add(5_000, commit);
        sample.add(6_000, json!({"type": "decide", "node": node, "txn": 2, "value": "commit"}));
        let kill =
            json!({"type": "fault", "id": 1, "fault": "kill", "nodes": ["c"], "detail": text});
        sample.add(7_000, kill);
        sample.add(8_000, json!({"type": "info", "client": 0, "txn": 2, "error": text}));
        sample.add(9_000, json!({"type": "decide", "node": "p2", "txn": 2, "value": "abort"}));
        sample.settle(json!({
            node: {"balances": {"0": 92}, "committed": [1, 2], "in_doubt": []},
            "p2": {"balances": {"1": 103}, "committed": [1], "in_doubt": []},
        }));
        sample
    }

    pub fn add(&mut self, t: u64, mut event: Value) {
        event["t"] = t.into();
        self.events.push(event);
    }

    /// Begins a transfer from account 0 to account 1.
    pub fn transfer(&mut self, t: u64, txn: u64, amount: i64) {
        let legs = json!([{"account": 0, "delta": -amount}, {"account": 1, "delta": amount}]);
        self.add(
            t,
            json!({"type": "invoke", "client": 0, "txn": txn, "f": "transfer", "legs": legs}),
        );
    }

    pub fn settle(&mut self, nodes: Value) {
        let t = self.events.last().map_or(0, |last| last["t"].as_u64().unwrap()) + 1_000;
        self.add(t, json!({"type": "settled", "nodes": nodes, "stable": true}));
    }

    pub fn judged(&self) -> (Report, Findings) {
        let lines = std::iter::once(&self.header).chain(&self.events);
        let text: String = lines.map(|line| format!("{line}\n")).collect();
        let mut reader = Reader::new(text.as_bytes()).unwrap();
        let header = reader.header().clone();
        let entries: Vec<_> = reader.entries().map(Result::unwrap).collect();
        let mut checker = Checker::new(&header);
        entries.iter().for_each(|entry| checker.observe_entry(entry));
        let findings = checker.finish();
        let mut report = Report::about(&header, &findings);
        entries.iter().for_each(|entry| report.observe_entry(entry));
        (report, findings)
    }

    /// Writes the report into `dir`, whose `logs` folder it reads, and returns the page.
    pub fn page_in(&self, dir: &Path) -> String {
        let (report, findings) = self.judged();
        let mut context = Context::default();
        context.logs = Some(dir.join("logs"));
        context.again = Some("indoubt replay out".into());
        written(&report, &findings, &context, dir)
    }

    pub fn page(&self) -> String {
        self.page_in(tempfile::tempdir().unwrap().path())
    }
}

pub fn written(report: &Report, findings: &Findings, context: &Context, dir: &Path) -> String {
    report.write(findings, context, dir).unwrap();
    fs::read_to_string(dir.join("report.html")).unwrap()
}

pub fn write_log(dir: &Path, file: &str, content: impl AsRef<[u8]>) {
    fs::create_dir_all(dir.join("logs")).unwrap();
    fs::write(dir.join("logs").join(file), content).unwrap();
}

/// The words between two landmarks of a page, without its tags.
pub fn words(page: &str, from: &str, to: &str) -> String {
    let part = page.split_once(from).unwrap().1.split_once(to).unwrap().0;
    let texts = part.split('<').filter_map(|tag| Some(tag.split_once('>')?.1));
    texts.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}
