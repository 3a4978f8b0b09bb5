//! Draws random episodes to see that nothing collides, and small ones to see what is said where.

use indoubt_checkers::{Checker, Decision, Effect, Impact, Micros, Name, Node, Vote};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::spans::{Condition, Span};
use super::*;
use crate::call::Outcome;
use crate::episode::{Action, FinalState, Found, Step};

const MS: Micros = 1_000;

fn step(t: Micros, lane: usize, action: Action) -> Step {
    Step {
        facts: Default::default(),
        t,
        lane,
        action,
        other_txn: None,
        repeats: None,
        in_violation: false,
        detail: String::new(),
    }
}

fn message(to: usize, kind: &str, ended: Micros, held: bool) -> Action {
    Action::Message { to, kind: kind.into(), ended, held, lost: false }
}

fn fault(name: &str, effect: Effect, lanes: &[usize], until: Option<Micros>) -> Action {
    Action::Fault {
        name: name.into(),
        lanes: lanes.into(),
        impact: Impact::new(effect, name),
        until,
    }
}

fn found(state: FinalState) -> Action {
    Action::Final(Found { state, contradiction: None })
}

fn drawn(lanes: Vec<Name>, steps: Vec<Step>, story: &[Sentence]) -> Picture {
    let nodes = lanes.iter().map(|name| Node { name: name.clone(), role: Role::Coordinator });
    let system = lanes[0].to_string();
    let header = Header { nodes: nodes.skip(1).collect(), system, ..Header::default() };
    let episode = Episode { subject: lanes.concat(), lanes, steps, ..Episode::default() };
    draw(&episode, story, &header, &Checker::new(&header).finish())
}

fn three_lanes(steps: Vec<Step>) -> Picture {
    drawn(vec!["c".into(), "p1".into(), "p2".into()], steps, &[])
}

fn height_of(picture: &Picture, words: &str) -> Option<f32> {
    let texts = picture.text_areas();
    texts.iter().find(|(text, _)| text.replace('\u{a0}', " ") == words).map(|(_, area)| area.0.1)
}

fn assert_downward(picture: &Picture, words: &[&str]) {
    let heights: Vec<_> =
        words.iter().map(|words| height_of(picture, words).expect(words)).collect();
    assert!(heights.is_sorted_by(|a, b| a < b), "{words:?} are at {heights:?}");
}

fn random_word(rng: &mut ChaCha8Rng) -> String {
    let words = [
        "c",
        "yes",
        "",
        "PREPARE TRANSACTION ok",
        "PUT /txn/*/try",
        "<b>\"&\n\x1b[1m",
        "节点\u{202e}\u{fffd}",
        "W",
    ];
    words.choose(rng).unwrap().repeat(*[1, 1, 1, 2, 60].choose(rng).unwrap())
}

fn random_step(rng: &mut ChaCha8Rng, t: Micros, lanes: usize) -> Step {
    let (lane, to) = (rng.random_range(0..lanes), rng.random_range(0..lanes));
    let (label, ended) = (random_word(rng), t + rng.random_range(0..3_000 * MS));
    let action = match rng.random_range(0..16) {
        0 => Action::Invoke { label },
        1 => Action::Reply { outcome: Outcome::Info, result: None },
        2 => Action::Sync { file: label.into() },
        3 => Action::Vote(Vote::Yes),
        4 => Action::Decide(Decision::Abort),
        5 => Action::State(label.into()),
        6 => {
            let effect = *[Effect::Crash, Effect::Freeze, Effect::Glitch].choose(rng).unwrap();
            fault(&label, effect, &[lane, to], rng.random_bool(0.7).then_some(ended))
        }
        7 => Action::Stopped,
        8 => Action::Restarted,
        9 => found(FinalState::Contents(label)),
        10 => Action::Omitted(ended),
        _ => Action::Message {
            to,
            kind: label.into(),
            ended,
            held: rng.random(),
            lost: rng.random_bool(0.2),
        },
    };
    Step {
        other_txn: rng.random_bool(0.2).then_some(ended),
        repeats: rng.random_bool(0.2).then_some((14, ended)),
        in_violation: rng.random_bool(0.2),
        ..step(t, lane, action)
    }
}

#[test]
fn every_step_is_pickable_and_no_text_is_overlapped_crossed_or_cut_off() {
    for seed in 0..66 {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let lanes = 2 + seed as usize % 11;
        let mut t = 0;
        let steps = (0..rng.random_range(0..40)).map(|_| {
            t += [0, 0, 300, 9 * MS, 700 * MS, 90_000 * MS].choose(rng).unwrap();
            random_step(rng, t, lanes)
        });
        let steps: Vec<_> = steps.collect();
        let count = steps.len();
        let sentence = |n| Sentence { text: random_word(rng), steps: vec![n, n / 3, 2 * n] };
        let story: Vec<_> = (0..12).map(sentence).collect();
        let picture = drawn((0..lanes).map(|_| random_word(rng).into()).collect(), steps, &story);

        for step in 0..count {
            let picks = |mark: &Mark| matches!(mark, Mark::Pickable { id, .. } if *id == step);
            assert!(picture.marks.iter().any(picks), "seed {seed}: step {step} is missing");
        }
        assert_eq!(picture.flaws(), [""; 0], "seed {seed}");
        assert_eq!(picture.crossed_texts(), [""; 0], "seed {seed}");
    }
}

