//! Checks the disk layer against real databases: with their syncs on, they must lose nothing.

use indoubt_nemesis::{Loss, Ports};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::Rig;
use crate::runner::PYTHON;

/// Whether any of the power losses cost an acknowledged commit or the database.
/// `database` is a server, or one of SQLite's journal modes.
async fn loses_commits(database: &str, synchronous: &str, losses: u64) -> bool {
    let mut ports = Ports::default();
    let [port, peer] = [(); 2].map(|()| ports.take().unwrap().to_string());
    let (sqlite, server) = (include_str!("sqlite_node.py"), include_str!("server_node.py"));
    let command = match database {
        "WAL" | "DELETE" => vec![&PYTHON, "-IS", "-c", sqlite, database, synchronous],
        // Debian's interpreter, which has Debian's PyMySQL.
        _ => vec!["/usr/bin/python3", "-Ic", server, database, synchronous, &port, &peer],
    };
    let (rig, mut rng) = (Rig::new(false), ChaCha8Rng::seed_from_u64(losses));
    let (mut acknowledged, mut discarding) = (0u64, 0);
    for seed in 0..=losses {
        let mut node = rig.spawn(&rig.launch(&command)).await;
        let Some(found) = node.line().await.parse().ok().filter(|&found| found >= acknowledged)
        else {
            node.kill().await;
            assert!(discarding > 0, "{database} failed before it had lost anything");
            return true;
        };
        acknowledged = found;
        rig.disk.node_is_ready();
        rig.disk.begin_workload();
        for _ in 0..rng.random_range(1..12) {
            acknowledged = node.line().await.parse().unwrap();
        }
        let is_held = synchronous == "FULL" && rng.random_bool(0.7);
        if is_held {
            rig.gate.hold_after.set(Some(rng.random_range(0..16)));
            rig.gate.reached.notified().await;
        }
        acknowledged = node.kill().await.map_or(acknowledged, |line| line.parse().unwrap());
        if is_held {
            rig.gate.release.notify_one();
        }
        assert_eq!(rig.disk.kept_unsynced(), [""; 0]);
        assert!(rig.disk.state_outside().is_empty());
        let lost = rig.power([Loss::All, Loss::Tail, Loss::Torn][seed as usize % 3], seed);
        discarding += u64::from(lost.iter().any(|lost| lost.file != "db-shm"));
    }
    println!("{database}, {synchronous}: {discarding} losses discarded data, and none did harm");
    assert!(discarding > 0);
    false
}

pub async fn sqlite_keeps_its_commits_across_200_power_losses() {
    for journal in ["WAL", "DELETE"] {
        assert!(!loses_commits(journal, "FULL", 200).await, "{journal}");
    }
}

pub async fn sqlite_without_syncs_loses_commits() {
    for journal in ["WAL", "DELETE"] {
        assert!(loses_commits(journal, "OFF", 6).await, "{journal}");
    }
}

async fn assert_loses_commits_only_without_syncs(server: &str) {
    assert!(!loses_commits(server, "FULL", crate::seeds(6)).await);
    assert!(loses_commits(server, "OFF", 30).await);
}

/// A Go program, with a preallocated log and a mapped store.
pub async fn etcd_loses_commits_only_without_syncs() {
    assert_loses_commits_only_without_syncs("etcd").await;
}

/// It writes with O_DIRECT, and would use io_uring.
pub async fn mariadb_loses_commits_only_without_syncs() {
    assert_loses_commits_only_without_syncs("mariadb").await;
}
