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

use anyhow::{Context, Result};
use indoubt_checkers::{Checker, Findings, Phase, Stats};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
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

const TICK: Duration = Duration::from_millis(100);
/// Enough descriptors for any cluster, and few enough for programs that close each possible one.
const OPEN_FILES: u64 = 65_536;

/// A trial that reached a verdict.
pub struct Trial {
    pub findings: Findings,
    data: Scratch,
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
    watch: &dyn Fn(Tick),
) -> Result<Trial> {
    // Declared first, so that it is removed only after the runtime has killed every process.
    let data = Scratch::new()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let findings = LocalSet::new().block_on(&runtime, async {
        let cluster = Cluster::new(system, schedule, data.path(), out)?;
        let ended = tokio::select! {
            ended = phases(&cluster, schedule) => ended,
            error = cluster.recorder.failure() => Err(error),
            never = tick(&cluster, watch) => match never {},
        };
        cluster.stop().await;
        let findings = cluster.recorder.finish();
        ended.and(findings)
    })?;
    Ok(Trial { findings, data })
}

async fn phases(cluster: &Rc<Cluster>, schedule: &Schedule) -> Result<()> {
    let (mut admin, mut clients) = tokio::select! {
        started = start(cluster) => started?,
        () = interrupt::requested() => return Ok(()),
    };

    cluster.recorder.enter(Phase::Calm);
    let traffic = bypass::Baseline::take(cluster);
    if !probe::calm(cluster, &mut clients[0]).await? {
        return Ok(());
    }
    bypass::inspect_sockets(cluster, &clients);
    if !schedule.operations.is_empty() {
        settle::hush(cluster, &mut admin).await?;
    }

    cluster.recorder.enter(Phase::Faults);
    let mut clients = under_faults(cluster, schedule, &mut admin, clients).await?;
    traffic.compare(cluster);

    let settled = settle::settle(cluster, &mut admin, &mut clients[0]).await?;
    // After a violation the data folders are evidence, and a restart would change them.
    let sound = settled && !cluster.recorder.ask(Checker::violated);
    if let (true, Some(crash)) = (sound, schedule.closing_crash()) {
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
            () = conductor.played_out(patience), if !script.is_empty() => {}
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

async fn tick(cluster: &Cluster, watch: &dyn Fn(Tick)) -> std::convert::Infallible {
    loop {
        sleep(TICK).await;
        cluster.recorder.tick(watch);
    }
}

impl Trial {
    /// Saves the nodes' data folders, which are otherwise deleted.
    pub fn keep_data(&self, system: &System, to: &Path) -> Result<()> {
        let keep = |node: &str| folder::move_tree(&self.data.path().join(node), &to.join(node));
        std::fs::create_dir_all(to)
            .and_then(|()| system.nodes.iter().try_for_each(|node| keep(&node.name)))
            .with_context(|| format!("cannot save the nodes' data in {}", to.display()))
    }
}
