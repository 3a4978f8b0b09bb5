//! The finite part of a hunt: each class of point that a lone transaction passes without faults,
//! paired with each selected fault that can be aimed there. This file keeps the tally.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use indoubt_nemesis::FaultKind;
use indoubt_reports::Round;

use super::frontier::Candidate;
use super::plan::Plan;

/// Until the round is over, one trial in this many is kept for it.
pub const FIRST_ROUND_EVERY: u64 = 2;
/// How often a fault may miss its point before the hunt stops trying it there.
const MOST_MISSES: u32 = 4;

/// One play of an opening may take an odd path, as when a timeout refuses it. So it is played until
/// it shows nothing new, up to this often.
const MOST_PLAYS: u32 = 4;

/// The action of a step, and the fault whose main aim is there.
pub type Pair = (u64, FaultKind);

pub struct FirstRound {
    /// By their classes: how often each opening of the round was played, and the pairs that it showed.
    openings: HashMap<u64, (u32, HashSet<Pair>)>,
    /// Those whose paths are not yet sure, and the ones among them that wait to be played again.
    unsure: HashSet<u64>,
    pub again: Vec<Candidate>,
    pairs: BTreeMap<Pair, Standing>,
    /// When the first pairs became known, and how many trials have been played since.
    began: Option<Instant>,
    trials: u64,
}

struct Standing {
    /// A plan for it, in case the frontier has none: that refuses twins, and forgets.
    spare: Candidate,
    is_tried: bool,
    misses: u32,
    /// Its point came in a trial in which the fault missed.
    came_again: bool,
}

impl Standing {
    fn is_open(&self) -> bool {
        !self.is_tried && self.misses < MOST_MISSES
    }

    /// What was seen once and never again is chance, and not on the transaction's path.
    fn is_on_path(&self) -> bool {
        self.is_tried || self.is_open() || self.came_again
    }
}

impl FirstRound {
    pub fn new(unsure: HashSet<u64>) -> Self {
        let openings = unsure.iter().map(|&class| (class, Default::default())).collect();
        Self { openings, unsure, again: Vec::new(), pairs: BTreeMap::new(), began: None, trials: 0 }
    }

    /// Learns the pairs of a plan that has been played, if it is one of the round's openings.
    /// Gives back the follow-ups that are worth a turn.
    pub fn list(&mut self, played: &Candidate, mut follow_ups: Vec<Candidate>) -> Vec<Candidate> {
        self.trials += u64::from(self.began.is_some());
        let opening =
            self.openings.get_mut(&played.class).filter(|_| played.plan.faults.is_empty());
        let Some((plays, known)) = opening else {
            follow_ups.iter_mut().for_each(|follow_up| follow_up.pair = None);
            return follow_ups;
        };
        let before = known.len();
        for (pair, spare) in follow_ups.iter().filter_map(|it| Some((it.pair?, it.clone()))) {
            known.insert(pair);
            let standing = Standing { spare, is_tried: false, misses: 0, came_again: false };
            self.pairs.entry(pair).or_insert(standing);
        }
        self.began.get_or_insert_with(Instant::now);
        *plays += 1;
        let is_news = *plays == 1 || known.len() > before;
        if is_news && *plays < MOST_PLAYS {
            let plan = Plan { closing_crash: false, ..played.plan.clone() };
            self.again.push(Candidate { plan, ..played.clone() });
        } else {
            self.unsure.remove(&played.class);
        }
        if is_news { follow_ups } else { Vec::new() }
    }

    pub fn hit(&mut self, pair: Pair) {
        self.pairs.entry(pair).and_modify(|standing| standing.is_tried = true);
    }

    pub fn miss(&mut self, pair: Pair, point_came: bool) {
        let Some(standing) = self.pairs.get_mut(&pair) else { return };
        standing.misses += 1;
        standing.came_again |= point_came;
    }

    /// Whether playing it would bring the round nearer its end.
    pub fn wants(&self, candidate: &Candidate) -> bool {
        match candidate.pair {
            Some(pair) => self.pairs.get(&pair).is_some_and(Standing::is_open),
            None => candidate.plan.faults.is_empty() && self.unsure.contains(&candidate.class),
        }
    }

    /// A plan for each pair that is still wanted.
    pub fn spares(&self) -> impl Iterator<Item = &Candidate> {
        self.pairs.values().filter(|standing| standing.is_open()).map(|standing| &standing.spare)
    }

    pub fn is_open(&self) -> bool {
        !self.unsure.is_empty() || self.pairs.values().any(Standing::is_open)
    }

    pub fn tally(&self) -> Round {
        let count = |has: fn(&Standing) -> bool| self.pairs.values().filter(|it| has(it)).count();
        let open = count(Standing::is_open) + self.unsure.len();
        let mut round = Round::default();
        round.tried = count(|standing| standing.is_tried);
        round.of = count(Standing::is_on_path) + self.unsure.len();
        (round.may_grow, round.missed) = (!self.unsure.is_empty(), round.of - round.tried - open);
        let spent = self.began.filter(|_| open > 0).map(|began| began.elapsed().as_secs_f64());
        // At first few pairs have had their turn, and the rate of all trials says more.
        let done = (round.tried as f64).max(self.trials as f64 / FIRST_ROUND_EVERY as f64);
        round.rest_s = spent.map(|spent| spent * open as f64 / done.max(1.0));
        round
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidate(class: u64, pair: Option<Pair>) -> Candidate {
        let plan = Plan { operations: Vec::new(), faults: Vec::new(), closing_crash: false };
        Candidate { pair, ..Candidate::new(plan, class, 0.0) }
    }

    fn counts(round: &FirstRound) -> (usize, usize, usize, bool) {
        let tally = round.tally();
        (tally.tried, tally.of, tally.missed, tally.is_finished())
    }

    fn play(round: &mut FirstRound, opening: u64, pairs: &[Pair]) {
        let follow_ups = pairs.iter().map(|&pair| candidate(9, Some(pair))).collect();
        round.list(&candidate(opening, None), follow_ups);
    }

    #[test]
    fn a_round_ends_only_when_every_path_is_sure_and_every_pair_hit() {
        let mut round = FirstRound::new([0].into());
        let (refusal, usual) = ((7, FaultKind::Kill), (8, FaultKind::Kill));
        play(&mut round, 0, &[refusal]);
        round.hit(refusal);
        assert_eq!(counts(&round), (1, 2, 0, false));
        play(&mut round, 0, &[usual]);
        play(&mut round, 0, &[usual]);
        assert_eq!((counts(&round), round.again.len()), ((1, 2, 0, false), 2));
        assert_eq!(Vec::from_iter(round.spares().map(|spare| spare.pair)), [Some(usual)]);
        round.hit(usual);
        assert_eq!(counts(&round), (2, 2, 0, true));
    }

    #[test]
    fn a_point_that_keeps_coming_stays_in_the_round_though_it_cannot_be_hit() {
        for (point_came, expected) in [(true, (1, 2, 1, false)), (false, (1, 1, 0, true))] {
            let mut round = FirstRound::new([0].into());
            let pairs = [(7, FaultKind::Kill), (8, FaultKind::Kill)];
            (0..2).for_each(|_| play(&mut round, 0, &pairs));
            round.hit(pairs[0]);
            (0..MOST_MISSES).for_each(|_| round.miss(pairs[1], point_came));
            assert_eq!((counts(&round), round.is_open()), (expected, false));
        }
    }
}
