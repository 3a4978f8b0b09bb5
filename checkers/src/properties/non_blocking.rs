//! Non-blocking: the survivors decide within `settle`, if they stay connected and no more than
//! the promised number of nodes failed during the transaction. The evidence is the surveys:
//! inspections of the participants that are up, made while some node is down.
//!
//! Even a protocol that blocks decides while only a participant is down, or when the decision was
//! already on its way. So a witness is a transfer that a coordinator's failure left in doubt.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::mem::take;
use std::time::Duration;

use super::{Check, Witness, need};
use crate::entry::Effect;
use crate::evidence::{Draft, Evidence};
use crate::facts::Facts;
use crate::history::{Event, Inspection, Micros, Name, Role, Txn, Vote, What};
use crate::wording::join;

/// A decision that comes this soon after a failure may have been sent before it. A slow system
/// gets as much again as its quickest update took.
pub const DECISION_IN_FLIGHT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct NonBlocking {
    /// When each update was invoked.
    invoked: Vec<Micros>,
    /// The least time that one took to end `ok`.
    quickest: Option<Micros>,
    /// Each node that has failed, with when it was last ready again; `None` while it is down.
    failed: BTreeMap<Name, Option<Micros>>,
    /// The faults in force, other than crashes.
    other_faults: HashSet<u32>,
    /// When a fault other than a crash last began or ended.
    disturbed: Option<Micros>,
    /// When a node last went down or came back.
    changed: Micros,
    /// Drivers are started like nodes, so they coordinate.
    drivers_coordinate: bool,
    /// Each update, by its index, with a node that has voted yes on it and printed no decision.
    undecided: BTreeSet<(usize, Name)>,
    /// Those that the present outage left in doubt, going by the votes or by a survey.
    stranded: BTreeMap<(usize, Name), Doubt>,
    /// How far into an outage a stranded update has been found decided, at the most.
    slowest_decision: Option<Micros>,
    /// How long one was seen in doubt without a decision before its outage ended, at the most.
    longest_block: Micros,
}

#[derive(Default)]
struct Doubt {
    /// A survey, a late decision or another survivor's message showed it. A vote alone does not:
    /// the decision may go unprinted.
    is_certain: bool,
    /// How far into the outage a survey last saw it.
    lasted: Micros,
}

impl Check for NonBlocking {
    fn observe(&mut self, event: &Event, facts: &Facts, evidence: &mut Evidence) {
        let Some(1..) = facts.promises.non_blocking else { return };
        let t = event.t;
        let pair = |txn: &Txn, node: &Name| Some((facts.update_index(*txn)?, node.clone()));
        match &event.what {
            What::Invoke { txn, .. } if facts.update_index(*txn).is_some() => self.invoked.push(t),
            What::Vote { node, txn, value: Vote::Yes } => self.undecided.extend(pair(txn, node)),
            What::Decide { node, txn, .. } => {
                let Some(pair) = pair(txn, node) else { return };
                self.undecided.remove(&pair);
                let is_late = t.saturating_sub(self.changed) >= self.in_flight();
                match self.stranded.get_mut(&pair) {
                    Some(doubt) if is_late || doubt.is_certain => doubt.is_certain = true,
                    _ => drop(self.stranded.remove(&pair)),
                }
            }
            // Survivors that notice the failure at once may decide in no time, but not in silence.
            What::Message(message) if !message.lost && message.sent >= self.changed => {
                let pair = message.txn.and_then(|txn| pair(&txn, &message.to));
                if let Some(doubt) = pair.and_then(|pair| self.stranded.get_mut(&pair)) {
                    doubt.is_certain |= role(&message.from, facts).is_some()
                        && self.failed.get(&message.from) != Some(&None);
                }
            }
            // Not every node prints its decisions.
            What::Ok(reply) | What::Fail(reply) => {
                let ended = facts.update_index(reply.txn);
                self.undecided.retain(|(index, _)| Some(*index) != ended);
                let committed = ended.filter(|_| matches!(event.what, What::Ok(_)));
                let took = committed.map(|index| t.saturating_sub(self.invoked[index]));
                self.quickest = self.quickest.into_iter().chain(took).min();
            }
            What::Start { node } => self.drivers_coordinate |= role(node, facts).is_none(),
            What::Exit { node, .. } | What::StartFailed { node, .. } => {
                self.failed.insert(node.clone(), None);
                self.changed = t;
                let undecided = take(&mut self.undecided).into_iter();
                self.stranded.extend(undecided.map(|pair| (pair, Doubt::default())));
            }
            What::Ready { node } => {
                self.failed.entry(node.clone()).and_modify(|back| *back = Some(t));
                (self.changed, self.longest_block) = (t, self.longest_block());
                self.stranded.clear();
            }
            // A crash counts through the exits that it causes.
            What::Fault { id, .. } if facts.effect != Some(Effect::Crash) => {
                if !matches!(facts.effect, None | Some(Effect::Glitch | Effect::FailedCall)) {
                    self.other_faults.insert(*id);
                }
                self.disturbed = Some(t);
            }
            What::Heal { id } if self.other_faults.remove(id) => self.disturbed = Some(t),
            What::Survey { began, nodes }
                if self.other_faults.is_empty() && self.changed <= *began =>
            {
                for (node, inspection) in nodes {
                    self.check_survivor(node, inspection, *began, facts, evidence);
                }
            }
            _ => {}
        }
    }

