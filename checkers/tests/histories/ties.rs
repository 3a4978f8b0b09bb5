//! Made-up runs of a two-phase commit that spells its ids in various ways, and the ties found in them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use indoubt_checkers::{Entry, Reader, Tie, Ties, Txn};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

/// What a request says, given its kind, its transfer and its receiver's number. Text that begins
/// with `0x` stands for binary.
type Spelling = fn(&str, Txn, u64) -> String;

/// The transfer whose commit is sent again, long after, once a list has named it.
const LATE: Txn = 5;
/// So many transfers run alone, before the others overlap.
const ALONE: Txn = 3;
const TRANSFERS: Txn = 30;

struct Run {
    /// Each event with the transfers that it truly belongs to.
    events: Vec<(Value, Vec<Txn>)>,
}

impl Run {
    /// With `is_overlapping`, three transfers at a time are in flight after the first few.
    fn new(spell: Spelling, is_overlapping: bool) -> Self {
        let mut run = Self { events: Vec::new() };
        for (beat, t) in (0..40_000).step_by(700).enumerate() {
            run.ask(t, ["c", "p1"], 1, "ping", format!(r#"{{"beat":{beat}}}"#), &[]);
        }
        for txn in 1..=TRANSFERS {
            let (client, shares) = (txn % 3, is_overlapping && txn > ALONE);
            let t = 1000 + if shares { (txn / 3 + ALONE) * 1000 + client * 3 } else { txn * 1000 };
            let legs = json!([{"account": 0, "delta": -5}, {"account": 1, "delta": 5}]);
            let invoke = json!({"type": "invoke", "client": client, "txn": txn, "f": "transfer", "legs": legs});
            run.add(t, invoke, &[]);
            let name = format!("client{client}");
            run.ask(t + 10, [&name, "c"], 10 + client, "begin", spell("begin", txn, 0), &[txn]);
            for (at, kind) in [(30, "prepare"), (60, "commit")] {
                for node in [1, 2] {
                    let (to, text) = (format!("p{node}"), spell(kind, txn, node));
                    run.ask(t + at + node * 10, ["c", &to], node, kind, text, &[txn]);
                }
            }
            let end = if txn == LATE { "info" } else { "ok" };
            run.add(t + 99, json!({"type": end, "client": client, "txn": txn}), &[]);
        }
        run.ask(21_500, ["c", "p2"], 2, "commit", spell("commit", LATE, 2), &[LATE]);
        run
    }

    fn add(&mut self, ms: u64, mut event: Value, txns: &[Txn]) {
        event["t"] = json!(ms * 1000);
        self.events.push((event, txns.into()));
    }

    fn send(
        &mut self,
        ms: u64,
        [from, to]: [&str; 2],
        via: Value,
        kind: &str,
        text: &str,
        txns: &[Txn],
    ) {
        let mut event = json!({"type": "message", "from": from, "to": to, "kind": kind, "sent": ms * 1000, "via": via});
        match text.strip_prefix("0x") {
            Some(hex) => (event["via"]["hex"], event["text"]) = (json!(hex), json!("00")),
            None => event["text"] = json!(text),
        }
        self.add(ms, event, txns);
    }

    /// A request, and a reply that says nothing of itself.
    fn ask(
        &mut self,
        ms: u64,
        [from, to]: [&str; 2],
        conn: u64,
        kind: &str,
        text: String,
        txns: &[Txn],
    ) {
        self.send(ms, [from, to], json!({"conn": conn}), kind, &text, txns);
        self.send(ms + 1, [to, from], json!({"conn": conn, "reply": true}), "reply", "fine", txns);
    }

    /// Each message with its true transfers and its tie.
    fn tied(mut self) -> Vec<(Value, Vec<Txn>, Tie)> {
        self.events.sort_by_key(|(event, _)| event["t"].as_u64());
        let node = |name, role| json!({"name": name, "role": role});
        let account = |id, node| json!({"id": id, "node": node, "balance": 50});
        let header = json!({"format": 1, "accounts": [account(0, "p1"), account(1, "p2")],
            "nodes": [node("c", "coordinator"), node("p1", "participant"), node("p2", "participant")]});
        let lines = self.events.iter().map(|(event, _)| format!("{event}\n"));
        let text = format!("{header}\n{}", lines.collect::<String>());
        let mut reader = Reader::new(text.as_bytes()).unwrap();
        let entries: Vec<Entry> = reader.entries().map(Result::unwrap).collect();
        let ties = Ties::new(reader.header(), &entries.iter().collect::<Vec<_>>());
        let tied = self.events.into_iter().enumerate();
        tied.filter_map(|(at, (event, txns))| Some((event, txns, ties.of(at)?.clone()))).collect()
    }

    fn assert_all_right(self) {
        for (event, txns, tie) in self.tied() {
            assert_eq!((&tie.txns, &tie.unsure), (&txns, &vec![]), "{event}");
        }
    }
}

fn random(txn: Txn) -> [u8; 16] {
    ChaCha8Rng::seed_from_u64(txn).random()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn uuid(txn: Txn) -> String {
    let bytes = random(txn);
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-")
}

#[test]
fn uuid_is_followed_into_recovery_while_a_boot_id_and_a_request_counter_are_not() {
    let spell: Spelling = |kind, txn, node| {
        let (id, boot, rid) = (uuid(txn), uuid(900 + node), txn * 5 + node + kind.len() as u64);
        format!(r#"{{"op":"{kind}","id":"{id}","boot":"{boot}","rid":{rid}}}"#)
    };
    Run::new(spell, true).assert_all_right();
}

#[test]
fn xa_id_is_the_same_in_text_in_hex_and_in_base64() {
    let spell: Spelling = |kind, txn, node| {
        let global = format!("manager{}", hex(&random(txn)[..4]));
        let branch = STANDARD.encode(random(txn * 10 + node + 1000));
        match node {
            0 => format!("{kind} '{global}'"),
            1 => format!("XA {kind} 0x{},0x01,0x2a", hex(global.as_bytes())),
            _ => format!("{kind} '42_{}_{branch}'", STANDARD.encode(&global)),
        }
    };
    Run::new(spell, true).assert_all_right();
}

#[test]
fn number_that_counts_within_a_session_is_told_from_the_same_in_another() {
    let spell: Spelling =
        |_, txn, _| format!(r#"{{"lsid":{{"id":"{}"}},"txnNumber":{}}}"#, uuid(txn % 3), txn / 3);
    Run::new(spell, true).assert_all_right();
}

#[test]
fn small_counter_of_the_systems_own_is_an_id_and_an_amount_is_not() {
    let spell: Spelling = |_, txn, _| format!(r#"{{"tid":{},"amount":{}}}"#, txn + 7, txn % 4 + 8);
    Run::new(spell, true).assert_all_right();
}

#[test]
fn binary_id_is_found_at_any_offset_and_in_its_text_form() {
    let spell: Spelling = |kind, txn, node| match node {
        0 => format!("PUT /transfers/{} HTTP/1.1", uuid(txn)),
        _ => format!("0x0000{}{}0005", "00".repeat(kind.len()), hex(&random(txn))),
    };
    Run::new(spell, true).assert_all_right();
}

#[test]
fn batch_belongs_to_each_of_its_transfers_and_a_list_only_mentions_them() {
    let mut run = Run::new(|_, txn, _| format!(r#"{{"id":"{}"}}"#, uuid(txn)), true);
    let both = format!(r#"{{"ids":["{}","{}"]}}"#, uuid(LATE), uuid(7));
    run.ask(30_300, ["c", "p1"], 1, "forget", both.clone(), &[LATE, 7]);
    run.send(30_400, ["c", "p2"], json!({"conn": 2}), "list", "{}", &[]);
    run.send(30_401, ["p2", "c"], json!({"conn": 2, "reply": true}), "reply", &both, &[]);
    for (event, txns, tie) in run.tied() {
        assert_eq!(tie.txns, txns, "{event}");
        let is_list = (30_400_000..=30_401_000).contains(&event["t"].as_u64().unwrap());
        assert_eq!(tie.mentions, if is_list { vec![LATE, 7] } else { vec![] }, "{event}");
    }
}

#[test]
fn ids_that_first_appear_in_one_batch_each_go_with_what_stands_beside_them() {
    // The client gives a memo, and only the batch has the id.
    let item = |txn| format!(r#"{{"id":"{}","memo":"{}"}}"#, uuid(txn), uuid(txn + 500));
    let spell: Spelling = |kind, txn, _| match kind {
        "begin" => format!(r#"{{"memo":"{}"}}"#, uuid(txn + 500)),
        _ => format!(r#"{{"id":"{}"}}"#, uuid(txn)),
    };
    let mut run = Run::new(spell, true);
    for (event, txns) in run.events.iter_mut().filter(|(event, _)| event["kind"] == "prepare") {
        let together = |other: &Txn| *other > ALONE && txns[0] > ALONE && other / 3 == txns[0] / 3;
        let batch = (1..=TRANSFERS).filter(|other| *other == txns[0] || together(other));
        event["text"] = json!(format!("[{}]", batch.map(item).collect::<Vec<_>>().join(",")));
    }
    for (event, txns, tie) in run.tied().into_iter().filter(|(event, ..)| event["kind"] == "commit")
    {
        assert_eq!((tie.txns, tie.unsure), (txns, vec![]), "{event}");
    }
}

#[test]
fn id_that_no_client_sees_is_sure_only_for_a_transfer_that_ran_alone() {
    let spell: Spelling = |kind, txn, node| if node == 0 { kind.into() } else { uuid(txn) };
    Run::new(spell, false).assert_all_right();
    let inner = Run::new(spell, true).tied().into_iter().filter(|(it, ..)| it["kind"] == "prepare");
    for (event, txns, tie) in inner.filter(|(_, txns, _)| (6..TRANSFERS).contains(&txns[0])) {
        assert!(tie.txns.is_empty() && tie.unsure.contains(&txns[0]), "{event}: {tie:?}");
    }
}

#[test]
fn without_ids_a_transfer_that_ran_alone_has_its_messages_and_no_heartbeat() {
    let mut run = Run::new(|kind, _, _| kind.into(), false);
    run.events.truncate(run.events.len() - 2);
    run.assert_all_right();
}

#[test]
fn number_that_a_framing_found_is_not_believed_if_it_is_the_systems_own() {
    let mut run = Run::new(|_, txn, _| format!("'tx-{}'", txn + 2), false);
    for (event, txns) in &mut run.events {
        if let (&[txn], false) = (&txns[..], event["kind"] == "reply") {
            event["txn"] = json!(txn + 2);
        }
    }
    run.assert_all_right();
}
