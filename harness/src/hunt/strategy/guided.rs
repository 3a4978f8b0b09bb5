//! The guided strategy. Fault-free trials show the points; each trial's trace suggests more plans;
//! mutations and busy runs take what time the aimed plans leave.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use indoubt_checkers::{Micros, What};
use indoubt_nemesis::{Fault, Span};
use indoubt_reports::Round;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::first_round::{FIRST_ROUND_EVERY, FirstRound};
use super::follow_ups::FollowUps;
use super::frontier::{Candidate, Frontier, MOST_COST};
use super::mutate::mutate;
use super::plan::{IDLE_BASELINE, Knowledge, Plan};
use super::timer::busy_run;
use super::{Coverage, Planner};
use crate::hunt::TrialResult;
use crate::hunt::trace::{Step, Trace, digest};
use crate::schedule::Schedule;
use crate::system::System;

/// Some hunts never run out of aimed plans. So after this many trials, one in `MUTANT_EVERY` is a
/// mutation anyway.
const FIRST_MUTANT: u64 = 200;
const MUTANT_EVERY: u64 = 8;
/// Likewise a busy run comes this often, and all the time once no aimed plan is left.
const BUSY_GAP: Duration = Duration::from_secs(12);
const BUSY_TIME: Span = Span::millis(2000);
/// How many plans are kept for mutation.
const MOST_KEPT: usize = 500;
/// Added to the cost of a trial's follow-ups if it showed nothing new, and again for each earlier
/// trial that behaved in the same way.
const NOTHING_NEW: f64 = 0.5;
const SEEN_BEFORE: f64 = 1.0;
/// Run the idle baseline early: until it ends, heartbeats look like reactions to faults.
const IDLE_BASELINE_COST: f64 = 0.001;
/// A shorter silence may come from a busy machine, and not from a timeout of the system.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(30);

pub struct Guided<'a> {
    knowledge: Knowledge<'a>,
    rng: ChaCha8Rng,
    frontier: Frontier,
    first_round: FirstRound,
    /// The trials under way: a candidate, or `None` for a busy run.
    running: HashMap<u64, Option<Candidate>>,
    planned: u64,
    last_busy: Duration,
    paths: HashSet<u64>,
    /// The paths of trials without faults.
    ordinary: HashSet<u64>,
    /// The actions that the system does unasked.
    heartbeats: HashSet<u64>,
    behaviours: HashMap<u64, u32>,
    kept: Vec<Plan>,
    coverage: Coverage,
}

impl<'a> Guided<'a> {
    pub fn new(system: &'a System, base: &'a Schedule) -> Self {
        let (knowledge, mut frontier) = (Knowledge::new(system, base), Frontier::default());
        let mut first_plans = knowledge.openings();
        let lone = (0..).zip(&first_plans).filter(|(_, (plan, _))| plan.operations.len() == 1);
        let first_round = FirstRound::new(lone.map(|(class, _)| class).collect());
        first_plans.push((knowledge.idle_baseline(), IDLE_BASELINE_COST));
        for (class, (plan, cost)) in (0..).zip(first_plans) {
            frontier.restore(Candidate::new(plan, class, cost));
        }
        Self {
            rng: ChaCha8Rng::seed_from_u64(base.seed),
            running: HashMap::new(),
            planned: 0,
            last_busy: Duration::ZERO,
            paths: HashSet::new(),
            ordinary: HashSet::new(),
            heartbeats: HashSet::new(),
            behaviours: HashMap::new(),
            kept: Vec::new(),
            coverage: Coverage::default(),
            knowledge,
            frontier,
            first_round,
        }
    }

    fn mutant(&mut self) -> Option<Candidate> {
        let (plan, donor) = (self.kept.choose(&mut self.rng)?, self.kept.choose(&mut self.rng)?);
        let plan = mutate(&self.knowledge, plan, donor, &mut self.rng);
        let class = digest(&plan);
        Some(Candidate::new(plan, class, MOST_COST / 2.0))
    }

    fn learn_from(&mut self, candidate: &Candidate, trial: &TrialResult) {
        let trace = Trace::new(
            self.knowledge.system,
            &trial.schedule,
            &trial.events,
            &trial.details,
            &self.heartbeats,
        );
        if candidate.plan == self.knowledge.idle_baseline() {
            let asked = trial.events.iter().find(|event| matches!(event.what, What::Invoke { .. }));
            let spread = IDLE_BASELINE.0.as_micros() as Micros / 4;
            self.heartbeats = trace.recurring(asked.map_or(0, |event| event.t), spread);
            return;
        }
        if trace.spans.iter().any(Option::is_none) {
            return self.count_miss(candidate, trial);
        }
        candidate.pair.into_iter().for_each(|pair| self.first_round.hit(pair));
        if let Some((point, fault)) = candidate.point.as_ref().zip(candidate.plan.faults.last()) {
            self.coverage.hit(point, fault.kind);
        }
        let paths: Vec<u64> = trace.steps.iter().map(|step| step.path).collect();
        if candidate.plan.faults.is_empty() {
            self.ordinary.extend(&paths);
        }
        self.time_reaction(&trace);
        let is_asked_for =
            |step: &&Step| !(step.is_background && self.heartbeats.contains(&step.action));
        let known = self.paths.len();
        self.paths.extend(trace.steps.iter().filter(is_asked_for).map(|step| step.path));
        let is_new = self.paths.len() > known;
        if is_new && self.kept.len() < MOST_KEPT {
            self.kept.push(candidate.plan.clone());
        }
        let seen_before = self.count_behaviour(&candidate.plan, &trace);
        let is_fresh = is_new || trial.failed() || candidate.plan.faults.is_empty();
        let staleness = NOTHING_NEW + SEEN_BEFORE * f64::from(seen_before.min(2));
        let cost = candidate.cost + if is_fresh { 0.0 } else { staleness };
        let (knowledge, ordinary, trace) = (&self.knowledge, &self.ordinary, &trace);
        let follow_ups =
            FollowUps { knowledge, parent: candidate, trace, ordinary, cost, found: Vec::new() }
                .all();
        for follow_up in self.first_round.list(candidate, follow_ups) {
            let aim = follow_up.point.clone().zip(follow_up.last_fault());
            if self.frontier.offer(follow_up, &mut self.rng)
                && let Some((point, kind)) = aim
            {
                self.coverage.plan(&point, kind);
            }
        }
    }

