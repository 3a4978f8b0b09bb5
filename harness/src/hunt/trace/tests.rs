//! Which steps of a made-up history count as work, and how they are aimed at.

use indoubt_checkers::{Message, Op, Reply};
use indoubt_nemesis::Span;

use super::*;
use crate::schedule::{FIRST_SCRIPTED_TXN, Operation, Selection};

/// The time between events.
const TICK: Micros = 10;

/// Each line is `FROM TO KIND [TXN]`, `NODE syncs`, `invoke` or `ok`.
fn trace(lines: &[&str], heartbeats: &HashSet<u64>) -> Trace {
    let system = System::load("2pc", &[]).unwrap();
    let mut schedule = Schedule::calm(&system, Selection::default(), 0, Span::ZERO);
    schedule.operations.push(Operation::default());
    let event = |(place, line): (Micros, &&str)| {
        let t = place * TICK;
        let what = match line.split(' ').collect::<Vec<_>>()[..] {
            ["invoke"] => What::Invoke { client: 0, txn: FIRST_SCRIPTED_TXN, op: Op::Read },
            ["ok"] => What::Ok(Reply::default()),
            [node, "syncs"] => What::Sync { node: node.into(), file: "log".into() },
            [from, to, kind, ref txn @ ..] => What::Message(Message {
                from: from.into(),
                to: to.into(),
                kind: kind.into(),
                txn: txn.first().map(|txn| txn.parse().unwrap()),
                sent: t - 1,
                lost: false,
                text: kind.into(),
            }),
            _ => panic!("{line}"),
        };
        Event { t, what }
    };
    let events: Vec<Event> = (1..).zip(lines).map(event).collect();
    Trace::new(&system, &schedule, &events, &vec![Detail::default(); events.len()], heartbeats)
}

fn each<T>(trace: &Trace, fact: impl Fn(&Step) -> T) -> Vec<T> {
    trace.steps.iter().map(fact).collect()
}

#[test]
fn what_recurs_unasked_is_a_heartbeat_except_during_an_operation() {
    let idle = ["p1 c ack", "p2 c ack", "c p1 beat", "c p2 beat", "c p1 beat"];
    let heartbeats = trace(&idle, &HashSet::new()).recurring(Micros::MAX, 2 * TICK);
    let busy = trace(&["invoke", "c p1 beat", "ok", "p1 c ack", "c p1 beat"], &heartbeats);
    assert_eq!(each(&busy, |step| step.is_background), [false, false, true]);
}

#[test]
fn a_message_without_a_transaction_matters_if_it_borders_a_sync() {
    let lines = [
        "c p1 hello",
        "p1 c hi",
        "c p1 work 1001",
        "p1 c hi",
        "c p1 end",
        "p1 syncs",
        "p1 c trial",
    ];
    let background = each(&trace(&lines, &HashSet::new()), |step| step.is_background);
    assert_eq!(background, [true, true, false, true, false, false, false]);
}

#[test]
fn copies_sent_in_turn_are_aimed_at_by_their_place_and_a_broadcast_is_not() {
    let place = |step: &Step| step.turn.as_ref().map(|(before, _)| (before.nth, before.to.clone()));
    let in_turn = trace(&["c p2 end", "p2 c trial", "c p1 end"], &HashSet::new());
    assert_eq!(each(&in_turn, place), [Some((None, None)), None, Some((Some(2), None))]);
    let at_once = trace(&["c p2 end", "c p1 end", "p2 c trial"], &HashSet::new());
    assert_eq!(each(&at_once, place), [None, None, None]);
}
