//! `power`: a node's machine goes down, and its disk loses what was written and not synced.

use super::*;
use crate::Loss;

pub const SPEC: Spec = Spec {
    is_default: true,
    label: Some("lost power"),
    rank: 2,
    needs: &[Need::DiskLayer],
    settings: &[Setting::new("`lose`", |fault| fault.lose != Loss::All)],
    draw: |dice, fault| {
        fault.nodes = dice.victims();
        fault.lose = dice.one_of(&[Loss::All, Loss::All, Loss::Tail, Loss::Torn]);
    },
    aims: |selected| aims(FaultKind::Power, selected),
    ..Spec::new("a kill that also loses what was not synced", Target::Nodes, Effect::Crash)
};

pub fn aims(kind: FaultKind, selected: &[FaultKind]) -> Vec<Aim> {
    let torn = Aim::new("torn", 1.0, BeforeSync, Victims::Actor, Length::Zero)
        .with(|fault| fault.lose = Loss::Torn);
    crash::aims(kind, selected).map(|shared| [shared, vec![torn]].concat()).unwrap_or_default()
}
