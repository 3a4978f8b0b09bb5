//! The random draws from which each kind of fault makes a random entry: victims, points, lengths.

use std::time::Duration;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Fault, FaultKind, RandomScope};
use crate::{Name, Occasion, Span, Trigger};

pub const SHORTEST_OUTAGE: Duration = Duration::from_millis(5);
/// How many coordinating clients may be drawn at once. More would crowd out the nodes.
const CLIENTS_IN_A_DRAW: usize = 2;

pub struct Dice<'a> {
    pub rng: ChaCha8Rng,
    nodes: &'a [Name],
    coordinators: &'a [Name],
    has_syncs: bool,
}

impl<'a> Dice<'a> {
    pub fn new(seed: u64, scope: &RandomScope<'a>) -> Self {
        let RandomScope { nodes, coordinators, kinds, .. } = *scope;
        let has_syncs = kinds.iter().any(|kind| kind.needs_disk_layer());
        Self { rng: ChaCha8Rng::seed_from_u64(seed), nodes, coordinators, has_syncs }
    }

    pub fn fault(&mut self, kind: FaultKind, at: Span, length: Span) -> Fault {
        let mut fault = Fault::new(kind, Trigger::at(at));
        fault.length = Some(length);
        (kind.spec().draw)(self, &mut fault);
        fault
    }

    /// Moves a fault from its time to one of the next few things that its first victim does.
    pub fn aim(&mut self, fault: &mut Fault) {
        let Some(victim) = fault.nodes.first().cloned() else { return };
        let (when, before) = (&mut fault.when, self.rng.random());
        let on_sync = self.has_syncs && self.rng.random_bool(0.4);
        let occasion = Some(if on_sync { Occasion::Sync } else { Occasion::Message });
        *(if before { &mut when.before } else { &mut when.after }) = occasion;
        when.nth = Some(self.rng.random_range(1..=4));
        if on_sync {
            when.node = Some(victim);
        } else if self.rng.random_bool(0.3) {
            when.to = Some(victim);
        } else {
            when.from = Some(victim);
            when.cut = !before && fault.kind.crashes();
        }
    }

    /// Now and then, a second crash while the victim of fault `number` recovers.
    pub fn crash_in_recovery(&mut self, crash: &Fault, number: usize) -> Option<Fault> {
        (crash.kind.crashes() && self.rng.random_bool(0.2)).then(|| {
            let mut fault = self.fault(crash.kind, Span::ZERO, SHORTEST_OUTAGE.into());
            fault.nodes = crash.nodes[..1].to_vec();
            fault.when.ended = Some(number);
            self.aim(&mut fault);
            fault
        })
    }

    pub fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.random_range(0..choices.len())]
    }

    /// Even on a logarithmic scale, so that every timeout in the range is often crossed.
    pub fn between(&mut self, low: Duration, high: Duration) -> Span {
        let length = low.mul_f64(high.div_duration_f64(low).powf(self.rng.random()));
        Span::millis(length.as_millis() as u64)
    }

    pub fn one_node(&mut self) -> Vec<Name> {
        let mut nodes = self.nodes.to_vec();
        nodes.shuffle(&mut self.rng);
        nodes.truncate(1);
        nodes
    }

    pub fn one_target(&mut self) -> Vec<Name> {
        self.shuffled_targets().into_iter().take(1).collect()
    }

    /// The nodes and a few of the coordinating clients, in random order.
    pub fn shuffled_targets(&mut self) -> Vec<Name> {
        let mut targets = self.nodes.to_vec();
        if !self.coordinators.is_empty() {
            let clients = self.coordinators.choose_multiple(&mut self.rng, CLIENTS_IN_A_DRAW);
            targets.extend(clients.cloned());
        }
        targets.shuffle(&mut self.rng);
        targets
    }

    /// Mostly one of those, sometimes several, sometimes all.
    pub fn victims(&mut self) -> Vec<Name> {
        let all = self.nodes.len() + self.coordinators.len().min(CLIENTS_IN_A_DRAW);
        let count = match self.rng.random_range(0..10) {
            0 => all,
            1 | 2 => self.rng.random_range(2..=all.max(2)),
            _ => 1,
        };
        let mut victims = self.shuffled_targets();
        victims.truncate(count);
        victims.sort();
        victims
    }

    /// One of the next few messages that some node sends or receives.
    pub fn aim_at_message(&mut self, when: &mut Trigger, before: bool) {
        let node = self.nodes.choose(&mut self.rng).cloned();
        *(if self.rng.random() { &mut when.from } else { &mut when.to }) = node;
        *(if before { &mut when.before } else { &mut when.after }) = Some(Occasion::Message);
        when.nth = Some(self.rng.random_range(1..=8));
    }

    /// The same, but never on a client's link: a system that promises to bear lost or repeated
    /// messages does not promise that of its driver.
    pub fn aim_between_nodes(&mut self, when: &mut Trigger) {
        self.aim_at_message(when, true);
        when.from.get_or_insert("nodes".into());
        when.to.get_or_insert("nodes".into());
    }
}
