//! Draws whole histories of extreme shapes, and checks what the charts say and that all of it can
//! be read.

use std::collections::BTreeMap;

use indoubt_checkers::{
    Account, Checker, Decision, Isolation, Leg, Micros, Name, Op, Phase, Reply, Vote, What,
};
use serde_json::json;

use super::*;

/// One account on each node. The names are long, and partly missing from the font.
fn bank(nodes: u32, balance: i64) -> Header {
    let account =
        |id| Account { id, node: format!("{id} 节点 <{}>", "W".repeat(60)).into(), balance };
    Header { accounts: (0..nodes).map(account).collect(), ..Header::default() }
}

fn findings(cycle: u64) -> Findings {
    let mut findings = Checker::new(&Header::default()).finish();
    (findings.system, findings.seed) = ("a long name ".repeat(20), u64::MAX);
    let kinds = ["write-write", "write-read", "read-write", "real-time"];
    let edge = |from: u64| json!({"from": from, "to": from % cycle + 1, "kind": kinds[from as usize % 4], "account": 0});
    let edges: Vec<_> = (1..=cycle).map(edge).collect();
    let message = "a cycle ".repeat(200);
    let violation =
        json!({"property": "isolation", "nodes": [], "message": message, "t": 0, "cycle": edges});
    findings.violations = vec![serde_json::from_value(violation).unwrap()];
    findings
}

/// An operation every `step`, of every outcome and latency, under faults on every node.
fn history(header: &Header, operations: u64, step: Micros) -> Vec<Event> {
    let mut events = Vec::new();
    let mut add = |t, what| events.push(Event { t, what });
    add(0, What::Phase { phase: Phase::Calm });
    add(1, What::Phase { phase: Phase::Faults });
    for txn in 1..=operations {
        let (t, noise) = (txn * step, txn.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40);
        let end = t + (step >> (noise % 16)) * (500 + noise % 499) / 1000;
        let node = &header.accounts[txn as usize % header.accounts.len()].node;
        let mut reply = Reply { txn, ..Reply::default() };
        let op = if txn % 2 == 0 {
            let seen = |account: &Account| (account.id, account.balance - (noise % 97) as i64);
            reply.value = Some(header.accounts.iter().map(seen).collect());
            Op::Read
        } else {
            Op::Transfer { legs: vec![Leg { account: 0, delta: i64::MIN }] }
        };
        add(t, What::Invoke { client: 0, txn, op });
        add(t, What::Vote { node: node.clone(), txn, value: Vote::Yes });
        if noise % (operations / 500 + 1) == 0 {
            let (id, fault) = (txn as u32, Name::new("partition"));
            add(t, What::Fault { id, fault, nodes: vec![node.clone()], detail: String::new() });
            add(end, What::Heal { id });
        }
        add(end, What::Decide { node: node.clone(), txn, value: Decision::Commit });
        add(end, [What::Ok, What::Fail, What::Ok, What::Info][txn as usize % 4](reply));
    }
    for phase in [Phase::Settle, Phase::ClosingCrash, Phase::Settle, Phase::End] {
        add((operations + 1) * step, What::Phase { phase });
    }
    events
}

fn draw(header: &Header, findings: &Findings, events: &[Event]) -> BTreeMap<&'static str, Picture> {
    let mut charts = Charts::new(header, findings);
    events.iter().for_each(|event| charts.observe(event));
    charts.pictures(header, findings).into_iter().collect()
}

/// The pictures of a history of one read of two accounts, which opened with 100 each.
fn one_read(isolation: Isolation, balances: [i64; 2]) -> BTreeMap<&'static str, Picture> {
    let mut header = bank(2, 100);
    header.promises.isolation = isolation;
    let reply = Reply { txn: 1, value: Some((0..).zip(balances).collect()), ..Reply::default() };
    draw(&header, &findings(0), &[Event { t: 5, what: What::Ok(reply) }])
}

#[test]
fn nothing_overlaps_or_is_cut_off_whatever_the_nodes_times_and_balances() {
    for (nodes, balance, operations, step, cycle) in [
        (1, 100, 3, 1, 2),
        (3, 0, 3, 3_600_000_000, 3),
        (30, i64::MAX, 300, 1000, 12),
        (60, 100, 2000, 60_000_000, 500),
    ] {
        let header = bank(nodes, balance);
        let pictures = draw(&header, &findings(cycle), &history(&header, operations, step));
        assert_eq!(pictures.len(), 4);
        for (name, picture) in pictures {
            assert_eq!(picture.flaws(), [""; 0], "{name} of {nodes} nodes");
            picture.png().unwrap();
            assert!(picture.texts()[0].ends_with(&format!("…, seed {}", u64::MAX)));
        }
    }
}

#[test]
fn what_has_no_evidence_is_left_out() {
    for events in [vec![], vec![Event { t: u64::MAX, what: What::CaughtUp }]] {
        let pictures = draw(&bank(2, 100), &findings(0), &events);
        assert_eq!(pictures.keys().collect::<Vec<_>>(), [&"latency", &"throughput"]);
        for picture in pictures.values() {
            assert_eq!(picture.flaws(), [""; 0]);
            let text = picture.texts().concat();
            assert!(["doubt", "fault", "phase"].iter().all(|word| !text.contains(word)), "{text}");
        }
    }
}

#[test]
fn a_read_is_marked_bad_only_where_isolation_is_promised() {
    let says =
        |isolation, balances, key| one_read(isolation, balances)["total"].texts().contains(&key);
    assert!(says(Isolation::Snapshot, [100, 95], "bad read"));
    assert!(says(Isolation::Snapshot, [201, -1], "bad read"));
    assert!(!says(Isolation::Snapshot, [105, 95], "bad read"));
    assert!(!says(Isolation::None, [100, 95], "bad read"));
    assert!(says(Isolation::None, [100, 95], "read of another total (allowed)"));
}

#[test]
fn a_cycle_describes_each_transaction_and_gives_each_reason() {
    let mut header = bank(1, 100);
    header.accounts[0].node = "p1".into();
    let pictures = draw(&header, &findings(2), &history(&header, 2, 1000));
    for text in [
        "takes 9223372036854775808 from account 0 on p1",
        "read 2 saw what transfer 1 wrote to account 0 on p1",
        "read 2 did not see what transfer 1 wrote to account 0 on p1",
    ] {
        assert!(pictures["cycle"].texts().contains(&text), "{text}");
    }
}

#[test]
fn the_charts_of_a_long_run_stay_under_two_megabytes() {
    let header = bank(4, 100);
    let events = history(&header, 40_000, 100_000);
    let pictures = draw(&header, &findings(2), &events);
    let bytes: usize = pictures.values().map(|picture| picture.svg().len()).sum();
    assert!(bytes < 2_000_000, "{bytes}");
}
