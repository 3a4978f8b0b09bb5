//! What is judged, against what, and what is left unjudged.

use indoubt_checkers::jepsen::{self, Rules};
use indoubt_checkers::{Property, ReadError, Status, Verdict};

use crate::{has_note, judge, judge_by, reads, refusal};

const GOOD: &str = "{0 7, 1 3, 2 0}";

fn blamed(values: &[&str]) -> Vec<String> {
    judge(&reads(values)).violations.into_iter().map(|violation| violation.message).collect()
}

#[test]
fn each_flaw_of_a_read_is_named() {
    for (value, saw) in [
        ("{0 7, 1 4, 2 0}", "a total of 11, which is 1 more than the opening 10"),
        ("{0 11, 1 -1, 2 0}", "a negative balance, -1, in account 1"),
        ("{0 7, 1 3}", "no balance for account 2"),
        ("{0 7, 1 3, 2 nil}", "no balance for account 2"),
        ("{0 7, 1 3, 2 0, 9 0}", "account 9, which is not one of the accounts"),
        ("{0 7, 1 3, 2 0, :x 0}", "account x, which is not one of the accounts"),
        ("{}", "no account at all"),
        ("nil", "no account at all"),
    ] {
        assert_eq!(blamed(&[GOOD, GOOD, value]), [format!("the read at index 2 saw {saw}")]);
    }
}

