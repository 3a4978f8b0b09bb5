//! How many replicas make a read, and how many a write.
//! Both come from the user's `--set`, so sizes whose quorums could miss each other are refused.

use crate::bug::Bug;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Quorums {
    pub r: usize,
    pub w: usize,
}

impl Quorums {
    pub fn check(self, replicas: usize, bug: Bug) -> Result<(), String> {
        let Self { r, w } = self;
        let rule = if r > replicas || w > replicas {
            "neither r nor w may exceed replicas"
        } else if 2 * w <= replicas {
            "2w must exceed replicas, so that any two writes meet"
        } else if r + w <= replicas {
            "r + w must exceed replicas, so that every read meets every write"
        } else if self.in_effect(replicas, bug).r == 0 {
            "this bug needs w to be less than replicas"
        } else {
            return Ok(());
        };
        Err(format!("r = {r}, w = {w} and replicas = {replicas}: {rule}"))
    }

    pub(super) fn in_effect(self, replicas: usize, bug: Bug) -> Self {
        match bug {
            Bug::QuorumsDisjoint => Self { r: replicas - self.w, ..self },
            _ => self,
        }
    }
}

#[test]
fn only_quorums_that_must_meet_are_accepted() {
    let check = |r, w, replicas| Quorums { r, w }.check(replicas, Bug::None);
    for (r, w, replicas) in [(1, 1, 1), (2, 2, 3), (1, 3, 3), (3, 2, 3), (2, 3, 4)] {
        assert_eq!(check(r, w, replicas), Ok(()));
    }
    assert!(check(1, 2, 3).unwrap_err().contains("r + w must exceed"));
    assert!(check(3, 2, 4).unwrap_err().contains("2w must exceed"));
    assert!(check(usize::MAX, 2, 3).unwrap_err().contains("neither r nor w"));
    assert!(Quorums { r: 1, w: 3 }.check(3, Bug::QuorumsDisjoint).is_err());
}
