//! Measures systems under one workload and the same faults. It knows them only by their roles
//! and by what the proxies and the disk layer see, and prints nothing.

mod midpoint;
mod scenarios;
mod transfers;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::{panic, thread};

use anyhow::{Context, Result};
use indoubt_checkers::{Micros, Name, Verdict};
use indoubt_nemesis::{FaultKind, Span};
use indoubt_reports::comparison::{
    Availability, Comparison, Cost, Judgement, Measured, Outage, Share, Speed,
};
use itertools::Itertools;

use crate::cluster::Traffic;
use crate::schedule::Schedule;
use crate::store::folder::{self, Folder};
use crate::store::outcome::Outcome;
use crate::store::tree;
use crate::system::System;
use crate::trial::{self, Observer};
use scenarios::Scenarios;
pub use scenarios::Terms;
use transfers::Transfers;

/// Holds the folders of the runs that did not pass.
pub const RUNS: &str = "runs";

/// One system on its way through the scenarios.
pub struct Compared<'a> {
    pub system: &'a Arc<System>,
    /// Its place among those compared, from 1.
    pub number: usize,
    pub terms: Terms,
    /// The comparison's folder.
    pub out: &'a Path,
}

/// What one run gave.
struct Played {
    judgement: Judgement,
    transfers: Transfers,
    traffic: Traffic,
    /// Each node's longest spell.
    doubt: BTreeMap<Name, Micros>,
}

impl Terms {
    /// A comparison on these terms, with no system in it yet.
    pub fn comparison(&self) -> Comparison {
        let mut comparison = Comparison::default();
        comparison.seed = self.seed;
        comparison.time_us = self.time.0.as_micros() as Micros;
        comparison.clients = self.workload.clients;
        comparison.accounts = self.workload.accounts;
        comparison.max_legs = self.workload.max_legs;
        comparison.down_percent = scenarios::DOWN_PERCENT;
        comparison
    }
}

