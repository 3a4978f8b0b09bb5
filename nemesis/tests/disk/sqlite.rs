//! SQLite as an outside judge of the model: with its syncs on, it must lose nothing.

use std::fs;

use indoubt_nemesis::Loss;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::Rig;

/// Says how many of the power losses cost an acknowledged commit or the database.
async fn harm(journal: &str, synchronous: &str, losses: u64) -> u64 {
    let (rig, mut rng) = (Rig::new(false), ChaCha8Rng::seed_from_u64(losses));
    let (mut acknowledged, mut harmed, mut discarding) = (0, 0, 0);
    for seed in 0..=losses {
        let mut node = rig.python(include_str!("sqlite_node.py"), &[journal, synchronous]).await;
        let Ok(found) = node.line().await.parse::<u64>() else {
            node.kill().await;
            for entry in fs::read_dir(rig.path(".")).unwrap() {
                fs::remove_file(entry.unwrap().path()).unwrap();
            }
            (acknowledged, harmed) = (0, harmed + 1);
            continue;
        };
        harmed += u64::from(found < acknowledged);
        acknowledged = found;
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
        let lost = rig.power([Loss::All, Loss::Tail, Loss::Torn][seed as usize % 3], seed);
        discarding += u64::from(lost.iter().any(|lost| lost.file != "db-shm"));
    }
    println!("{journal}, {synchronous}: {discarding} losses discarded data, {harmed} did harm");
    assert!(discarding > 0);
    harmed
}

pub async fn sqlite_keeps_its_commits_across_200_power_losses() {
    for journal in ["WAL", "DELETE"] {
        assert_eq!(harm(journal, "FULL", 200).await, 0, "{journal}");
    }
}

pub async fn sqlite_without_syncs_loses_commits() {
    for journal in ["WAL", "DELETE"] {
        assert_ne!(harm(journal, "OFF", 6).await, 0, "{journal}");
    }
}
