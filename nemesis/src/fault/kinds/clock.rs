//! `clock`: a node's wall clock jumps, or runs at the wrong speed.

use std::time::Duration;

use rand::Rng;

use super::*;

/// Past any timeout that is measured on the clock.
const LONGEST_JUMP: Duration = Duration::from_secs(3600);

pub const SPEC: Spec = Spec {
    needs: &[Need::ClockShim],
    settings: &[Setting::new("a jump or drift", is_skewed)],
    check: |fault| match is_skewed(fault) {
        true => Ok(()),
        false => Err("`clock` needs `jump_ms` or `drift_percent`".into()),
    },
    draw,
    aims: |_| {
        let aim = Aim::new("jumps", 2.0, BeforeMessage, Victims::Receiver, Length::PastTimeouts);
        vec![aim.with(|fault| fault.jump_ms = LONGEST_JUMP.as_millis() as i64)]
    },
    ..Spec::new("a node's wall clock jumps or drifts", Target::Nodes, Effect::Disturbance)
};

fn is_skewed(fault: &Fault) -> bool {
    (fault.jump_ms, fault.drift_percent) != (0, 0)
}

fn draw(dice: &mut Dice, fault: &mut Fault) {
    fault.nodes = dice.one_target();
    let forward = dice.between(Duration::from_millis(100), LONGEST_JUMP);
    // A jump back lengthens any wait for a wall-clock deadline by as much, so it is kept to half
    // of the fault's length.
    let back = fault.length.unwrap_or_default().0 / 2;
    match dice.rng.random_range(0..3) {
        0 => fault.jump_ms = forward.0.as_millis() as i64,
        1 => fault.jump_ms = -(back.as_millis() as i64).max(1),
        _ => fault.drift_percent = dice.one_of(&[-50, 100, 900]),
    }
}
