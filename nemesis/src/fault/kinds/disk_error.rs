//! `disk-error`: a node's next write or sync fails.

use super::*;
use crate::{DiskCall, DiskError};

pub const SPEC: Spec = Spec {
    needs: &[Need::DiskLayer],
    settings: &[Setting::new("`error` or `on`", |fault| {
        (fault.error, fault.on) != Default::default()
    })],
    draw,
    aims,
    ..Spec::new("EIO or ENOSPC from a write or sync", Target::Nodes, Effect::FailedCall)
};

fn draw(dice: &mut Dice, fault: &mut Fault) {
    fault.nodes = dice.one_target();
    fault.error = dice.one_of(&[DiskError::Eio, DiskError::Enospc]);
    fault.on = dice.one_of(&[DiskCall::Write, DiskCall::Sync]);
}

fn aims(_: &[FaultKind]) -> Vec<Aim> {
    vec![
        Aim::new("sync fails", 0.5, BeforeSync, Victims::Actor, Length::PastTimeouts)
            .with(|fault| fault.on = DiskCall::Sync),
        Aim::new("write fails", 1.5, BeforeWrite, Victims::Actor, Length::PastTimeouts)
            .with(|fault| (fault.on, fault.error) = (DiskCall::Write, DiskError::Enospc)),
    ]
}