#[test]
fn any_spelling_of_the_same_balances_passes_and_only_conservation_is_checked() {
    let spellings =
        ["{2 0 1 3 0 7}", r#"{"0" 7N, :1 3.00M, 2N -0}"#, "#a.B{0 0.7E1 1 +3 2 0}", "[7 3 0]"];
    let findings = judge(&(reads(&[GOOD]) + &reads(&spellings)));
    assert_eq!((findings.verdict, findings.stats.reads), (Verdict::Pass, 5));
    let mut checked = findings.properties.iter().filter(|(_, it)| **it != Status::NotChecked);
    assert_eq!(checked.next(), Some((&Property::Conservation, &Status::Held)));
    assert_eq!((checked.next(), findings.properties.len()), (None, Property::ALL.len()));
}

#[test]
fn a_balance_has_the_value_that_clojure_reads() {
    let total = |spelling: &str| {
        let judged =
            jepsen::judge(reads(&[&format!("{{0 {spelling}}}")]).as_bytes(), &Rules::default());
        judged.ok().map(|judged| judged.header.accounts[0].balance)
    };
    for (spelling, value) in [
        ("0E-20M", 0),
        ("7.00000000000000000000M", 7),
        ("010", 8),
        ("-010N", -8),
        ("010.0", 10),
        ("010M", 10),
        ("0x1eN", 30),
        ("2r101", 5),
        ("36rN", 23),
        ("-14/2", -7),
        ("-0x8000000000000000", i64::MIN),
    ] {
        assert_eq!(total(spelling), Some(value), "{spelling}");
    }
    for spelling in ["09", "1/2", "1/0", "1r0", "2r2", "1E-20M", "0x8000000000000000", "##NaN"] {
        assert_eq!(total(spelling), None, "{spelling}");
    }
}

#[test]
fn a_leading_zero_is_octal_in_an_account_s_number_but_not_in_its_name() {
    let spellings = ["{8 1, 10 2}", r#"{010 1, "010" 2}"#];
    assert_eq!(judge(&reads(&spellings)).verdict, Verdict::Pass);
}

#[test]
fn a_first_read_that_is_not_complete_takes_the_blame_itself() {
    for first in ["{}", "nil", "{0 7}", "{0 7, 1 nil, 2 0}"] {
        let findings = judge(&reads(&[first, GOOD]));
        assert_eq!((findings.stats.bad_reads, findings.violations[0].txn), (1, Some(0)), "{first}");
        assert!(has_note(
            &findings,
            "(10) and the accounts (3) came from the first complete read, at index 1"
        ));
    }
    let mut values = vec!["{}"; 250];
    values.push(GOOD);
    assert_eq!(judge(&reads(&values)).stats.bad_reads, 250);
}

#[test]
fn an_account_that_a_transfer_used_is_real_though_few_reads_show_it() {
    let transfer = "{:type :ok, :f :transfer, :value {:from 2, :to 0, :amount 1}}";
    let history = reads(&["{0 7, 1 3}", "{0 7, 1 3}", GOOD]);
    assert_eq!(judge(&history).stats.bad_reads, 1);
    assert_eq!(judge(&(history + transfer)).stats.bad_reads, 2);
}

#[test]
fn the_rules_come_before_the_first_read_and_a_note_says_so() {
    let history = reads(&[GOOD, "{0 12, 1 -2, 2 0}"]);
    let lenient =
        judge_by(&history, |rules| (rules.allow_negative, rules.total) = (true, Some(10)));
    assert_eq!(lenient.verdict, Verdict::Pass);
    assert!(has_note(&lenient, "the total (10) came from --total"));
    assert!(has_note(&lenient, "the accounts (3) came from the first complete read"));
    assert_eq!(judge_by(&history, |rules| rules.total = Some(9)).stats.bad_reads, 2);
    let wider = judge_by(&history, |rules| rules.accounts = Some(vec![3, 2, 1, 0]));
    assert_eq!(wider.violations[0].message, "the read at index 0 saw no balance for account 3");
    assert!(has_note(&wider, "the accounts (4) came from --accounts"));
}

#[test]
fn the_header_opens_with_the_total() {
    for total in [None, Some(100), Some(-7), Some(i64::MAX)] {
        let mut rules = Rules::default();
        rules.total = total;
        let accounts = jepsen::judge(reads(&[GOOD]).as_bytes(), &rules).unwrap().header.accounts;
        assert_eq!(accounts.iter().map(|it| it.balance).sum::<i64>(), total.unwrap_or(10));
    }
}

#[test]
fn a_sum_that_wraps_round_to_the_total_is_wrong() {
    let wrapping = format!("{{0 {0}, 1 {0}, 2 12}}", i64::MAX);
    assert!(blamed(&[GOOD, &wrapping])[0].contains("a total of 18446744073709551626"));
}

#[test]
fn a_history_with_nothing_to_judge_is_inconclusive() {
    let failed = "{:type :invoke, :f :read} {:type :fail, :f :read, :value {0 1}}";
    for history in ["[]", failed, "{:type :ok, :f :re", &reads(&["{}", "nil"])] {
        let findings = judge(history);
        assert_eq!(findings.verdict, Verdict::Inconclusive, "{history}");
        assert_eq!(findings.properties[&Property::Conservation], Status::NotChecked);
    }
    assert_eq!(judge_by(&reads(&["{}"]), |rules| rules.total = Some(10)).verdict, Verdict::Fail);
    assert!(matches!(refusal(" \r\n; nothing\n"), ReadError::Empty));
}

#[test]
fn another_workload_is_refused_as_such() {
    for history in [
        "{:type :ok, :f :txn, :value [[:append 1 2]], :process 0}",
        "{:type :ok, :f :write, :value 3} {:type :ok, :f :read, :value 3}",
        "{:type :ok, :f :write, :value {:x 3}} {:type :ok, :f :read, :value {:x 3}}",
        "{:type :ok, :f :add, :value 3} {:type :ok, :f :read, :value #{3}}",
        r#"{"type":"ok","f":"read","value":[1,2]}"#,
    ] {
        assert!(refusal(history).to_string().contains("another workload"), "{history}");
    }
    let bank = judge(&(reads(&[GOOD]) + "{:type :ok, :f :init} {:type :ok, :f :transfer}"));
    assert_eq!(bank.verdict, Verdict::Pass);
    assert!(has_note(&bank, "left out: 1 of `init`"));
}

#[test]
fn good_reads_are_no_pass_if_every_transfer_failed() {
    let transfer = |end: &str| {
        let line = |kind| {
            format!(
                "{{:type :{kind}, :f :transfer, :process 1, :value {{:from 0, :to 1, :amount 1}}}}\n"
            )
        };
        line("invoke") + &line(end)
    };
    let verdict = |end| judge(&(reads(&[GOOD]) + &transfer(end) + &reads(&[GOOD]))).verdict;
    assert_eq!((verdict("fail"), verdict("ok")), (Verdict::Inconclusive, Verdict::Pass));
}
