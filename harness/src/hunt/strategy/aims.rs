//! The faults that can be aimed at one message or sync, each with its cost: the lower, the sooner
//! it is tried. Costs reflect how commit protocols break in general, and nothing of any one system.

use std::slice;

use indoubt_checkers::Name;
use indoubt_nemesis::{DiskCall, DiskError, Fault, FaultKind, Loss, Span, Trigger};

use super::plan::Ground;
use crate::hunt::trace::Step;

/// How far a clock jumps: past any timeout that is measured on it.
const JUMP_MS: i64 = 3_600_000;

/// A fault, a name that is the same wherever it is aimed in the same way, and its cost.
pub struct Aim {
    pub fault: Fault,
    pub name: &'static str,
    pub cost: f64,
}

/// The aims that test a node's first message after a crash or a disk error: whatever it has worked
/// out by then, it either loses before anyone hears, or cannot pass on.
pub const AT_FIRST_WORD: [&str; 3] = ["sender dies before", "sender dies after", "held back"];

pub fn aims(ground: &Ground, step: &Step) -> Vec<Aim> {
    let mut quiver = Quiver { ground, aims: Vec::new() };
    match &step.receiver {
        Some(receiver) => quiver.at_message(step, receiver),
        None => quiver.at_sync(step),
    }
    quiver.aims
}

struct Quiver<'a> {
    ground: &'a Ground<'a>,
    aims: Vec<Aim>,
}

impl Quiver<'_> {
    fn at_message(&mut self, step: &Step, receiver: &Name) {
        use FaultKind::*;
        let (crash, blink, outage) =
            (self.ground.crash(), Some(Span::ZERO), Some(self.ground.outage()));
        let (before, after) = (Some(&step.before), step.after.as_ref());
        let (sender, receiver) = (slice::from_ref(&step.actor), slice::from_ref(receiver));
        let cut = |trigger: &Trigger| {
            let mut trigger = trigger.clone();
            trigger.cut = step.can_cut;
            trigger
        };
        let alone = after.map(cut);
        // For faults that do not care who the receiver is.
        let (at_turn, after_turn) = match &step.turn {
            Some((before, after)) => (cut(before), after.as_ref().map(cut)),
            None => (cut(&step.before), alone.clone()),
        };
        let everyone = self.ground.cast(sender.iter().chain(receiver));
        let others: Vec<Name> =
            everyone.iter().filter(|node| **node != receiver[0]).cloned().collect();

        self.add("sender dies after", 0.0, crash, after_turn.as_ref(), sender, blink);
        self.add("receiver dies before", 0.5, crash, before, receiver, blink);
        self.add("held back", 0.5, Some(Delay), before, &[], outage);
        self.add("sender stays dead", 1.0, crash, after_turn.as_ref(), sender, outage);
        self.add("all but the receiver die", 1.5, crash, alone.as_ref(), &others, blink);
        self.add("reset before", 1.5, Some(Reset), before, &[], None);
        self.add("sender dies before", 2.5, crash, Some(&at_turn), sender, blink);
        self.add("receiver stays dead", 2.5, crash, before, receiver, outage);
        if let Some(fault) =
            self.add("receiver cut off", 2.5, Some(Partition), before, receiver, outage)
        {
            fault.sever = true;
        }
        self.add("all die", 4.0, crash, after_turn.as_ref(), &everyone, blink);
        self.add("receiver paused", 4.0, Some(Pause), before, receiver, outage);
        self.add("reset after", 4.5, Some(Reset), after, &[], None);
        if let Some(fault) = self.add("reset inside", 4.5, Some(Reset), before, &[], None) {
            fault.inside = true;
        }
        self.add("sender cut off", 5.0, Some(Partition), alone.as_ref(), sender, outage);
        self.add("sender paused", 6.0, Some(Pause), before, sender, outage);
        if crash != Some(Kill) {
            self.add("sender killed after", 5.0, Some(Kill), after_turn.as_ref(), sender, blink);
        }
        if let Some(fault) =
            self.add("receiver's clock jumps", 2.0, Some(Clock), before, receiver, outage)
        {
            fault.jump_ms = JUMP_MS;
        }
        if self.ground.is_node(&sender[0]) && self.ground.is_node(&receiver[0]) {
            self.add("doubled", 1.0, Some(Duplicate), before, &[], None);
            self.add("dropped", 1.0, Some(Drop), before, &[], None);
            self.add("overtaken", 2.0, Some(Reorder), before, &[], outage);
        } else if !self.ground.system.coordinates {
            // What is a client's own to get wrong is how it reports a broken connection.
            self.aims
                .iter_mut()
                .filter(|aim| aim.fault.kind != Reset)
                .for_each(|aim| aim.cost += 2.0);
        }
    }

    fn at_sync(&mut self, step: &Step) {
        use FaultKind::{Kill, Pause};
        let (crash, blink, outage) =
            (self.ground.crash(), Some(Span::ZERO), Some(self.ground.outage()));
        let (before, after, node) =
            (Some(&step.before), step.after.as_ref(), slice::from_ref(&step.actor));
        self.add("dies before", 0.5, crash, before, node, blink);
        self.add("dies after", 1.5, crash, after, node, blink);
        self.add("stays dead", 2.5, crash, after, node, outage);
        self.add("paused before", 4.0, Some(Pause), before, node, outage);
        if crash != Some(Kill) {
            self.add("killed before", 2.0, Some(Kill), before, node, blink);
            if let Some(fault) = self.add("torn", 1.0, crash, before, node, blink) {
                fault.lose = Loss::Torn;
            }
        }
        let disk_error = Some(FaultKind::DiskError);
        if let Some(fault) = self.add("sync fails", 0.5, disk_error, before, node, outage) {
            fault.on = DiskCall::Sync;
        }
        if let Some(fault) =
            self.add("write fails", 1.5, disk_error, step.before.since.as_deref(), node, outage)
        {
            (fault.on, fault.error) = (DiskCall::Write, DiskError::Enospc);
        }
    }

    /// Adds the aim if its fault is selected, its point exists and its victims can be hit.
    fn add(
        &mut self,
        name: &'static str,
        cost: f64,
        kind: Option<FaultKind>,
        when: Option<&Trigger>,
        victims: &[Name],
        length: Option<Span>,
    ) -> Option<&mut Fault> {
        let kind = kind.filter(|&kind| self.ground.base.selects(kind))?;
        let fits =
            !victims.is_empty() && victims.iter().all(|victim| self.ground.can_hit(kind, victim));
        if kind.hits_nodes() && !fits {
            return None;
        }
        let mut fault = Fault::new(kind, when?.clone());
        (fault.nodes, fault.length) = (victims.to_vec(), length);
        self.aims.push(Aim { fault, name, cost });
        self.aims.last_mut().map(|aim| &mut aim.fault)
    }
}
