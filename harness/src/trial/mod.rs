//! One trial: a fresh cluster taken from start to verdict under one schedule.
//! A trial runs on the calling thread alone, and prints nothing.

mod admin;
mod bypass;
mod client;
mod cluster;
mod conductor;
mod driver;
mod events;
mod inject;
mod layout;
mod log;
mod machine;
mod node;
mod probe;
mod recorder;
mod settle;
mod survey;
mod window;

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{Checker, Findings, Gap, Phase, Stats, Verdict};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::sync::watch;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::sleep;

use crate::schedule::Schedule;
use crate::scratch::{self, Scratch};
use crate::system::System;
use crate::{folder, interrupt};
use admin::Admin;
use client::Client;
use cluster::Cluster;
use conductor::Conductor;
pub use log::quoted;

/// How a start that took too long is worded.
pub const SLOW_START: &str = "did not accept a connection";
const TICK: Duration = Duration::from_millis(100);
/// Enough descriptors for any cluster, and few enough for programs that close each possible one.
const OPEN_FILES: u64 = 65_536;

/// A trial that reached a verdict.
pub struct Trial {
    pub findings: Findings,
    /// The evidence that it lacks.
    pub gaps: Vec<Gap>,
    data: Scratch,
}

/// Whoever started a trial.
pub struct Onlooker<'a> {
    pub tick: &'a dyn Fn(Tick),
    /// Called when the nodes and drivers are up.
    pub started: &'a dyn Fn(),
    /// Ends the trial at once, with an error, when it turns true.
    pub abandon: Option<watch::Receiver<bool>>,
}

/// A glimpse of a trial under way.
pub struct Tick<'a> {
    pub elapsed: Duration,
    pub doing: &'static str,
    pub stats: &'a Stats,
}

/// Call once, before any trial.
pub fn prepare_process() -> Result<()> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(OPEN_FILES)), hard)?;
    scratch::remove_orphans();
    interrupt::listen()
}

/// Runs a trial, writing its history and logs into `out`. An error means that there is no verdict.
pub fn run(
    system: &Arc<System>,
    schedule: &Schedule,
    out: &Path,
    onlooker: &Onlooker,
) -> Result<Trial> {
    // Declared first, so that it is removed only after the runtime has killed every process.
    let data = Scratch::new()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (findings, gaps) = LocalSet::new().block_on(&runtime, async {
        let cluster = Cluster::new(system, schedule, data.path(), out)?;
        let ended = tokio::select! {
            ended = phases(&cluster, schedule, onlooker) => ended,
            Some(()) = abandoned(onlooker) => Err(anyhow!("the trial was abandoned")),
            error = cluster.recorder.failure() => Err(error),
            never = tick(&cluster, onlooker.tick) => match never {},
        };
        cluster.stop().await;
        let gaps = cluster.recorder.ask(Checker::gaps);
        ended.and(cluster.recorder.finish()).map(|findings| (findings, gaps))
    })?;
    Ok(Trial { findings, gaps, data })
}

async fn phases(cluster: &Rc<Cluster>, schedule: &Schedule, onlooker: &Onlooker<'_>) -> Result<()> {
    let (mut admin, mut clients) = tokio::select! {
        started = start(cluster) => started?,
        () = interrupt::requested() => return Ok(()),
    };
    (onlooker.started)();

    cluster.recorder.enter(Phase::Calm);
    let traffic = bypass::Baseline::take(cluster);
    if !probe::calm(cluster, &mut clients[0]).await? {
        return Ok(());
    }
    if schedule.seeks_bypass {
        bypass::inspect_sockets(cluster, &clients);
    }
    if !schedule.operations.is_empty() {
        settle::hush(cluster, &mut admin).await?;
    }

    cluster.recorder.enter(Phase::Faults);
    let mut clients = under_faults(cluster, schedule, &mut admin, clients).await?;
    traffic.compare(cluster);

    let settled = settle::settle(cluster, &mut admin, &mut clients[0]).await?;
    // After a violation the data folders are evidence, and a restart would change them.
    let sound = settled && !cluster.recorder.ask(Checker::violated);
    if let (true, Some(crash)) = (sound && schedule.closing_crash, schedule.hardest_crash()) {
        cluster.recorder.enter(Phase::ClosingCrash);
        inject::closing_crash(cluster, crash, schedule.faults.len()).await;
        settle::settle(cluster, &mut admin, &mut clients[0]).await?;
    }
    Ok(())
}

async fn start(cluster: &Rc<Cluster>) -> Result<(Admin, Vec<Client>)> {
    cluster.start().await?;
    let mut opening = JoinSet::new();
    for id in 0..cluster.workload.clients {
        opening.spawn_local(Client::open(Rc::clone(cluster), id));
    }
    let admin = Admin::set_up(cluster).await?;
    Ok((admin, in_order(opening).await?))
}

/// Runs the clients and the faults together, then heals and lets each client finish.
async fn under_faults(
    cluster: &Rc<Cluster>,
    schedule: &Schedule,
    admin: &mut Admin,
    clients: Vec<Client>,
) -> Result<Vec<Client>> {
    let conductor = Conductor::start(cluster, schedule);
    let (script, seed) = (Rc::<[_]>::from(&schedule.operations[..]), schedule.seed);
    cluster.pass_scripted_txns();
    let mut working = JoinSet::new();
    for mut client in clients {
        let (conductor, script, recorder) =
            (Rc::clone(&conductor), Rc::clone(&script), Rc::clone(&cluster.recorder));
        let unfinished = conductor.unfinished();
        working.spawn_local(async move {
            let worked = match &script[..] {
                [] => client.work(&conductor, seed).await,
                script => client.follow(&conductor, script).await,
            };
            drop(unfinished);
            worked.unwrap_or_else(|error| recorder.fail(error));
            Ok(client)
        });
    }
    let patience = schedule.patience.map_or(cluster.system.settle(), |patience| patience.0);
    let playing = async {
        tokio::select! {
            () = sleep(schedule.time.0) => {}
            () = conductor.played_out(patience, schedule.linger.0), if !script.is_empty() => {}
            () = cluster.recorder.violation(), if schedule.hunted && script.is_empty() => {}
            () = interrupt::requested() => cluster.recorder.note("the run was interrupted before its time was up"),
        }
        conductor.heal().await;
    };
    tokio::join!(playing, survey::watch(cluster, &conductor, admin)).1?;
    in_order(working).await
}

async fn in_order(tasks: JoinSet<Result<Client>>) -> Result<Vec<Client>> {
    let mut clients = tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    clients.sort_by_key(|client| client.id);
    Ok(clients)
}

async fn abandoned(onlooker: &Onlooker<'_>) -> Option<()> {
    onlooker.abandon.clone()?.wait_for(|&abandon| abandon).await.ok().map(drop)
}

async fn tick(cluster: &Cluster, watch: &dyn Fn(Tick)) -> std::convert::Infallible {
    loop {
        sleep(TICK).await;
        cluster.recorder.tick(watch);
    }
}

impl Trial {
    /// After a violation, saves the nodes' data folders in a run's folder.
    pub fn keep_evidence(&self, system: &System, out: &Path) -> Result<()> {
        if self.findings.verdict != Verdict::Fail {
            return Ok(());
        }
        let to = &out.join(folder::DATA);
        let keep = |node: &str| folder::move_tree(&self.data.path().join(node), &to.join(node));
        std::fs::create_dir_all(to)
            .and_then(|()| system.nodes.iter().try_for_each(|node| keep(&node.name)))
            .with_context(|| format!("cannot save the nodes' data in {}", to.display()))
    }
}