#[test]
fn a_held_message_arrives_below_what_happened_while_it_waited() {
    let picture = three_lanes(vec![
        step(0, 0, message(1, "commit", 1_200 * MS, true)),
        step(MS, 1, fault("pause", Effect::Freeze, &[1], Some(901 * MS))),
        step(1_000 * MS, 1, Action::Decide(Decision::Abort)),
        step(1_201 * MS, 1, message(0, "ack", 1_201 * MS, false)),
    ]);
    assert_downward(
        &picture,
        &[
            "commit, held 1.2 s",
            "pause",
            "900 ms later",
            "pause ends after 900 ms",
            "aborts",
            "commit from c arrives",
            "ack",
        ],
    );
}

#[test]
fn a_retry_is_not_drawn_overtaking_the_message_that_it_queued_behind() {
    let picture = three_lanes(vec![
        step(0, 0, message(1, "commit", 50 * MS, true)),
        step(49 * MS, 0, message(1, "retry", 51 * MS, false)),
    ]);
    assert_downward(&picture, &["commit from c arrives", "retry"]);
}

#[test]
fn lanes_share_a_row_but_never_across_a_fault_or_out_of_their_own_order() {
    let sync = |file: &str| Action::Sync { file: file.into() };
    let picture = three_lanes(vec![
        step(0, 1, sync("a")),
        step(1, 2, sync("b")),
        step(2, 1, message(0, "yes", 2, false)),
        step(3, 1, sync("c")),
        step(4, 0, fault("kill", Effect::Crash, &[0], None)),
        step(5, 2, sync("d")),
    ]);
    assert_eq!(height_of(&picture, "syncs a"), height_of(&picture, "syncs b"));
    assert_downward(&picture, &["syncs a", "yes", "syncs c", "kill", "syncs d"]);
}

#[test]
fn an_item_on_an_idle_lane_does_not_rise_above_earlier_items() {
    let picture = three_lanes(vec![
        step(0, 2, Action::Vote(Vote::Yes)),
        step(1, 2, Action::Decide(Decision::Commit)),
        step(2, 0, Action::Reply { outcome: Outcome::Ok, result: None }),
    ]);
    assert_downward(&picture, &["votes yes", "is told ok"]);
}

#[test]
fn doubt_lasts_until_the_nodes_own_decision_or_the_last_sign_of_it() {
    let stuck = || found(FinalState::InDoubt);
    let steps = [
        step(0, 1, Action::Vote(Vote::Yes)),
        step(1, 2, Action::Vote(Vote::Yes)),
        Step { other_txn: Some(9), ..step(2, 1, Action::Decide(Decision::Abort)) },
        step(3, 1, Action::Vote(Vote::Yes)),
        step(4, 1, Action::Decide(Decision::Commit)),
        step(5, 2, stuck()),
        step(6, 2, stuck()),
    ];
    let doubt = |lane, from, to| Span { condition: Condition::Doubt, lane, from, to: Some(to) };
    assert_eq!(spans::of(&steps), [doubt(1, 0, 4), doubt(2, 1, 6)]);
}

#[test]
fn a_sentence_is_numbered_once_on_a_lane_and_a_second_telling_goes_to_the_arrival() {
    let steps =
        vec![step(0, 1, Action::Vote(Vote::Yes)), step(1, 1, message(0, "yes", 50 * MS, true))];
    let story = [vec![0, 1], vec![1]].map(|steps| Sentence { text: String::new(), steps });
    let episode = Episode { lanes: vec!["c".into(), "p1".into()], steps, ..Episode::default() };
    let numbers: Vec<_> =
        items::of(&episode, &story, &[]).into_iter().map(|item| item.numbers).collect();
    assert_eq!(numbers, [vec![1], vec![], vec![2]]);
}

#[test]
fn the_legend_names_only_what_appears() {
    let picture = three_lanes(vec![
        step(0, 0, fault("kill", Effect::Crash, &[0], None)),
        step(23 * MS, 0, Action::Restarted),
    ]);
    assert_downward(&picture, &["kill", "starts after 23 ms", "down"]);
    for absent in ["message", "in doubt", "under a fault"] {
        assert_eq!(height_of(&picture, absent), None);
    }
}
