//! The phases of a trial, in order.

use std::rc::Rc;
use std::sync::atomic::Ordering;

use anyhow::Result;
use indoubt_checkers::{Checker, Gap, Phase};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::scheduler::Scheduler;
use super::{bypass, interrupt, load, settle, stray_state, survey};
use crate::cluster::Cluster;
use crate::cluster::admin::Admin;
use crate::cluster::client::Client;
use crate::inject;
use crate::schedule::Schedule;
use crate::workload::{self, Workload};

/// The drivers of a cluster that is up and has committed.
pub struct Drivers {
    admin: Admin,
    clients: Vec<Client>,
    traffic: bypass::Baseline,
}

/// Starts the cluster, unless `kept` has the drivers of one that is up, and plays the schedule.
/// Says whether the cluster settled with no violation.
pub async fn play(
    cluster: &Rc<Cluster>,
    kept: &mut Option<Drivers>,
    schedule: &Schedule,
    started: &dyn Fn(),
) -> Result<bool> {
    let workload = workload::new(cluster.workload);
    let drivers = match kept.take() {
        Some(drivers) => Some(resume(cluster, &*workload, drivers, schedule).await?),
        None => tokio::select! {
            drivers = start(cluster, schedule) => drivers?,
            () = interrupt::requested() => None,
        },
    };
    let Some(Drivers { mut admin, clients, traffic }) = drivers else { return Ok(false) };
    started();
    if !schedule.operations.is_empty() {
        settle::wait_for_quiet(cluster, &mut admin).await?;
    }

    cluster.recorder.enter(Phase::Faults);
    let numbered = cluster.number_script(schedule);
    let mut clients = under_faults(cluster, &workload, &numbered, &mut admin, clients).await?;
    traffic.compare(cluster);
    bypass::note_unfaulted_calls(cluster);

    // After a violation the data folders are evidence, and a restart would change them.
    let must_stop = |checker: &Checker| {
        let is_lasting = |gap: &Gap| matches!(gap, Gap::Bypass | Gap::UnseenWrites);
        checker.violated() || (schedule.hunted && checker.gaps().iter().any(is_lasting))
    };
    let mut settles_sound = async || {
        let at_rest = settle::settle(cluster, &*workload, &mut admin, &mut clients[0]).await?;
        stray_state::report(cluster);
        anyhow::Ok(at_rest && !cluster.recorder.ask(must_stop))
    };
    let mut sound = settles_sound().await?;
    if let (true, Some(crash)) = (sound && schedule.closing_crash, schedule.hardest_crash()) {
        cluster.recorder.enter(Phase::ClosingCrash);
        inject::closing_crash(cluster, crash, schedule.faults.len()).await;
        sound = settles_sound().await?;
    }
    *kept = Some(Drivers { admin, clients, traffic });
    Ok(sound)
}

async fn start(cluster: &Rc<Cluster>, schedule: &Schedule) -> Result<Option<Drivers>> {
    cluster.start().await?;
    let opening = open_clients(cluster, 0, schedule);
    let admin = Admin::set_up(cluster).await?;
    let clients = with_all_clients(in_order(opening).await?, schedule);
    warm_up(cluster, admin, clients, schedule).await
}

/// The calm phase. `None` means that nothing commits even without faults.
pub async fn warm_up(
    cluster: &Cluster,
    admin: Admin,
    mut clients: Vec<Client>,
    schedule: &Schedule,
) -> Result<Option<Drivers>> {
    if let Some(socket) = cluster.shared_socket().filter(|_| schedule.hunted) {
        cluster.system.must_run_alone.store(true, Ordering::Relaxed);
        cluster.recorder.note(format!("clusters run one at a time, since {socket}"));
    }
    cluster.recorder.enter(Phase::Calm);
    stray_state::begin_watching(cluster);
    let traffic = bypass::Baseline::take(cluster);
    if !workload::new(cluster.workload).warm_up(&mut clients[0]).await? {
        return Ok(None);
    }
    if schedule.inspects_sockets {
        bypass::inspect_sockets(cluster, clients[0].driver.pids());
    }
    Ok(Some(Drivers { admin, clients, traffic }))
}

async fn resume(
    cluster: &Rc<Cluster>,
    workload: &dyn Workload,
    mut drivers: Drivers,
    schedule: &Schedule,
) -> Result<Drivers> {
    let opening = open_clients(cluster, drivers.clients.len() as u32, schedule);
    workload.reset(&mut drivers.admin, &mut drivers.clients[0]).await?;
    drivers.clients.extend(in_order(opening).await?);
    drivers.clients = with_all_clients(drivers.clients, schedule);
    stray_state::begin_watching(cluster);
    Ok(drivers)
}

/// Starts the drivers that the clients from `first` on still lack, each with its first client.
fn open_clients(cluster: &Rc<Cluster>, first: u32, schedule: &Schedule) -> JoinSet<Result<Client>> {
    let mut opening = JoinSet::new();
    let clients = first..schedule.workload.clients;
    for id in clients.filter(|&id| cluster.system.first_in_process(id) == id) {
        opening.spawn_local(Client::open(Rc::clone(cluster), id));
    }
    opening
}

/// Fills in the clients that share the driver of the one before them. `clients` are in order.
fn with_all_clients(mut clients: Vec<Client>, schedule: &Schedule) -> Vec<Client> {
    for (index, id) in (0..schedule.workload.clients).enumerate() {
        if clients.get(index).is_none_or(|client| client.id != id) {
            clients.insert(index, clients[index - 1].beside(id));
        }
    }
    clients
}

/// Runs the clients and the faults together, then heals and lets each client finish.
async fn under_faults(
    cluster: &Rc<Cluster>,
    workload: &Rc<dyn Workload>,
    schedule: &Schedule,
    admin: &mut Admin,
    clients: Vec<Client>,
) -> Result<Vec<Client>> {
    let scheduler = Scheduler::start(cluster, schedule);
    let (script, seed) = (Rc::<[_]>::from(&schedule.operations[..]), schedule.seed);
    let mut working = JoinSet::new();
    for mut client in clients {
        let (scheduler, script, workload) =
            (Rc::clone(&scheduler), Rc::clone(&script), Rc::clone(workload));
        let unfinished = scheduler.unfinished();
        working.spawn_local(async move {
            let worked = match &script[..] {
                [] => load::steady(&*workload, &mut client, &scheduler, seed).await,
                script => load::scripted(&*workload, &mut client, &scheduler, script).await,
            };
            drop(unfinished);
            worked.unwrap_or_else(|error| client.cluster.recorder.fail(error));
            Ok(client)
        });
    }
    let patience = schedule.patience.map_or(cluster.system.settle(), |patience| patience.0);
    let playing = async {
        tokio::select! {
            () = sleep(schedule.time.0) => {}
            () = scheduler.played_out(patience, schedule.linger.0), if !script.is_empty() => {}
            () = cluster.recorder.violation(), if schedule.hunted && script.is_empty() => {}
            () = interrupt::requested() => cluster.recorder.note("the run was interrupted before its time was up"),
        }
        scheduler.heal().await;
    };
    tokio::join!(playing, survey::watch(cluster, &scheduler, admin)).1?;
    in_order(working).await
}

async fn in_order(tasks: JoinSet<Result<Client>>) -> Result<Vec<Client>> {
    let mut clients = tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    clients.sort_by_key(|client| client.id);
    Ok(clients)
}
