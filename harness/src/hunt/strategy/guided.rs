//! The guided strategy. Fault-free trials show the points; each trial's trace suggests more plans;
//! mutations and busy runs take what time the aimed plans leave.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use indoubt_checkers::{Micros, What};
use indoubt_nemesis::Span;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::follow_ups::FollowUps;
use super::frontier::{Candidate, DEAREST, Frontier};
use super::mutate::mutate;
use super::plan::{Knowledge, Plan, VIGIL};
use super::timer::busy_run;
use super::{Coverage, Planner};
use crate::hunt::TrialResult;
use crate::hunt::trace::{Step, Trace, digest};
use crate::schedule::Schedule;
use crate::system::System;

/// The aimed plans are so many that some hunts never spend them. So after this many trials, one in
/// `MUTANT_TURN` is a mutation all the same.
const FIRST_MUTANT: u64 = 200;
const MUTANT_TURN: u64 = 8;
/// Likewise a busy run comes this often, and without pause once the aimed plans are spent.
const BUSY_GAP: Duration = Duration::from_secs(12);
const BUSY_TIME: Span = Span::millis(2000);
/// How many plans are kept for mutation.
const MOST_KEPT: usize = 500;
/// What it adds to the cost of a trial's follow-ups that it showed nothing new, and that others
/// told the same story.
const NO_NEWS: f64 = 0.5;
const RETOLD: f64 = 1.0;
/// The vigil goes second, so that it is over before there are many outages to read.
const VIGIL_COST: f64 = 0.001;
/// A shorter silence may be the machine's doing, and no timeout.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(30);

pub struct Guided<'a> {
    knowledge: Knowledge<'a>,
    rng: ChaCha8Rng,
    frontier: Frontier,
    /// The trials under way: a candidate, or `None` for a busy run.
    running: HashMap<u64, Option<Candidate>>,
    planned: u64,
    last_busy: Duration,
    features: HashSet<u64>,
    /// The features of trials without faults.
    ordinary: HashSet<u64>,
    /// The deeds that the system does unasked.
    chatter: HashSet<u64>,
    stories: HashMap<u64, u32>,
    kept: Vec<Plan>,
    coverage: Coverage,
}

impl<'a> Guided<'a> {
    pub fn new(system: &'a System, base: &'a Schedule) -> Self {
        let (knowledge, mut frontier) = (Knowledge::new(system, base), Frontier::default());
        for (class, (plan, cost)) in
            (0..).zip(knowledge.openings().into_iter().chain([(knowledge.vigil(), VIGIL_COST)]))
        {
            frontier.restore(Candidate { plan, class, cost, point: None });
        }
        Self {
            rng: ChaCha8Rng::seed_from_u64(base.seed),
            running: HashMap::new(),
            planned: 0,
            last_busy: Duration::ZERO,
            features: HashSet::new(),
            ordinary: HashSet::new(),
            chatter: HashSet::new(),
            stories: HashMap::new(),
            kept: Vec::new(),
            coverage: Coverage::default(),
            knowledge,
            frontier,
        }
    }

    fn mutant(&mut self) -> Option<Candidate> {
        let (plan, donor) = (self.kept.choose(&mut self.rng)?, self.kept.choose(&mut self.rng)?);
        let plan = mutate(&self.knowledge, plan, donor, &mut self.rng);
        Some(Candidate { class: digest(&plan), plan, cost: DEAREST / 2.0, point: None })
    }

