//! A gate as Markdown, for a CI job's summary page. Text from elsewhere is escaped or set in an
//! indented block, which nothing inside it can close.

use indoubt_checkers::Findings;

use super::{Regression, Standing, Summary};
use crate::terminal::{printable, summary_with};
use crate::words::in_capitals;

/// What can begin markup in the middle of a line, on GitHub too.
const MARKUP: &str = "\\`*_[]<>|&~#$@:";
/// The bound on each of the three parts. GitHub drops a step's whole summary if it is over 1 MiB,
/// and a step may run several gates.
const MAX_PART_BYTES: usize = 20 << 10;

pub fn markdown(findings: &Findings, story: &[String], gate: &Summary) -> String {
    let (verdict, system) = (in_capitals(findings.verdict), escaped(&findings.system));
    let mut page = format!("## {verdict}: indoubt gate for {system}\n\n");
    // The reason is long, and is listed below.
    let mut brief = findings.clone();
    brief.reason.take_if(|_| !gate.missing.is_empty());
    page += &bounded(summary_with(&brief, story).lines().map(|line| format!("    {line}")));
    if !gate.missing.is_empty() {
        page += "\n| missing for a pass |\n| --- |\n";
        page += &bounded(gate.missing.iter().map(|missing| format!("| {} |", escaped(missing))));
    }
    page + &regressions(&gate.regressions)
}

/// Those that passed come last, and so are the first to be left out.
fn regressions(rows: &[Regression]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|row| (row.status != Standing::Failed, row.status == Standing::Passed));
    let lines = rows.iter().map(|row| {
        format!("| {} | {} | {} |", escaped(&row.file), row.status, escaped(&row.detail))
    });
    format!("\n| regression | result | detail |\n| --- | --- | --- |\n{}", bounded(lines))
}

/// The lines that fit, and a count of the rest.
fn bounded(lines: impl Iterator<Item = String>) -> String {
    let (mut text, mut left_out) = (String::new(), 0);
    for line in lines {
        if text.len() + line.len() < MAX_PART_BYTES {
            text.extend([&line, "\n"]);
        } else {
            left_out += 1;
        }
    }
    if left_out > 0 {
        text += &format!("\nLines left out for length: {left_out}. See `result.json`.\n");
    }
    text
}

pub(crate) fn escaped(text: &str) -> String {
    let escape = |c| MARKUP.contains(c).then_some('\\').into_iter().chain([c]);
    printable(text).chars().flat_map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_table_is_cut_to_size_and_keeps_its_failure() {
        let mut rows = vec![Regression::new("good.json", Standing::Passed, "x".repeat(200)); 9000];
        rows.push(Regression::new("bad.json", Standing::Failed, String::new()));
        let table = regressions(&rows);
        assert!(table.len() < MAX_PART_BYTES + 200 && table.contains("| bad.json | failed |"));
        let shown = table.matches("good.json").count();
        assert!(table.contains(&format!("left out for length: {}.", 9000 - shown)), "{table}");
    }
}
