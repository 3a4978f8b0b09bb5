//! The step `restart`: the accounts outlive a kill of every node, and do not outlive the emptying
//! of every data folder. The cluster is of no use afterwards.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use indoubt_nemesis::Loss;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::bank::Bank;
use super::finding::{Finding, Outcome, Passed, listed};
use super::processes;
use crate::cluster::Cluster;
use crate::cluster::layout::Caller;
use crate::store::tree;

/// Longer than one step of the clock that stamps files.
const FILE_CLOCK_STEP: Duration = Duration::from_millis(15);
/// The time that nodes get to accept a connection before they are killed.
const ACCEPT_WAIT: Duration = Duration::from_millis(100);
/// What a start on empty folders may take beyond twice the time of an ordinary restart.
const EMPTY_START_GRACE: Duration = Duration::from_millis(500);
/// How many names under the system file's folder are looked at.
const MOST_NAMES: usize = 5000;
const USE_DATA: &str = "Pass {data} in the node's `command`, `env` or `config`, and keep all its \
    state under that folder. Elsewhere `power` cannot reach it, and trials that run side by side \
    share it. Then delete the old state.";

/// A time that parts the files written before this call from those written after it.
pub async fn mark_time() -> SystemTime {
    let mark = SystemTime::now();
    sleep(FILE_CLOCK_STEP).await;
    mark
}

/// `began` is when the transfers did, and `out` is where indoubt itself writes.
pub async fn restart(
    cluster: &Cluster,
    bank: &mut Bank<'_>,
    began: SystemTime,
    out: &Path,
) -> Outcome {
    let (held, nearby) = (held_outside(cluster, bank, began), changed_nearby(cluster, began, out));
    let restarting = Instant::now();
    kill_and_start(cluster).await?;
    if let Err(mut finding) = resume(bank).await {
        // A run keeps its drivers, so it matters whether new ones would do better.
        if bank.open().await.is_ok() && resume(bank).await.is_ok() {
            finding.seen = format!("only a new driver works after a restart: {}", finding.seen);
            finding.change = "When a call on a node fails, close that connection, and make a new \
                              one for the next request."
                .into();
        }
        return Err(finding);
    }
    if cluster.system.coordinates {
        // Such a driver is killed in a run too, and must start on the {data} that it left.
        bank.client.open().await?;
        resume(bank).await?;
    }
    if cluster.accounts.iter().all(|account| bank.expected[&account.id] == account.balance) {
        // A node that starts afresh may well show the opening balances.
        resume(bank).await?;
    }
    // Nodes with empty folders may never answer, so only a suspicion is worth a long wait.
    let grace = if held.is_empty() { EMPTY_START_GRACE } else { cluster.system.settle() };
    if outlives_its_folders(cluster, bank, restarting.elapsed() * 2 + grace).await {
        let seen = "the balances were still there after every {data} was emptied";
        let suspects = if held.is_empty() { &nearby } else { &held };
        let finding = Finding::new(seen, USE_DATA);
        return Err(match suspects.is_empty() {
            true => finding,
            false => finding.quoting("written", listed(suspects.iter().map(|path| path.display()))),
        });
    }
    let stray = (!held.is_empty()).then(|| {
        let files = listed(held.iter().map(|path| path.display()));
        let change =
            format!("That is harmless for a log that no node reads. Otherwise: {USE_DATA}");
        Finding::new(format!("nodes write outside {{data}}: {files}"), change)
    });
    Ok(Passed::new("the balances outlive a kill of every node, and live in {data}").warning(stray))
}

async fn kill_and_start(cluster: &Cluster) -> Result<(), Finding> {
    // A connection that is open at the kill keeps the port busy, as one will in a run.
    let ports = cluster.real_addresses();
    let mut connections = Vec::new();
    for &address in ports.iter().flatten() {
        connections.push(timeout(ACCEPT_WAIT, TcpStream::connect(address)).await);
    }
    sleep(ACCEPT_WAIT).await;
    kill(cluster).await;
    // This bind sets SO_REUSEADDR, so it fails only if the node's old sockets did not.
    let is_busy = |address: &SocketAddr| {
        TcpListener::bind(address).is_err_and(|error| error.kind() == ErrorKind::AddrInUse)
    };
    let busy: Vec<bool> = ports.iter().map(|own| own.iter().any(is_busy)).collect();
    drop(connections);
    cluster.nodes.iter().for_each(|node| node.release());
    for (node, is_busy) in cluster.nodes.iter().zip(busy) {
        if !node.comes_up().await {
            let (cause, change) = match is_busy {
                true => (
                    ": its old connections still hold its port",
                    "Set SO_REUSEADDR on the listening socket before binding it. In Python, use \
                     socket.create_server, or allow_reuse_address = True.",
                ),
                false => (
                    "",
                    "The same `command` must start on whatever SIGKILL left in {data}, stale lock \
                     files included. Move what may be done only once into the node's `setup`.",
                ),
            };
            let seen = format!("node {} did not come back after a kill{cause}", node.name);
            return Err(Finding::new(seen, change).with_log(&node.evidence()));
        }
    }
    Ok(())
}