    fn study(&mut self, candidate: &Candidate, trial: &TrialResult) {
        let trace =
            Trace::new(self.knowledge.system, &trial.schedule, &trial.events, &self.chatter);
        if candidate.plan == self.knowledge.vigil() {
            let asked = trial.events.iter().find(|event| matches!(event.what, What::Invoke { .. }));
            let spread = VIGIL.0.as_micros() as Micros / 4;
            self.chatter = trace.recurring(asked.map_or(0, |event| event.t), spread);
            return;
        }
        if trace.spans.iter().any(Option::is_none) {
            return;
        }
        if let Some((point, fault)) = candidate.point.as_ref().zip(candidate.plan.faults.last()) {
            self.coverage.hit(point, fault.kind);
        }
        let features: Vec<u64> = trace.steps.iter().map(|step| step.feature).collect();
        if candidate.plan.faults.is_empty() {
            self.ordinary.extend(&features);
        }
        self.time_reaction(&trace);
        let is_asked_for = |step: &&Step| !(step.is_aside && self.chatter.contains(&step.deed));
        let known = self.features.len();
        self.features.extend(trace.steps.iter().filter(is_asked_for).map(|step| step.feature));
        let is_news = self.features.len() > known;
        if is_news && self.kept.len() < MOST_KEPT {
            self.kept.push(candidate.plan.clone());
        }
        let retold = self.tell_story(&candidate.plan, &trace);
        let is_fresh = is_news || trial.failed() || candidate.plan.faults.is_empty();
        let cost = candidate.cost
            + if is_fresh { 0.0 } else { NO_NEWS + RETOLD * f64::from(retold.min(2)) };
        let (knowledge, ordinary) = (&self.knowledge, &self.ordinary);
        for follow_up in (FollowUps {
            knowledge,
            parent: candidate,
            trace: &trace,
            ordinary,
            cost,
            found: Vec::new(),
        })
        .all()
        {
            let aim =
                follow_up.point.clone().zip(follow_up.plan.faults.last().map(|fault| fault.kind));
            if let (true, Some((point, kind))) =
                (self.frontier.offer(follow_up, &mut self.rng), aim)
            {
                self.coverage.plan(&point, kind);
            }
        }
    }

    /// A story is what kinds of fault there were, and what unusual things they made the system do.
    /// Says how many trials have told this one before.
    fn tell_story(&mut self, plan: &Plan, trace: &Trace) -> u32 {
        let unusual = trace.steps.iter().filter(|step| {
            !self.ordinary.contains(&step.feature) && !self.chatter.contains(&step.deed)
        });
        let deeds: BTreeSet<u64> = unusual.map(|step| step.deed).collect();
        let kinds: Vec<_> = plan
            .faults
            .iter()
            .map(|fault| (fault.kind, fault.length == Some(Span::ZERO)))
            .collect();
        let told = self.stories.entry(digest((kinds, deeds))).or_default();
        std::mem::replace(told, *told + 1)
    }

    /// In a lone outage, the first new thing to follow a silence shows a timeout.
    fn time_reaction(&mut self, trace: &Trace) {
        let [Some(span)] = &trace.spans[..] else { return };
        let new = trace
            .steps
            .iter()
            .filter(|step| !self.ordinary.contains(&step.feature) && !step.is_aside);
        let during = new.filter(|step| span.contains(&step.at));
        let mut silences = during.map(|step| Duration::from_micros(step.at - span.start));
        if let Some(silence) = silences.find(|&silence| silence >= SHORTEST_TIMEOUT) {
            self.knowledge.learn_reaction(silence);
        }
    }
}

impl Planner for Guided<'_> {
    fn next(&mut self, elapsed: Duration) -> Option<Schedule> {
        let is_spent = self.frontier.is_empty()
            && self.running.values().flatten().all(|candidate| !candidate.plan.faults.is_empty());
        let busy_is_due =
            !self.kept.is_empty() && (is_spent || elapsed >= self.last_busy + BUSY_GAP);
        let (candidate, mut schedule) = if busy_is_due && self.running.values().all(Option::is_some)
        {
            self.last_busy = elapsed;
            (
                None,
                busy_run(
                    self.knowledge.system,
                    self.knowledge.base,
                    self.planned,
                    BUSY_TIME,
                    |_| {},
                ),
            )
        } else {
            let mutant_is_due = is_spent
                || (self.planned >= FIRST_MUTANT && self.planned.is_multiple_of(MUTANT_TURN));
            let candidate =
                mutant_is_due.then(|| self.mutant()).flatten().or_else(|| self.frontier.pop())?;
            let mut schedule = self.knowledge.schedule(candidate.plan.clone());
            schedule.seed = schedule.seed.wrapping_add(self.planned);
            (Some(candidate), schedule)
        };
        // The first opening, however often it must be given out.
        schedule.inspects_sockets =
            candidate.as_ref().is_some_and(|candidate| candidate.class == 0);
        self.running.insert(self.planned, candidate);
        self.planned += 1;
        Some(schedule)
    }

    fn hear(&mut self, id: u64, trial: Option<&TrialResult>) {
        match (self.running.remove(&id).flatten(), trial) {
            (Some(candidate), Some(trial)) => self.study(&candidate, trial),
            (Some(candidate), None) => self.frontier.restore(candidate),
            (None, _) => {}
        }
    }

    fn coverage(&self) -> &Coverage {
        &self.coverage
    }
}
