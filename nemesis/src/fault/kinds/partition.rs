//! `partition`: links pass nothing for a while. Then their bytes arrive, or their connections die.

use rand::Rng;
use rand::seq::SliceRandom;

use super::*;

pub const SPEC: Spec = Spec {
    is_default: true,
    settings: &[Setting::new("`sever`", |fault| fault.sever)],
    check: |fault| match fault.hits_one_message() {
        true => Err("`partition` needs `nodes`, `sides` or `links`".into()),
        false => Ok(()),
    },
    draw,
    aims,
    ..Spec::new("links hold their bytes until they heal", Target::Links, Effect::Cut)
};

fn draw(dice: &mut Dice, fault: &mut Fault) {
    let mut nodes = dice.shuffled_targets();
    let count = nodes.len();
    fault.sever = dice.rng.random_bool(0.3);
    match dice.rng.random_range(0..5) {
        // Halves.
        0 if count >= 2 => fault.sides = vec![nodes.split_off(count / 2), nodes],
        // A bridge: halves, and one node that reaches both.
        1 if count >= 3 => {
            nodes.pop();
            fault.sides = vec![nodes.split_off(count / 2), nodes];
        }
        // A ring in which each node reaches a different majority.
        2 if count >= 4 => {
            let reach = (count / 2).div_ceil(2);
            for (i, from) in nodes.iter().enumerate() {
                let far = (reach + 1..count - reach).map(|step| &nodes[(i + step) % count]);
                fault.links.extend(far.map(|to| (from.clone(), to.clone())));
            }
        }
        // One way: a node that cannot send, or cannot receive.
        3 => {
            let mut ends = [nodes[0].clone(), "*".into()];
            ends.shuffle(&mut dice.rng);
            fault.links.push(ends.into());
        }
        _ => fault.nodes = vec![nodes[0].clone()],
    }
}

fn aims(_: &[FaultKind]) -> Vec<Aim> {
    vec![
        Aim::new("receiver cut off", 2.5, BeforeMessage, Victims::Receiver, Length::PastTimeouts)
            .with(|fault| fault.sever = true),
        Aim::new("sender cut off", 5.0, AfterOnlyCopy, Victims::Actor, Length::PastTimeouts),
    ]
}
