//! The aims that all crashes share. A hunt gives them to the hardest crash that it may use, since
//! that one finds whatever a milder one would.

use super::AimPoint::*;
use super::Length::{PastTimeouts, Zero};
use super::Victims::{Actor, All, AllButReceiver, Receiver};
use super::{Aim, FaultKind};

/// `None` if `selected` has a harder crash than `kind`.
pub fn aims(kind: FaultKind, selected: &[FaultKind]) -> Option<Vec<Aim>> {
    (FaultKind::hardest_crash(selected) == Some(kind)).then(|| {
        vec![
            Aim::new("sender dies after", 0.0, AfterSending, Actor, Zero).testing_recovery(),
            Aim::new("receiver dies before", 0.5, BeforeMessage, Receiver, Zero),
            Aim::new("sender stays dead", 1.0, AfterSending, Actor, PastTimeouts),
            Aim::new("all but the receiver die", 1.5, AfterOnlyCopy, AllButReceiver, Zero),
            Aim::new("sender dies before", 2.5, BeforeSending, Actor, Zero).testing_recovery(),
            Aim::new("receiver stays dead", 2.5, BeforeMessage, Receiver, PastTimeouts),
            Aim::new("all die", 4.0, AfterSending, All, Zero),
            Aim::new("dies before", 0.5, BeforeSync, Actor, Zero),
            Aim::new("dies after", 1.5, AfterSync, Actor, Zero),
            Aim::new("stays dead", 2.5, AfterSync, Actor, PastTimeouts),
        ]
    })
}

#[cfg(test)]
mod tests {
    use super::FaultKind::{self, DirLoss, Kill, Pause, Power};

    #[test]
    fn only_the_hardest_selected_crash_gets_the_shared_aims() {
        let has_shared = |kind: FaultKind, selected: &[FaultKind]| {
            kind.aims(selected).iter().any(|aim| aim.name == "all die")
        };
        assert!(has_shared(Kill, &[Kill, Pause]) && !has_shared(Kill, &[Kill, Power]));
        assert!(has_shared(Power, &[Kill, Power]) && !has_shared(Power, &[Power, DirLoss]));
        assert!(has_shared(DirLoss, FaultKind::ALL));
    }
}
