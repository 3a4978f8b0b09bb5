//! `reorder`: one message waits until the next on its connection has passed, or the fault ends.

use super::*;

pub const SPEC: Spec = Spec {
    draw: |dice, fault| dice.aim_between_nodes(&mut fault.when),
    aims: |_| vec![Aim::new("overtaken", 2.0, BeforeMessage, Victims::None, Length::PastTimeouts)],
    ..Spec::new("one framed message is overtaken by the next", Target::Message, Effect::Reorder)
};