    fn count_miss(&mut self, candidate: &Candidate, trial: &TrialResult) {
        let Some(pair @ (action, _)) = candidate.pair else { return };
        let calm = Schedule { faults: Vec::new(), ..trial.schedule.clone() };
        let trace = Trace::new(
            self.knowledge.system,
            &calm,
            &trial.events,
            &trial.details,
            &self.heartbeats,
        );
        self.first_round.miss(pair, trace.steps.iter().any(|step| step.action == action));
    }

    fn next_of_first_round(&mut self) -> Option<Candidate> {
        let Self { first_round, frontier, running, .. } = self;
        let running: HashSet<_> = running.values().flatten().filter_map(|it| it.pair).collect();
        let is_running =
            |candidate: &Candidate| candidate.pair.is_some_and(|it| running.contains(&it));
        let again = first_round.again.pop();
        again
            .or_else(|| frontier.pop_where(|it| first_round.wants(it) && !is_running(it)))
            .or_else(|| first_round.spares().find(|it| !is_running(it)).cloned())
    }

    /// How many earlier trials had the same kinds of fault, and made the system do the same unusual
    /// things. This one is counted for the next.
    fn count_behaviour(&mut self, plan: &Plan, trace: &Trace) -> u32 {
        let unusual = trace.steps.iter().filter(|step| {
            !self.ordinary.contains(&step.path) && !self.heartbeats.contains(&step.action)
        });
        let actions: BTreeSet<u64> = unusual.map(|step| step.action).collect();
        let kind = |fault: &Fault| (fault.kind, fault.length == Some(Span::ZERO));
        let kinds: Vec<_> = plan.faults.iter().map(kind).collect();
        let count = self.behaviours.entry(digest((kinds, actions))).or_default();
        std::mem::replace(count, *count + 1)
    }

    /// Learns a timeout from a trial with one outage: how long the system was silent before it did
    /// something that it never does without faults.
    fn time_reaction(&mut self, trace: &Trace) {
        let [Some(span)] = &trace.spans[..] else { return };
        let is_new = |step: &&Step| !self.ordinary.contains(&step.path) && !step.is_background;
        let during = trace.steps.iter().filter(is_new).filter(|step| span.contains(&step.at));
        let mut silences = during.map(|step| Duration::from_micros(step.at - span.start));
        if let Some(silence) = silences.find(|&silence| silence >= SHORTEST_TIMEOUT) {
            self.knowledge.learn_reaction(silence);
        }
    }
}

impl Planner for Guided<'_> {
    fn next(&mut self, elapsed: Duration) -> Option<Schedule> {
        let is_spent = self.frontier.is_empty()
            && !self.first_round.is_open()
            && self.running.values().flatten().all(|candidate| !candidate.plan.faults.is_empty());
        let busy_is_due = !self.kept.is_empty()
            && (is_spent || elapsed >= self.last_busy + BUSY_GAP)
            && self.running.values().all(Option::is_some);
        let (candidate, mut schedule) = if busy_is_due {
            self.last_busy = elapsed;
            let Knowledge { system, base, .. } = self.knowledge;
            (None, busy_run(system, base, self.planned, BUSY_TIME, |_| {}))
        } else {
            let mutant_is_due = is_spent
                || (self.planned >= FIRST_MUTANT && self.planned.is_multiple_of(MUTANT_EVERY));
            let round_is_due = self.planned % FIRST_ROUND_EVERY == 1 && self.first_round.is_open();
            let candidate = (mutant_is_due.then(|| self.mutant()).flatten())
                .or_else(|| round_is_due.then(|| self.next_of_first_round()).flatten())
                .or_else(|| self.frontier.pop())
                .or_else(|| self.next_of_first_round())?;
            let mut schedule = self.knowledge.schedule(candidate.plan.clone());
            schedule.seed = schedule.seed.wrapping_add(self.planned);
            (Some(candidate), schedule)
        };
        // Looking for traffic round the proxies is slow, so only the first opening does it.
        schedule.inspects_sockets =
            candidate.as_ref().is_some_and(|candidate| candidate.class == 0);
        self.running.insert(self.planned, candidate);
        self.planned += 1;
        Some(schedule)
    }

    fn on_result(&mut self, id: u64, trial: Option<&TrialResult>) {
        match (self.running.remove(&id).flatten(), trial) {
            (Some(candidate), Some(trial)) => self.learn_from(&candidate, trial),
            (Some(candidate), None) => self.frontier.restore(candidate),
            (None, _) => {}
        }
    }

    fn coverage(&self) -> &Coverage {
        &self.coverage
    }

    fn first_round(&self) -> Option<Round> {
        (!self.knowledge.base.selected.is_empty()).then(|| self.first_round.tally())
    }
}