    fn witness(&self, facts: &Facts) -> Witness {
        need(facts.promises.non_blocking > Some(0), "`[promises]` has no `non_blocking`")?;
        let block = self.longest_block();
        // Surveys come at doubling times, so this parts a block from one survey that came early.
        if block > self.slowest_decision.map_or(0, |slowest| slowest / 4 * 3) {
            return Err(format!(
                "a transfer stayed in doubt for the {:?} that a coordinator was seen down, which is less than `settle`; it takes a longer outage to tell",
                Duration::from_millis(block / 1000)
            ));
        }
        need(
            self.slowest_decision.is_some(),
            "no coordinator failed with a transfer in doubt; that takes `kill` or `power`, more time or a hunt, and `in_doubt` from `inspect`",
        )
    }
}

impl NonBlocking {
    fn check_survivor(
        &mut self,
        node: &Name,
        inspection: &Inspection,
        began: Micros,
        facts: &Facts,
        evidence: &mut Evidence,
    ) {
        let (Some(in_doubt), down @ [_, ..]) =
            (&inspection.in_doubt, &self.failed_since(began)[..])
        else {
            return;
        };
        let in_doubt = in_doubt.iter().filter_map(|&txn| facts.update_index(txn));
        let in_doubt: BTreeSet<usize> = in_doubt.collect();
        for &index in in_doubt.iter().filter(|&&index| self.is_promised(index, node, facts)) {
            let waited = began.saturating_sub(self.invoked[index].max(self.changed));
            if waited >= facts.promises.settle {
                let update = &facts.updates[index];
                let message = format!(
                    "{node} was still in doubt about {} after {:?} with only {} down",
                    facts.describe(update),
                    Duration::from_millis(waited / 1000),
                    join(down)
                );
                evidence.add(Draft::for_txn(update.txn, vec![node.clone()], message));
            }
        }
        if down.iter().any(|node| self.coordinates(node, facts)) {
            self.follow_stranded(node, &in_doubt, began - self.changed, facts);
        }
    }

    /// Takes what a survivor has in doubt `elapsed` into a coordinator's outage.
    fn follow_stranded(
        &mut self,
        node: &Name,
        in_doubt: &BTreeSet<usize>,
        elapsed: Micros,
        facts: &Facts,
    ) {
        let is_decided =
            |(index, holder): &(usize, Name)| holder == node && !in_doubt.contains(index);
        let decided;
        (decided, self.stranded) =
            take(&mut self.stranded).into_iter().partition(|(pair, _)| is_decided(pair));
        let mut certain = decided.iter().filter(|(_, doubt)| doubt.is_certain);
        if certain.any(|((index, _), _)| self.is_promised(*index, node, facts)) {
            self.slowest_decision = self.slowest_decision.max(Some(elapsed));
        }
        let is_late = elapsed >= self.in_flight();
        for &index in in_doubt.iter().filter(|_| is_late) {
            if self.invoked[index] <= self.changed && self.is_promised(index, node, facts) {
                self.stranded
                    .insert((index, node.clone()), Doubt { is_certain: true, lasted: elapsed });
            }
        }
    }

    /// Whether the promise covers the node's part in an update, given all that has failed since.
    fn is_promised(&self, index: usize, node: &Name, facts: &Facts) -> bool {
        let failed = self.failed_since(self.invoked[index]);
        Some(failed.len()) <= facts.promises.non_blocking
            && !failed.contains(node)
            && self.disturbed < Some(self.invoked[index])
    }

    /// Where no node or driver has that role, any node may play it.
    fn coordinates(&self, node: &Name, facts: &Facts) -> bool {
        let has_coordinators =
            self.drivers_coordinate || facts.nodes.iter().any(|it| it.role == Role::Coordinator);
        !has_coordinators || matches!(role(node, facts), None | Some(Role::Coordinator))
    }

    fn in_flight(&self) -> Micros {
        self.quickest.unwrap_or(0).saturating_add(DECISION_IN_FLIGHT.as_micros() as Micros)
    }

    fn longest_block(&self) -> Micros {
        self.stranded.values().map(|doubt| doubt.lasted).fold(self.longest_block, Micros::max)
    }

    /// The nodes that have been down at some time since `t`.
    fn failed_since(&self, t: Micros) -> Vec<Name> {
        let failed = self.failed.iter().filter(|(_, back)| back.is_none_or(|back| back > t));
        failed.map(|(node, _)| node.clone()).collect()
    }
}

/// A driver has none.
fn role(node: &Name, facts: &Facts) -> Option<Role> {
    facts.nodes.iter().find(|it| it.name == *node).map(|it| it.role)
}
