//! `reset`: the connections on some links break or, if none is named, the one at a point does.

use rand::Rng;

use super::*;

pub const SPEC: Spec = Spec {
    is_default: true,
    settings: &[Setting {
        name: "`inside`",
        is_given: |fault| fault.inside,
        fits: |fault| fault.when.before.is_some(),
    }],
    check: |fault| fault.needs_links_or_point(true),
    draw,
    aims,
    ..Spec::new(
        "a connection breaks before, after or inside a message",
        Target::Links,
        Effect::Loss,
    )
};

fn draw(dice: &mut Dice, fault: &mut Fault) {
    fault.length = None;
    match dice.rng.random_range(0..4) {
        0 => fault.nodes = dice.one_node(),
        shape => {
            dice.aim_at_message(&mut fault.when, shape != 1);
            fault.inside = shape == 2;
        }
    }
}

fn aims(_: &[FaultKind]) -> Vec<Aim> {
    vec![
        Aim::new("reset before", 1.5, BeforeMessage, Victims::None, Length::None),
        Aim::new("reset after", 4.5, AfterMessage, Victims::None, Length::None),
        Aim::new("reset inside", 4.5, BeforeMessage, Victims::None, Length::None)
            .with(|fault| fault.inside = true),
    ]
}
