//! `duplicate`: one message arrives twice, as from a queue or a proxy that retries.

use super::*;

pub const SPEC: Spec = Spec {
    draw: drop::SPEC.draw,
    aims: |_| vec![Aim::new("doubled", 1.0, BeforeMessage, Victims::None, Length::None)],
    ..Spec::new("one framed message arrives twice", Target::Message, Effect::Repeat)
};
