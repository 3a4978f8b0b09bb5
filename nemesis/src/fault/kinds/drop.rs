//! `drop`: one message is lost, and its connection goes on. TCP alone never does this.

use super::*;

pub const SPEC: Spec = Spec {
    draw: |dice, fault| {
        dice.aim_between_nodes(&mut fault.when);
        fault.length = None;
    },
    aims: |_| vec![Aim::new("dropped", 1.0, BeforeMessage, Victims::None, Length::None)],
    ..Spec::new("one framed message is lost", Target::Message, Effect::Loss)
};
