//! The plans that one finished trial suggests: another fault at a point that it revealed, another
//! length for its last fault, or a rival inside the window that this fault opened.

use std::collections::HashSet;

use indoubt_checkers::{Name, Role};
use indoubt_nemesis::{Effect, Fault, Loss, Span, Trigger};

use super::aims::aims;
use super::frontier::Candidate;
use super::plan::{Knowledge, MOST_FAULTS, Plan, began, recovered};
use crate::hunt::trace::{Step, Trace, class_of, digest};

/// What each further fault adds to a plan's cost.
const ANOTHER_FAULT: f64 = 3.0;
/// What it adds to aim a further fault at something that happens without faults too.
const ORDINARY_STEP: f64 = 4.0;
/// What it adds to aim at background traffic, and at each repetition of a step.
const BACKGROUND_STEP: f64 = 3.0;
/// What it adds to aim at a message that shows no sign of changing anything.
const INERT_STEP: f64 = 1.0;
/// Replaces `ANOTHER_FAULT` at a sync during recovery. There are few, and a node rewrites its
/// state at them.
const RECOVERY_SYNC: f64 = 1.5;
/// The whole added cost of aiming at a node's first message after its crash or failed call.
const FIRST_MESSAGE: f64 = 2.0;
const MOST_REPEATS: u32 = 2;
/// A fault is made to end just after each of the system's reactions to it, up to this many.
const MOST_ENDINGS: usize = 6;

pub struct FollowUps<'a> {
    pub knowledge: &'a Knowledge<'a>,
    pub parent: &'a Candidate,
    pub trace: &'a Trace,
    /// The paths of trials without faults.
    pub ordinary: &'a HashSet<u64>,
    /// The cost on which those of the follow-ups build.
    pub cost: f64,
    pub found: Vec<Candidate>,
}

