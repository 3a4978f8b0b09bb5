//! `kill`: a node's processes end at once. The machine stays up, so every write survives.

use super::*;

pub const SPEC: Spec = Spec {
    is_default: true,
    label: Some("killed"),
    rank: 1,
    draw: |dice, fault| fault.nodes = dice.victims(),
    aims,
    ..Spec::new(
        "SIGKILL to a node's whole process tree, then a restart",
        Target::Nodes,
        Effect::Crash,
    )
};

/// Beside a harder crash, a kill is worth trying only where it leaves an unsynced write in place.
fn aims(selected: &[FaultKind]) -> Vec<Aim> {
    crash::aims(FaultKind::Kill, selected).unwrap_or(vec![
        Aim::new("sender killed after", 5.0, AfterSending, Victims::Actor, Length::Zero),
        Aim::new("killed before", 2.0, BeforeSync, Victims::Actor, Length::Zero),
    ])
}
