//! The panel of how many transactions are in doubt: some node has printed a yes, and no decision.
//! A crash can erase a vote, or lose a decision's output. So if a settling finds a node not in
//! doubt although it printed no decision, the doubt is taken to have ended with that crash.

use std::collections::{BTreeMap, HashMap};

use indoubt_checkers::{Event, Inspection, Micros, Name, Txn, Vote, What};

use super::axis::{Axis, round_above};
use super::plot::Plot;
use super::thinning::{Bucket, Buckets};
use crate::picture::{Colour, Mark};

/// The most transactions counted as in doubt at once.
const MAX_OPEN: usize = 1 << 16;
/// The most steps drawn. Each shows the highest count within it.
const MAX_STEPS: u64 = 900;

/// The count over a stretch of time in which it changed.
#[derive(Clone, Copy, Debug)]
struct Level {
    peak: usize,
    last: usize,
}

impl Bucket for Option<Level> {
    fn merge(self, later: Self) -> Self {
        let both = self.zip(later).map(|(a, b)| Level { peak: a.peak.max(b.peak), last: b.last });
        both.or(self).or(later)
    }
}

#[derive(Debug, Default)]
struct Open {
    /// The nodes in doubt, each with its first exit since it voted.
    nodes: Vec<(Name, Option<Micros>)>,
    /// The latest time at which some node is known to have been in doubt.
    certain: Micros,
}

#[derive(Debug, Default)]
pub(super) struct Doubt {
    open: HashMap<Txn, Open>,
    levels: Buckets<Option<Level>>,
    /// Intervals in which a transaction was counted, though a later settling showed it resolved.
    overcounted: Vec<(Micros, Micros)>,
}

impl Doubt {
    pub fn observe(&mut self, event: &Event) {
        let before = self.open.len();
        match &event.what {
            What::Vote { node, txn, value: Vote::Yes } if before < MAX_OPEN => {
                let open = self.open.entry(*txn).or_default();
                open.nodes.retain(|other| other.0 != *node);
                open.nodes.push((node.clone(), None));
                open.certain = event.t;
            }
            What::Decide { node, txn, .. } => {
                if let Some(open) = self.open.get_mut(txn)
                    && let Some(index) = open.nodes.iter().position(|other| other.0 == *node)
                {
                    open.nodes.swap_remove(index);
                    open.certain = event.t;
                    if open.nodes.is_empty() {
                        self.open.remove(txn);
                    }
                }
            }
            What::Exit { node, .. } => {
                let voters = self.open.values_mut().flat_map(|open| &mut open.nodes);
                for (_, exit) in voters.filter(|voter| voter.0 == *node) {
                    exit.get_or_insert(event.t);
                }
            }
            What::Settled(settled) => self.correct_by(&settled.nodes, event.t),
            _ => {}
        }
        let count = self.open.len();
        if count != before {
            self.levels.add(event.t, Some(Level { peak: count, last: count }));
        }
    }

    fn correct_by(&mut self, inspections: &BTreeMap<Name, Inspection>, now: Micros) {
        self.open.retain(|txn, Open { nodes, certain }| {
            nodes.retain(|(node, exit)| {
                let listed = inspections.get(node).and_then(|found| found.in_doubt.as_ref());
                let stays = listed.is_none_or(|listed| listed.contains(txn));
                *certain = exit.filter(|_| !stays).unwrap_or(now).max(*certain);
                stays
            });
            if nodes.is_empty() && self.overcounted.len() < MAX_OPEN {
                self.overcounted.push((*certain, now));
            }
            !nodes.is_empty()
        });
    }

    /// `None` if no node printed a yes.
    pub fn axis(&self, end: Micros) -> Option<Axis> {
        let peak = self.steps(end).into_iter().map(|step| step.1).max().unwrap_or(0);
        (peak > 0).then(|| Axis::linear("transactions in doubt", 0, peak as i128, 4))
    }

    pub fn draw(&self, plot: &mut Plot, axis: &Axis, end: Micros) {
        plot.panel(axis, 150.0);
        let mut points = vec![plot.at(axis, 0, 0)];
        let mut height = 0;
        for (t, count) in self.steps(end) {
            points.extend([height, count].map(|count| plot.at(axis, t, count as i128)));
            height = count;
        }
        points.push(plot.at(axis, end, height as i128));
        let area = points.iter().copied().chain([plot.at(axis, end, 0)]).collect();
        plot.sheet.marks.push(Mark::Polygon { points: area, colour: Colour::DoubtShade });
        plot.sheet.line(&points, Colour::Doubt, 1.0);
    }

    /// Each time at which the drawn count changes, and the new count.
    fn steps(&self, end: Micros) -> Vec<(Micros, usize)> {
        let width = round_above(end.div_ceil(MAX_STEPS).into()) as Micros;
        let (mut starts, mut ends): (Vec<_>, Vec<_>) = self.overcounted.iter().copied().unzip();
        starts.sort_unstable();
        ends.sort_unstable();
        let mut steps = Vec::new();
        let mut carried = 0;
        for (index, level) in (0..).zip(self.levels.regrouped(width).into_iter().chain([None])) {
            let t = width.saturating_mul(index);
            let [begun, ended] = [&starts, &ends].map(|times| times.partition_point(|&at| at < t));
            let Level { peak, last } = level.unwrap_or(Level { peak: 0, last: carried });
            steps.push((t, (peak.max(carried) + ended).saturating_sub(begun)));
            carried = last;
        }
        steps.dedup_by_key(|step| step.1);
        steps
    }
}

#[cfg(test)]
mod tests {
    use indoubt_checkers::{Decision, Settled};

    use super::*;

    #[test]
    fn a_transaction_is_in_doubt_until_its_last_voter_decides_or_forgets_it_in_a_crash() {
        let yes = |node: &str, txn| What::Vote { node: node.into(), txn, value: Vote::Yes };
        let decide =
            |node: &str, txn| What::Decide { node: node.into(), txn, value: Decision::Commit };
        let listed = Inspection { in_doubt: Some(vec![3]), ..Inspection::default() };
        let settled = Settled { nodes: [("p1".into(), listed)].into(), ..Settled::default() };
        let mut doubt = Doubt::default();
        for (t, what) in [
            (10, yes("p1", 1)),
            (20, yes("p2", 1)),
            (30, decide("p1", 1)),
            (40, decide("p2", 1)),
            (50, yes("p1", 2)),
            (60, yes("p1", 3)),
            (65, What::Exit { node: "p1".into(), status: String::new(), provoked: true }),
            (70, What::Settled(settled)),
        ] {
            doubt.observe(&Event { t, what });
        }
        assert_eq!(doubt.steps(100), [(0, 0), (10, 1), (41, 0), (50, 1), (60, 2), (66, 1)]);
    }
}
