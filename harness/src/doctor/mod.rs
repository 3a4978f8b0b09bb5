//! The doctor: it tries a system's wiring step by step on one cluster, with no fault but a restart,
//! and says what to change. It judges no protocol, and prints nothing.

mod bank;
mod disk;
mod finding;
mod links;
mod network;
mod no_reply;
mod processes;
mod restart;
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
    let mut list = Checklist { cluster: &runner.cluster, out, show, steps: Vec::new() };
    runner.idle(async {
        tokio::select! {
            taken = take_steps(&mut list, &schedule) => taken,
            error = runner.cluster.recorder.failure() => Err(error),
            () = interrupt::requested() => Err(anyhow!("interrupted")),
        }
    })?;
    while list.steps.len() < STEPS.len() {
        list.add(Step::skipped(STEPS[list.steps.len()], ""));
    }
    let steps = list.steps;
    runner.finish()?;
    Ok(steps)
}

/// Returns early where going on makes no sense.
async fn take_steps(list: &mut Checklist<'_>, schedule: &Schedule) -> Result<()> {
    let cluster = list.cluster;
    // The events so far are notes on faults that were left out, which say nothing of the traffic.
    let before_start = list.history()?.len();
    let mut bank = Bank::new(cluster);
    if !list.enter(start::start(cluster).await)?
        || !list.enter(bank.open().await)?
        || !list.enter(bank.set_up().await)?
    {
        return Ok(());
    }

    let (traffic, idle) = (Baseline::take(cluster), list.history()?.len());
    let began = restart::mark_time().await;
    if !list.enter(bank.transfer().await)? || !list.enter(bank.overdraw().await)? {
        return Ok(());
    }
    list.enter(bank.read().await)?;
    let can_inspect = list.enter(bank.inspect().await)?;

    // What is known of links and disks is taken now, since the restart ends by wiping the nodes.
    bypass::inspect_sockets(cluster, bank.client.pids());
    traffic.compare(cluster);
    let history = list.history()?;
    let (details, unfaulted) = (network::overview(cluster), network::warnings(cluster));
    let disk = disk::assess(cluster, bank.client.machine.as_ref(), schedule, &history[idle..]);

    match schedule.hardest_crash() {
        None => list.skip("`tolerates` has neither `kill` nor `power`"),
        Some(_) if !can_inspect => list.skip("it needs `inspect`"),
        Some(_) => {
            let restarted = restart::restart(cluster, &mut bank, began, list.out).await;
            list.show_outcome(restarted);
        }
    }
    let proxies = links::proxies(cluster, &history[before_start..]);
    let proxies = proxies.map(|passed| passed.warning(unfaulted));
    list.add(Step { details, ..Step::new(STEPS[list.steps.len()], proxies) });
    list.show_outcome(Ok(links::framing(cluster, &history[before_start..])));
    match disk {
        Some(passed) => list.show_outcome(Ok(passed)),
        None => list.skip("`tolerates` has no fault of the disk"),
    }
    Ok(())
}

/// The steps so far. Each entry is the next of [`STEPS`].
struct Checklist<'a> {
    cluster: &'a Rc<Cluster>,
    out: &'a Path,
    show: &'a dyn Fn(&Step),
    steps: Vec<Step>,
}

impl Checklist<'_> {
    /// Says whether the step passed. A node that stopped by itself fails it, and is the likely
    /// cause of whatever else went wrong.
    fn enter(&mut self, outcome: Outcome) -> Result<bool> {
        let is_reported = self.steps.iter().any(|step| step.status == Status::Failed);
        let stopped = start::stopped_node(self.cluster, &self.history()?).filter(|_| !is_reported);
        let outcome = stopped.map_or(outcome, Err::<_, Finding>);
        let outcome = outcome.map_err(|failure| network::explain(self.cluster, failure));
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
