//! `pause`: a node stands still, as in a long garbage collection, and then goes on.

use super::*;

pub const SPEC: Spec = Spec {
    is_default: true,
    label: Some("paused"),
    aims,
    ..Spec::new("SIGSTOP, then SIGCONT, on the whole process tree", Target::Nodes, Effect::Freeze)
};

fn aims(_: &[FaultKind]) -> Vec<Aim> {
    vec![
        Aim::new("receiver paused", 4.0, BeforeMessage, Victims::Receiver, Length::PastTimeouts),
        Aim::new("sender paused", 6.0, BeforeMessage, Victims::Actor, Length::PastTimeouts),
        Aim::new("paused before", 4.0, BeforeSync, Victims::Actor, Length::PastTimeouts),
    ]
}
