//! `dir-loss`: a `power` that also undoes creations and renames whose folder was not synced.

use super::*;

pub const SPEC: Spec = Spec {
    summary: "power also undoes unsynced creates and renames",
    is_default: false,
    rank: 3,
    needs: &[Need::DiskLayer, Need::NameTracking],
    aims: |selected| power::aims(FaultKind::DirLoss, selected),
    ..power::SPEC
};
