//! `delay`: links are slow or, if none is named, one connection stalls at a message.

use std::time::Duration;

use rand::Rng;

use super::*;
use crate::Span;

pub const SPEC: Spec = Spec {
    is_default: true,
    settings: &[Setting {
        name: "a latency, jitter, speed or split",
        is_given: has_lag,
        fits: |fault| !fault.hits_one_message(),
    }],
    check,
    draw,
    aims: |_| {
        let aim = Aim::new("held back", 0.5, BeforeMessage, Victims::None, Length::PastTimeouts);
        vec![aim.testing_recovery()]
    },
    ..Spec::new("a slow link, split writes, or one message held back", Target::Links, Effect::Slow)
};

fn has_lag(fault: &Fault) -> bool {
    (fault.latency, fault.jitter) != (Span::ZERO, Span::ZERO)
        || fault.bytes_per_second.is_some()
        || fault.split
}

fn check(fault: &Fault) -> Result<(), String> {
    if !fault.hits_one_message() && !has_lag(fault) {
        let lack = "`latency`, `jitter`, `bytes_per_second` or `split`";
        return Err(format!("a `delay` of links needs {lack}"));
    }
    fault.needs_links_or_point(fault.when.before.is_some())
}

fn draw(dice: &mut Dice, fault: &mut Fault) {
    let lag = dice.between(Duration::from_millis(1), Duration::from_millis(300));
    match dice.rng.random_range(0..6) {
        0 => fault.latency = lag,
        1 => fault.jitter = lag,
        2 => fault.bytes_per_second = Some(dice.rng.random_range(1000..50_000)),
        3 => fault.split = true,
        _ => return dice.aim_at_message(&mut fault.when, true),
    }
    fault.nodes = dice.victims();
}
