//! The state that the group replicates: active transfers, recent outcomes and the low-water mark.
//! Only committed commands change it, so every member goes through the same states.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::machine::{NodeId, Outcome, Txn};

/// How many outcomes stay above the low-water mark. A request older than that may be refused.
const KEPT_OUTCOMES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Command {
    Begin { txn: Txn, participants: BTreeSet<NodeId> },
    Decide { txn: Txn, outcome: Outcome },
    End { txn: Txn },
}

impl Command {
    pub fn txn(&self) -> Txn {
        let (Self::Begin { txn, .. } | Self::Decide { txn, .. } | Self::End { txn }) = self;
        *txn
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Transfers {
    /// The participants of each transfer that has begun and not ended.
    #[serde(with = "pairs")]
    pub active: BTreeMap<Txn, BTreeSet<NodeId>>,
    /// Outcomes at or above the mark, so that a repeated request is answered and not run again.
    #[serde(with = "pairs")]
    pub outcomes: BTreeMap<Txn, Outcome>,
    /// Every transfer below it is over, or will never begin.
    pub mark: Txn,
}

impl Transfers {
    pub fn apply(&mut self, command: &Command) {
        match *command {
            Command::Begin { txn, ref participants } => {
                if txn >= self.mark && !self.outcomes.contains_key(&txn) {
                    self.active.entry(txn).or_insert_with(|| participants.clone());
                }
            }
            Command::Decide { txn, outcome } => {
                if self.active.contains_key(&txn) {
                    self.outcomes.entry(txn).or_insert(outcome);
                }
            }
            Command::End { txn } => {
                self.active.remove(&txn);
                self.forget();
            }
        }
    }

    /// Moves the mark rarely, since each move costs every participant a sync.
    fn forget(&mut self) {
        if self.outcomes.len() < 2 * KEPT_OUTCOMES {
            return;
        }
        let kept = self.outcomes.keys().nth_back(KEPT_OUTCOMES - 1);
        let mark = kept.into_iter().chain(self.active.keys().next()).min().copied().unwrap_or(0);
        if self.outcomes.range(..mark).nth(KEPT_OUTCOMES / 2).is_some() {
            self.mark = mark;
            self.outcomes = self.outcomes.split_off(&mark);
        }
    }
}

/// A map as a list of pairs: inside a tagged message, serde cannot read numbers back from keys.
/// `serde_with` does this too, but is a large dependency for two functions.
mod pairs {
    use serde::{Deserializer, Serializer};

    use super::{BTreeMap, Deserialize, Serialize, Txn};

    pub fn serialize<S: Serializer>(
        map: &BTreeMap<Txn, impl Serialize>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, V: Deserialize<'de>>(
        deserializer: D,
    ) -> Result<BTreeMap<Txn, V>, D::Error> {
        Vec::<(Txn, V)>::deserialize(deserializer).map(BTreeMap::from_iter)
    }
}

#[test]
fn mark_bounds_the_outcomes_and_waits_for_an_active_transfer() {
    let begin = |txn| Command::Begin { txn, participants: [].into() };
    let mut applied = Transfers::default();
    applied.apply(&begin(1));
    for txn in 2..3 * KEPT_OUTCOMES as Txn {
        let decide = Command::Decide { txn, outcome: Outcome::Commit };
        [begin(txn), decide, Command::End { txn }]
            .iter()
            .for_each(|command| applied.apply(command));
    }
    assert_eq!(applied.mark, 0);
    applied.apply(&Command::End { txn: 1 });
    assert_eq!(applied.outcomes.len(), KEPT_OUTCOMES);
    applied.apply(&begin(2));
    assert!(applied.active.is_empty(), "a forgotten transfer began again");
}