impl FollowUps<'_> {
    pub fn all(mut self) -> Vec<Candidate> {
        let plan = &self.parent.plan;
        let has_room = plan.faults.len() < MOST_FAULTS;
        if has_room {
            let steps = self.trace.steps.iter().filter(|step| step.repeat <= MOST_REPEATS);
            steps.for_each(|step| self.aim_at(step));
        }
        if let Some(last) = plan.faults.last() {
            self.retime(last);
            if plan.operations.len() == 1 {
                self.send_rivals(last);
            }
            if has_room {
                self.crash_when_quiet(last);
            }
        }
        self.found
    }

    fn aim_at(&mut self, step: &Step) {
        let depth = self.parent.plan.faults.len();
        let is_ordinary = self.ordinary.contains(&step.path);
        let mut cost = BACKGROUND_STEP * f64::from(step.repeat + u32::from(step.is_background));
        if step.is_inert && !step.is_background {
            cost += INERT_STEP;
        }
        if self.is_recovery_sync(step) {
            cost += RECOVERY_SYNC;
        } else if depth > 0 {
            cost += ANOTHER_FAULT + if is_ordinary { ORDINARY_STEP } else { 0.0 };
        }
        // First faults are alike if they hit the same action of the same script. Later ones are
        // alike if they hit the same path, whatever the script.
        let place =
            if depth == 0 { (self.parent.class, step.action) } else { (depth as u64, step.path) };
        let around = self.trace.in_force(step.at);
        let is_first_message = self.first_message().is_some_and(|first| std::ptr::eq(first, step));
        let aims = aims(self.knowledge, step);
        for (fault, aim) in &aims {
            let is_main =
                aims.iter().all(|(it, other)| it.kind != fault.kind || other.cost >= aim.cost);
            let is_on_path = step.repeat == 0 && !step.is_background;
            let pair = (is_main && is_on_path).then_some((step.action, fault.kind));
            let side = if fault.when.before.is_some() { "before" } else { "after" };
            let context = if is_ordinary { "" } else { ", after a fault" };
            let point = Some(format!("{side} {}{context}", step.label));
            let name = (fault.kind, aim.name);
            let (class, cost) = match is_first_message && aim.tests_recovery {
                true => (digest((self.parent.class, name)), FIRST_MESSAGE),
                false => (digest((place, step.repeat, name)), cost + aim.cost),
            };
            let candidate = self.with_fault(fault.clone(), &around, class, cost);
            self.found.push(Candidate { point, pair, ..candidate });
        }
    }

    /// A sync by a node that the last fault crashed, before it has heard from anyone.
    fn is_recovery_sync(&self, step: &Step) -> bool {
        let crashed = |last: &Fault| last.kind.crashes() && last.nodes.contains(&step.actor);
        step.receiver.is_none()
            && step.before.since.is_none()
            && self.parent.plan.faults.last().is_some_and(crashed)
    }

    /// The first message from a node that the last fault crashed or gave a disk error.
    fn first_message(&self) -> Option<&Step> {
        let last = self.parent.plan.faults.last()?;
        matches!(last.kind.effect(), Effect::Crash | Effect::FailedCall).then_some(())?;
        self.trace.steps.iter().find(|step| {
            step.receiver.is_some() && !step.is_background && last.nodes.contains(&step.actor)
        })
    }

    /// Whether it stays in force for a set time, longer than a short wait.
    fn lasts(&self, fault: &Fault) -> bool {
        fault.length > Some(self.knowledge.short_wait()) && fault.until.is_none()
    }

    /// Makes the last fault outlast every timeout, and end just after each reaction to it.
    fn retime(&mut self, last: &Fault) {
        if !self.lasts(last) || last.kind.effect() == Effect::FailedCall {
            return;
        }
        let reactions = self.reactions();
        let longest = self.knowledge.longest_outage();
        if last.length < Some(longest) {
            // If nothing reacted, the fault was shorter than every timeout, so a longer one is urgent.
            let cost = if reactions.is_empty() { 0.5 } else { 1.0 };
            self.change_last("longest", 0, cost, |fault| fault.length = Some(longest));
        }
        let cost = if last.kind.effect() == Effect::Slow { 1.5 } else { 4.0 };
        for (path, trigger) in reactions.into_iter().take(MOST_ENDINGS) {
            // A little after, so that whatever the fault has kept back does not race the reaction.
            let mut until = Trigger::at(self.knowledge.short_wait().0 / 5);
            until.since = Some(trigger.into());
            self.change_last("until", path, cost, |fault| fault.until = Some(until));
        }
    }

    /// The first time that each new thing happened while the last fault was in force.
    fn reactions(&self) -> Vec<(u64, Trigger)> {
        let (last, mut seen) = (self.parent.plan.faults.len() - 1, HashSet::new());
        let during =
            self.trace.steps.iter().filter(|step| self.trace.in_force(step.at).contains(&last));
        let new = during.filter(|step| {
            !self.ordinary.contains(&step.path) && !step.is_background && seen.insert(step.path)
        });
        let in_time = |trigger: &Trigger| trigger.chain().all(|link| link.ended != Some(last + 1));
        new.filter_map(|step| Some((step.path, step.after.clone().filter(in_time)?))).collect()
    }

    fn send_rivals(&mut self, last: &Fault) {
        let (plan, short_wait) = (&self.parent.plan, self.knowledge.short_wait());
        let (number, client) = (plan.faults.len(), plan.free_client());
        let mut windows = Vec::new();
        if last.kind.crashes() {
            windows.push(("on recovery", 1.5, recovered(number, Span::ZERO), false));
        } else {
            // Once with the fault lifted before any timeout, so that the rival can finish.
            windows.extend(
                self.lasts(last).then(|| ("briefly", 1.5, began(number, Span::ZERO), true)),
            );
            windows.push(("at once", 2.5, began(number, Span::ZERO), false));
        }
        if let Some((_, reaction)) = self.reactions().into_iter().next() {
            windows.push(("on a reaction", 4.0, reaction, false));
        }
        let workload = &self.knowledge.workload;
        for (name, cost, when, brief) in windows {
            for (rivals, extra) in
                [(workload.rivals(client), 0.0), (vec![workload.read_all(client)], 0.5)]
            {
                let class = digest((self.parent.class, name, rivals.len()));
                let mut plan = plan.joined_by(rivals, &when);
                if brief {
                    plan.faults[number - 1].length = Some(short_wait);
                }
                let cost = self.cost + cost + extra;
                self.found.push(Candidate::new(plan, class, cost));
            }
        }
    }

    /// Crashes a node shortly after the last fault, at a time that no message or sync marks.
    fn crash_when_quiet(&mut self, last: &Fault) {
        let Some(crash) = self.knowledge.crash() else { return };
        let (number, short_wait) = (self.parent.plan.faults.len(), self.knowledge.short_wait());
        let Some(span) = &self.trace.spans[number - 1] else { return };
        let mut around =
            self.trace.in_force(if last.kind.crashes() { span.end } else { span.start });
        around.retain(|&index| !last.kind.crashes() || index != number - 1);
        let involved: Vec<&Name> =
            last.nodes.iter().chain(&last.when.from).chain(&last.when.to).collect();
        let faults = self.parent.plan.faults.iter();
        let nodes = self.knowledge.system.nodes.iter();
        let participants = nodes.filter(|node| node.role == Role::Participant).take(2);
        let active: Vec<&Name> = faults
            .flat_map(|fault| fault.nodes.iter().chain(&fault.when.from))
            .chain(self.trace.steps.iter().map(|step| &step.actor))
            .chain(involved.iter().copied())
            .chain(participants.map(|node| &node.name))
            .collect();
        let targets = self.knowledge.targets(active.iter().copied());
        for node in targets.iter().filter(|node| active.contains(node)) {
            let is_victim = last.nodes.contains(node);
            let (when, cost) = match last.kind.effect() {
                // What a failed call did not save is lost only if the power goes before it is mended.
                Effect::FailedCall if is_victim => (began(number, short_wait), 1.5),
                Effect::Crash if is_victim => (recovered(number, short_wait), 3.0),
                Effect::Crash => (recovered(number, short_wait), 6.0),
                _ if around.is_empty() => continue,
                _ if involved.contains(&node) && !is_victim => (began(number, short_wait), 3.0),
                _ => (began(number, short_wait), 4.0),
            };
            let mut fault = Fault::new(crash, when);
            (fault.nodes, fault.length) = (vec![node.clone()], Some(Span::ZERO));
            let victim = (class_of(self.knowledge.system, node), involved.contains(&node));
            let class = digest((self.parent.class, "quiet", victim));
            self.found.push(self.with_fault(fault, &around, class, cost));
        }
    }

    /// The parent with one more fault. If that is a crash, the faults in force `around` it are made
    /// to last until its victim is back, so that it recovers without the messages that they hold.
    fn with_fault(&self, fault: Fault, around: &[usize], class: u64, cost: f64) -> Candidate {
        let mut plan = self.parent.plan.clone();
        let number = plan.faults.len() + 1;
        for &index in around.iter().filter(|_| fault.kind.crashes()) {
            plan.faults[index].until =
                Some(recovered(number, Span(self.knowledge.short_wait().0 * 2)));
            plan.faults[index].length = Some(self.knowledge.longest_outage());
        }
        // The closing crash doubles a trial's cost. So only one plan in six has it, and those
        // whose faults can leave damage on disk that only a later start would meet.
        let damages = |fault: &Fault| {
            fault.lose != Loss::All
                || fault.kind.effect() == Effect::FailedCall
                || (fault.kind.crashes() && !fault.kind.loses_writes() && fault.when.node.is_some())
        };
        plan.faults.push(fault);
        plan.closing_crash = plan.faults.iter().any(damages)
            || digest((class, self.knowledge.base.seed)).is_multiple_of(6);
        Candidate::new(plan, class, self.cost + cost)
    }

    fn change_last(&mut self, name: &str, path: u64, cost: f64, change: impl FnOnce(&mut Fault)) {
        let mut plan: Plan = self.parent.plan.clone();
        plan.faults.last_mut().map(change);
        let class = digest((self.parent.class, name, path));
        self.found.push(Candidate::new(plan, class, self.cost + cost));
    }
}
