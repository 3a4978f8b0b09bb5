//! The doctor: it tries a system's wiring step by step on one cluster, with no fault but a restart,
//! and says what to change. It judges no protocol, and prints nothing.

mod bank;
mod disk;
mod finding;
mod links;
mod processes;
mod restart;
mod shapes;
mod start;
mod talk;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{Reader, What};
use indoubt_nemesis::Span;

use crate::cluster::Cluster;
use crate::schedule::{Schedule, Selection};
use crate::store::folder;
use crate::system::System;
use crate::trial::bypass::{self, Baseline};
use crate::trial::{Runner, interrupt};
use bank::Bank;
use finding::{Finding, Outcome};
pub use finding::{Status, Step};

const STEPS: [&str; 11] = [
    "start",
    "open",
    "setup",
    "transfer",
    "overdraft",
    "read",
    "inspect",
    "restart",
    "proxies",
    "framing",
    "disk",
];

/// Takes every step, showing each as it ends, and writes the logs into `out`.
pub fn examine(system: &Arc<System>, out: &Path, show: &dyn Fn(&Step)) -> Result<Vec<Step>> {
    let mut schedule = Schedule::calm(system, Selection::new(system, None)?, 0, Span::ZERO);
    schedule.workload.clients = 1;
    let runner = Runner::new(system, &schedule, out)?;
    let mut chart = Chart { cluster: &runner.cluster, out, show, steps: Vec::new() };
    runner.idle(async {
        tokio::select! {
            taken = take_steps(&mut chart, &schedule) => taken,
            error = runner.cluster.recorder.failure() => Err(error),
            () = interrupt::requested() => Err(anyhow!("interrupted")),
        }
    })?;
    while chart.steps.len() < STEPS.len() {
        chart.add(Step::skipped(STEPS[chart.steps.len()], ""));
    }
    let steps = chart.steps;
    runner.finish()?;
    Ok(steps)
}

/// Returns early where going on makes no sense.
async fn take_steps(chart: &mut Chart<'_>, schedule: &Schedule) -> Result<()> {
    let cluster = chart.cluster;
    // The events so far are notes on faults that were left out, which say nothing of the traffic.
    let before_start = chart.history()?.len();
    let mut bank = Bank::new(cluster);
    if !chart.enter(start::start(cluster).await)?
        || !chart.enter(bank.open().await)?
        || !chart.enter(bank.set_up().await)?
    {
        return Ok(());
    }

    let (traffic, idle) = (Baseline::take(cluster), chart.history()?.len());
    let began = restart::mark_time().await;
    if !chart.enter(bank.transfer().await)? || !chart.enter(bank.overdraw().await)? {
        return Ok(());
    }
    chart.enter(bank.read().await)?;
    let can_inspect = chart.enter(bank.inspect().await)?;

    // What is known of links and disks is taken now, since the restart ends by wiping the nodes.
    bypass::inspect_sockets(cluster, bank.client.pids());
    traffic.compare(cluster);
    let history = chart.history()?;
    let disk = disk::assess(cluster, schedule, &history[idle..]);

    match schedule.hardest_crash() {
        None => chart.skip("`tolerates` has neither `kill` nor `power`"),
        Some(_) if !can_inspect => chart.skip("it needs `inspect`"),
        Some(_) => {
            let restarted = restart::restart(cluster, &mut bank, began, chart.out).await;
            chart.show_outcome(restarted);
        }
    }
    chart.show_outcome(links::proxies(&history[before_start..]));
    chart.show_outcome(Ok(links::framing(cluster, &history[before_start..])));
    match disk {
        Some(passed) => chart.show_outcome(Ok(passed)),
        None => chart.skip("`tolerates` has no fault of the disk"),
    }
    Ok(())
}

/// The steps so far. Each entry is the next of [`STEPS`].
struct Chart<'a> {
    cluster: &'a Rc<Cluster>,
    out: &'a Path,
    show: &'a dyn Fn(&Step),
    steps: Vec<Step>,
}

impl Chart<'_> {
    /// Says whether the step passed. A node that stopped by itself fails it, and is the likely
    /// cause of whatever else went wrong.
    fn enter(&mut self, outcome: Outcome) -> Result<bool> {
        let is_reported = self.steps.iter().any(|step| step.status == Status::Failed);
        let stopped = start::stopped_node(self.cluster, &self.history()?).filter(|_| !is_reported);
        let outcome = stopped.map_or(outcome, Err::<_, Finding>);
        let passed = outcome.is_ok();
        self.show_outcome(outcome);
        Ok(passed)
    }

    fn show_outcome(&mut self, outcome: Outcome) {
        self.add(Step::new(STEPS[self.steps.len()], outcome));
    }

    fn skip(&mut self, reason: &str) {
        self.add(Step::skipped(STEPS[self.steps.len()], reason));
    }

    fn add(&mut self, step: Step) {
        (self.show)(&step);
        self.steps.push(step);
    }

    fn history(&self) -> Result<Vec<What>> {
        // A tick flushes the file.
        self.cluster.recorder.tick(&|_| {});
        let path = self.out.join(folder::HISTORY);
        let read = || -> Result<_> {
            Reader::new(BufReader::new(File::open(&path)?))?.map(|event| Ok(event?.what)).collect()
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }
}
