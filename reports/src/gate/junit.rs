//! A gate as JUnit XML: a case for each property and regression, and one for the evidence, which
//! is what keeps an inconclusive gate from looking green.

use std::time::Duration;

use indoubt_checkers::{Findings, Property, Status, Verdict};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::{Regression, Standing, Summary};
use crate::terminal::{printable, summary_with};

/// The last part of its class name, its name, and how it ended.
type Case<'a> = (&'static str, &'a str, TestCaseStatus);

pub fn junit(findings: &Findings, story: &[String], gate: &Summary) -> String {
    let summary = summary_with(findings, story);
    let evidence = match findings.verdict {
        Verdict::Pass => TestCaseStatus::success(),
        Verdict::Fail => skipped("a failure ended the gate"),
        Verdict::Inconclusive => {
            let reason = findings.reason.as_deref().unwrap_or_default();
            error(&format!("inconclusive: {reason}"), &summary)
        }
    };
    let mut cases = vec![("gate", "evidence", evidence)];
    for (&property, &status) in &findings.properties {
        let status = of_property(property, status, findings, &summary);
        cases.push(("property", property.name(), status));
    }
    for regression in &gate.regressions {
        cases.push(("regression", &regression.file, of_regression(regression, &summary)));
    }
    render(&findings.system, gate.seconds, cases)
}

/// What stands in the file until the gate has a verdict.
pub fn unfinished_junit(system: &str) -> String {
    render(system, 0.0, vec![("gate", "evidence", error("the gate did not finish", ""))])
}

fn of_property(
    property: Property,
    status: Status,
    findings: &Findings,
    summary: &str,
) -> TestCaseStatus {
    match status {
        Status::Held => TestCaseStatus::success(),
        Status::NotChecked => {
            skipped(&format!("not checked: {}", findings.why_unchecked(property)))
        }
        Status::Violated => {
            let first = findings.violations.iter().find(|violation| violation.property == property);
            failure(first.map_or("violated", |first| &first.message), summary)
        }
    }
}

fn of_regression(regression: &Regression, summary: &str) -> TestCaseStatus {
    let Regression { status, detail, is_shown, .. } = regression;
    match status {
        Standing::Passed => TestCaseStatus::success(),
        Standing::Failed => failure(detail, if *is_shown { summary } else { detail }),
        Standing::Stale | Standing::NotChecked => skipped(&format!("{status}: {detail}")),
    }
}

fn skipped(message: &str) -> TestCaseStatus {
    explained(TestCaseStatus::skipped(), message, "")
}

fn failure(message: &str, text: &str) -> TestCaseStatus {
    explained(TestCaseStatus::non_success(NonSuccessKind::Failure), message, text)
}

fn error(message: &str, text: &str) -> TestCaseStatus {
    explained(TestCaseStatus::non_success(NonSuccessKind::Error), message, text)
}

/// GitLab shows an element's text and never its `message`, so the text must hold that too.
fn explained(mut status: TestCaseStatus, message: &str, text: &str) -> TestCaseStatus {
    let message = legal(message);
    let mut text: String = text.lines().map(|line| legal(line) + "\n").collect();
    if !text.contains(&message) {
        text = format!("{message}\n{text}");
    }
    status.set_message(message).set_description(text);
    status
}

/// XML cannot hold most control characters, which `quick_junit` would drop without a trace, nor
/// these two, which it would let through.
fn legal(text: &str) -> String {
    printable(text).replace('\u{fffe}', "\\u{fffe}").replace('\u{ffff}', "\\u{ffff}")
}

fn render(system: &str, seconds: f64, cases: Vec<Case>) -> String {
    let (system, time) = (legal(system), Duration::try_from_secs_f64(seconds).unwrap_or_default());
    let mut suite = TestSuite::new(&system);
    suite.set_time(time);
    for (group, name, status) in cases {
        let mut case = TestCase::new(legal(name), status);
        // The first case takes all the time, since some readers sum the cases and ignore the suite.
        case.set_time(if suite.tests == 0 { time } else { Duration::ZERO });
        case.set_classname(format!("{system}.{group}"));
        suite.add_test_case(case);
    }
    let mut report = Report::new("indoubt");
    report.set_time(time).add_test_suite(suite);
    report.to_string().expect("writing to memory cannot fail")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_case_has_a_time_and_they_sum_to_the_gate_s() {
        let cases = ["a", "b"].map(|name| ("gate", name, TestCaseStatus::success()));
        let xml = render("bank", 2.5, cases.into());
        assert!(xml.contains(r#"name="a" classname="bank.gate" time="2.500""#), "{xml}");
        assert!(xml.contains(r#"name="b" classname="bank.gate" time="0.000""#), "{xml}");
    }

    #[test]
    fn the_text_of_a_failure_holds_its_message_once() {
        assert!(unfinished_junit("bank").contains(">the gate did not finish\n</error>"));
        let xml = |text| render("bank", 0.0, vec![("gate", "a", failure("lost", text))]);
        assert!(xml("story").contains(">lost\nstory\n<"));
        assert!(xml("5 was lost\nstory").contains(">5 was lost\nstory\n<"));
    }

    #[test]
    fn markup_and_control_characters_stay_text() {
        let text = "<&\u{1}\u{1b}[2J\u{ffff}";
        let xml = render(text, 0.0, vec![("gate", text, failure(text, text))]);
        assert_eq!(xml.matches(r"&lt;&amp;\u{1}\u{1b}[2J\u{ffff}").count(), 5, "{xml}");
    }
}
