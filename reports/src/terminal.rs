//! The short summary that ends a run, as plain text that reads the same in a terminal and a pipe.
//! Text from the system under test is escaped, so it cannot move the cursor or forge a line.

use indoubt_checkers::{Findings, Property, Stats, Status, Txn, Verdict, Violation};
use itertools::Itertools;

use crate::words::{in_capitals, promise_caveat, with_seed};

/// The most violations spelled out.
const MAX_VIOLATIONS: usize = 5;

/// The verdict, the first violations, the counts, the properties and the notes, where no report
/// is written. Every line ends with a newline.
pub fn summary(findings: &Findings) -> String {
    compose(findings, &[], ", which --json lists")
}

/// The same beside a report, with the story that [`Report::story`](crate::Report::story) gives.
pub fn summary_with(findings: &Findings, story: &[String]) -> String {
    compose(findings, story, " in the report")
}

/// `elsewhere` says where the violations that are left out can be found.
fn compose(findings: &Findings, story: &[String], elsewhere: &str) -> String {
    let mut lines = vec![headline(findings)];
    lines.extend(violations(&findings.violations, elsewhere));
    let told = without_repeats(story, &lines);
    if !told.is_empty() {
        lines.push(String::new());
    }
    lines.extend((1..).zip(told).map(|(number, text)| format!("  {number}. {text}")));
    lines.push(String::new());
    lines.extend(counts(&findings.stats));
    lines.extend(properties(findings));
    lines.extend(findings.notes.iter().map(|note| row("note", note)));
    lines.iter().map(|line| printable(line) + "\n").collect()
}

/// `text` with control characters, and those that reorder text, written as escapes like `\n`.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control()
            || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

fn headline(findings: &Findings) -> String {
    let verdict = in_capitals(findings.verdict);
    let line = format!("{verdict}  {}{}", findings.system, with_seed(findings));
    match findings.reason.as_ref().or(findings.extent.as_ref()) {
        Some(reason) => format!("{line}: {reason}"),
        None => line,
    }
}

/// The first violation of each property, since a second of the same property adds little.
fn violations(all: &[Violation], elsewhere: &str) -> Vec<String> {
    let firsts = all.iter().unique_by(|violation| violation.property).take(MAX_VIOLATIONS);
    let mut lines: Vec<_> = firsts.map(sentence).collect();
    if all.len() > lines.len() {
        lines.push(format!("  and {} more{elsewhere}", all.len() - lines.len()));
    }
    lines
}

/// The story without what the lines above it say: a whole sentence, or the parenthesis that follows
/// a transaction's number. Callers hand over a story as text, so texts are all there is to compare.
fn without_repeats(story: &[String], above: &[String]) -> Vec<String> {
    let above = above.concat().to_lowercase();
    let is_said = |text: &str| above.contains(&text.trim_end_matches('.').to_lowercase());
    let shortened = |text: &str| {
        let (start, rest) = text.split_once(" (")?;
        let (txn, (inside, end)) =
            (start.rsplit(' ').next()?.parse::<Txn>().ok()?, rest.split_once(')')?);
        is_said(&format!(" {txn} ({inside})")).then(|| format!("{start}{end}"))
    };
    let new = story.iter().filter(|text| !is_said(text));
    new.map(|text| shortened(text).unwrap_or_else(|| text.clone())).collect()
}

fn sentence(violation: &Violation) -> String {
    let caveat = promise_caveat(violation.outside_promise);
    format!("  {}: {}{caveat}", violation.property.name(), violation.message)
}

fn counts(stats: &Stats) -> [String; 3] {
    let Stats { committed, aborted, unknown, faults, seconds, .. } = stats;
    let transfers =
        format!("{committed} committed, {aborted} aborted, {unknown} unknown in {seconds:.1} s");
    let reads = match stats.bad_reads {
        0 => stats.reads.to_string(),
        bad => format!("{}, of which {bad} broke conservation", stats.reads),
    };
    let by_name = stats.faults_by_name.iter().map(|(name, n)| format!("{n} {name}")).join(", ");
    let faults =
        if by_name.is_empty() { faults.to_string() } else { format!("{faults} ({by_name})") };
    [row("transfers", &transfers), row("reads", &reads), row("faults", &faults)]
}

/// Those that were not checked come with their reasons, unless a failure has made that moot.
fn properties(findings: &Findings) -> Vec<String> {
    let with = |wanted| {
        let all = findings.properties.iter();
        all.filter(move |(_, status)| **status == wanted).map(|(property, _)| *property)
    };
    let names = |status| with(status).map(Property::name).join(", ");
    let mut rows = vec![("violated", names(Status::Violated)), ("held", names(Status::Held))];
    if findings.verdict == Verdict::Fail {
        rows.push(("not checked", names(Status::NotChecked)));
    } else {
        let why = |property| findings.why_unchecked(property);
        for reason in with(Status::NotChecked).map(why).unique() {
            let alike = with(Status::NotChecked).filter(|&property| why(property) == reason);
            let names = alike.map(Property::name).join(", ");
            rows.push(("not checked", format!("{names}: {reason}")));
        }
    }
    rows.iter().filter(|(_, text)| !text.is_empty()).map(|(label, text)| row(label, text)).collect()
}

pub(crate) fn row(label: &str, value: &str) -> String {
    format!("{label:<12} {value}")
}