impl Compared<'_> {
    /// `begin` is told of each stage. The outages mostly wait, so they go side by side.
    pub fn measure(&self, begin: &dyn Fn(&str)) -> Result<Measured> {
        let scenarios = Scenarios::new(self.system, self.terms);
        let mut measured = Measured::default();
        measured.vars = self.system.vars.clone();
        begin("speed");
        measured.speed = self.speed(&scenarios.speed())?;
        begin("cost of a commit");
        let lone = scenarios.lone_transfers();
        let played = self.play("cost", &lone)?;
        let midpoint = midpoint::find(&played.transfers.first_trace, &scenarios.first_touched());
        measured.cost = cost(played, &lone);

        begin("outages");
        let outage = |name, kind, victim: Name| {
            self.outage(name, &scenarios.outage(kind, victim, midpoint.clone()))
        };
        thread::scope(|scope| {
            let (kill, participant) = (FaultKind::Kill, || scenarios.participant());
            let coordinator_down = (scenarios.coordinator())
                .map(|victim| scope.spawn(move || outage("coordinator-down", kill, victim)));
            let participant_down =
                scope.spawn(move || outage("participant-down", kill, participant()));
            let partition =
                scope.spawn(move || outage("partition", FaultKind::Partition, participant()));
            let join = |run: thread::ScopedJoinHandle<Result<Outage>>| {
                run.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
            };
            measured.coordinator_down = coordinator_down.map(join).transpose()?;
            measured.participant_down = join(participant_down)?;
            measured.partition = join(partition)?;
            anyhow::Ok(())
        })?;
        // Alone, since a busy machine would lengthen each restart.
        begin("availability");
        measured.availability = self.availability(&scenarios.now_and_then())?;
        measured.notes = self.notes(&measured);
        Ok(measured)
    }

    fn speed(&self, schedule: &Schedule) -> Result<Speed> {
        let Played { judgement, transfers, .. } = self.play("speed", schedule)?;
        let end = transfers.opened + schedule.time.0.as_micros() as Micros;
        let in_time = transfers.all.iter().filter(|it| it.committed.is_some_and(|t| t <= end));
        let latencies = transfers.all.iter().filter_map(|it| Some(it.committed? - it.began));
        let latencies = latencies.sorted_unstable().collect_vec();
        let mut speed = Speed::default();
        speed.judgement = judgement;
        speed.commits_per_s = in_time.count() as f64 / schedule.time.0.as_secs_f64();
        [speed.p50_us, speed.p95_us, speed.p99_us] =
            [50, 95, 99].map(|percent| percentile(&latencies, percent));
        speed.disk_layer = schedule.needs_disk_layer();
        Ok(speed)
    }

    fn outage(&self, name: &str, schedule: &Schedule) -> Result<Outage> {
        let Played { judgement, transfers, mut doubt, .. } = self.play(name, schedule)?;
        let fault = &schedule.faults[0];
        let (has_events, victim) = (!doubt.is_empty(), &fault.nodes[0]);
        if fault.kind.crashes() {
            doubt.remove(victim);
        }
        let mut outage = Outage::default();
        outage.judgement = judgement;
        outage.victim = victim.to_string();
        outage.transfers = transfers.during_first_fault();
        outage.in_doubt_us = has_events.then(|| doubt.into_values().max().unwrap_or(0));
        Ok(outage)
    }

    fn availability(&self, schedule: &Schedule) -> Result<Availability> {
        let Played { judgement, transfers, .. } = self.play("availability", schedule)?;
        let mut availability = Availability::default();
        availability.judgement = judgement;
        for transfer in transfers.all {
            let share: &mut Share = availability.by_legs.entry(transfer.legs).or_default();
            share.begun += 1;
            share.succeeded += u64::from(transfer.committed.is_some());
        }
        Ok(availability)
    }

    /// Runs a scenario, and keeps its folder unless it passes.
    fn play(&self, scenario: &str, schedule: &Schedule) -> Result<Played> {
        let name = &self.system.name;
        let place = format!("{RUNS}/{}-{}-{scenario}", self.number, folder::plain(name));
        let folder = Folder::claim(&self.out.join(&place))?;
        folder.write_json(folder::SCHEDULE, schedule)?;
        let observer = Observer { tick: &|_| {}, started: &|| {}, abandon: None };
        let trial = trial::run(self.system, schedule, &folder.path, &observer)
            .with_context(|| format!("cannot measure {name} ({scenario})"))?;
        let transfers = Transfers::read(&folder.path.join(folder::HISTORY))?;

        let findings = &trial.findings;
        let violation = findings.violations.first();
        let mut judgement = Judgement::default();
        judgement.verdict = Some(findings.verdict);
        judgement.reason = violation.map(|it| format!("{}: {}", it.property, it.message));
        judgement.reason = judgement.reason.or(findings.reason.clone());
        judgement.outside_promise = violation.is_some_and(|it| it.outside_promise);
        if findings.verdict == Verdict::Pass {
            tree::remove(&folder.path).with_context(|| format!("cannot remove {place}"))?;
        } else {
            trial.keep_evidence(&folder.path)?;
            Outcome::of_run(findings.clone()).store(&folder)?;
            judgement.folder = Some(place);
        }
        let doubt = findings.stats.in_doubt.by_node.iter();
        let doubt = doubt.map(|(node, spells)| (node.clone(), spells.longest_us)).collect();
        Ok(Played { judgement, transfers, traffic: trial.traffic, doubt })
    }

    fn notes(&self, measured: &Measured) -> Vec<String> {
        let Measured { cost, participant_down, availability, .. } = measured;
        let (lone, declared) = (scenarios::LONE_TRANSFERS.into(), self.system.workload.max_legs);
        let mut notes = Vec::new();
        if cost.commits < lone {
            notes.push(format!(
                "only {} of {lone} lone transfers committed, and their cost includes that of the others",
                cost.commits
            ));
        }
        if self.system.coordinates {
            notes.push("its driver coordinates, so its protocol is in the client messages".into());
        }
        let beyond = || availability.by_legs.range(declared + 1..);
        // Blame the number of legs only if the same fault does no harm to ordinary transfers.
        let failed = availability.judgement.verdict == Some(Verdict::Fail)
            && participant_down.judgement.verdict == Some(Verdict::Pass);
        if beyond().any(|(_, share)| failed || share.succeeded == 0) {
            notes.push(format!(
                "availability was measured beyond its `max_legs` of {declared}, which it may not support"
            ));
        }
        notes
    }
}

fn cost(Played { judgement, transfers, traffic, .. }: Played, schedule: &Schedule) -> Cost {
    let named = |counts: BTreeMap<Name, u64>| {
        counts.into_iter().map(|(name, count)| (name.to_string(), count)).collect()
    };
    let mut cost = Cost::default();
    cost.judgement = judgement;
    cost.commits = transfers.all.iter().filter(|it| it.committed.is_some()).count() as u64;
    cost.legs = schedule.workload.max_legs;
    cost.messages = named(traffic.messages);
    cost.client_messages = named(traffic.client_messages);
    cost.syncs = schedule.watch_syncs.then(|| named(traffic.syncs));
    cost
}

/// By nearest rank.
fn percentile(sorted: &[Micros], percent: usize) -> Option<Micros> {
    sorted.get((sorted.len() * percent).div_ceil(100).checked_sub(1)?).copied()
}

/// The shortest and longest `--time`.
pub const TIMES: [Span; 2] = [Span::millis(100), Span::millis(600_000)];

#[cfg(test)]
mod tests {
    #[test]
    fn a_percentile_is_the_least_value_that_covers_its_share() {
        let values: Vec<_> = (1..=10).collect();
        assert_eq!([50, 51, 99].map(|it| super::percentile(&values, it).unwrap()), [5, 6, 10]);
        assert_eq!(super::percentile(&[], 50), None);
    }
}