async fn kill(cluster: &Cluster) {
    cluster.nodes.iter().for_each(|node| node.take_down());
    for node in &cluster.nodes {
        node.wait_until_down().await;
    }
}

/// Finds the balances as they were, and moves money again.
async fn resume(bank: &mut Bank<'_>) -> Result<(), Finding> {
    let change = "State that is only in memory, or in a file's buffer, dies with the node. Write \
        each change to a file under {data}, flush and sync it before answering, and read it back \
        at each start. `setup` is not sent again.";
    let seen = "the balances did not outlive a kill of every node";
    match bank.await_balances(vec![bank.expected.clone()]).await {
        Ok(None) => {}
        Ok(Some(sweep)) => {
            return Err(sweep.differences(&bank.expected, Finding::new(seen, change)));
        }
        Err(finding) => {
            let seen = format!("after a kill of every node, {}", finding.seen);
            return Err(Finding { seen, change: change.into(), ..finding });
        }
    }
    let (from, to) = bank.funded_pair();
    bank.pay(from, to, 1).await.map_err(|finding| Finding {
        seen: format!("after a kill of every node, {}", finding.seen),
        change: "Nodes must connect to each other again when a connection breaks, and finish or \
                 undo whatever they find in their logs."
            .into(),
        ..finding
    })
}

/// A sound system fails this in any way it likes: by not starting, or by knowing no accounts.
async fn outlives_its_folders(cluster: &Cluster, bank: &mut Bank<'_>, patience: Duration) -> bool {
    kill(cluster).await;
    for (index, node) in cluster.nodes.iter().enumerate() {
        node.log.remark("emptying {data}, to see whether the state lives there; errors may follow");
        // The disk layer must forget the files too.
        let forgotten = node.machine.disk.iter().all(|disk| disk.power(Loss::All, 0).is_ok());
        // If a node has put a link in the folder's place, what lies behind it is not ours.
        let data = cluster.layout.data_of(Caller::End(index));
        if !forgotten
            || !tree::is_folder(&data)
            || tree::entries(data).any(|path| tree::remove(&path).is_err())
        {
            return false;
        }
    }
    cluster.nodes.iter().for_each(|node| node.release());
    let remembers = async {
        cluster.all_up().await
            && bank.sweep().await.is_ok_and(|sweep| sweep.balances() == bank.expected)
    };
    timeout(patience, remembers).await == Ok(true)
}

/// The files outside the data folders that nodes or a driver that coordinates hold open, and have
/// written since `began`.
fn held_outside(cluster: &Cluster, bank: &Bank, began: SystemTime) -> BTreeSet<PathBuf> {
    let of_end = |(end, pids): (usize, Vec<i32>)| {
        let (files, data) =
            (processes::written_files(&pids), cluster.layout.data_of(Caller::End(end)));
        // Shared memory is made anew at each start.
        files.into_iter().filter(move |path| !path.starts_with(&data) && !path.starts_with("/dev"))
    };
    let driver = cluster.system.coordinates.then(|| bank.client.pids());
    let ends = cluster.nodes.iter().map(|node| node.pids()).chain(driver).enumerate();
    ends.flat_map(of_end).filter(|path| is_newer(path, began)).collect()
}

/// The files under the nodes' working folder that anyone has written since `began`.
fn changed_nearby(cluster: &Cluster, began: SystemTime, out: &Path) -> BTreeSet<PathBuf> {
    let ours = [Some(out), cluster.layout.data_of(Caller::Admin).parent()]
        .map(|path| path?.canonicalize().ok());
    let (mut names, mut next) = (vec![cluster.system.here.clone()], 0);
    // A built-in's folder is the root.
    while let Some(path) = names.get(next).filter(|path| path.parent().is_some()).cloned() {
        if !path.is_symlink() && !ours.contains(&Some(path.clone())) {
            names.extend(tree::entries(path).take(MOST_NAMES - names.len()));
        }
        next += 1;
    }
    names.into_iter().filter(|path| is_newer(path, began)).collect()
}

fn is_newer(path: &Path, than: SystemTime) -> bool {
    let file = path.symlink_metadata().ok().filter(|found| found.is_file());
    file.is_some_and(|file| file.modified().is_ok_and(|modified| modified > than))
}
