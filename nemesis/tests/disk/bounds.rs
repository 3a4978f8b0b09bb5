//! Where a bound makes the layer keep what a real disk could lose, it names the file.

use indoubt_nemesis::{DiskCall, DiskError};

use crate::rig::Rig;

/// Puts data into each 32 KiB of a little more than 256 MiB of `f`.
const TOO_MUCH_TO_COPY: &str = "[os.pwrite(f, b'o', n << 15) for n in range(8200)]; os.fsync(f)";

pub async fn a_file_past_a_bound_is_named_until_it_is_synced() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    node.run("for n in range(128): put(str(n), b'x', sync=False)").await;
    assert!(rig.disk.kept_unsynced().is_empty());
    node.run("put('last', b'x', sync=False); os.rename('0', 'first')").await;
    assert_eq!(rig.disk.kept_unsynced(), ["first"]);
    node.run("os.fsync(opened('first'))").await;
    assert!(rig.disk.kept_unsynced().is_empty());

    node.run("put('2', b'o' * (33 << 20)); os.write(opened('2'), b'n' * (33 << 20))").await;
    node.run(&format!("f = opened('1'); {TOO_MUCH_TO_COPY}; os.ftruncate(f, 1)")).await;
    node.kill().await;
    assert_eq!(rig.disk.kept_unsynced(), ["1"]);
    rig.power_leaves(&[("last", Some(""))]);
    assert!(rig.text("2") == Some("o".repeat(33 << 20)));
    assert!(rig.disk.kept_unsynced().is_empty());
}

pub async fn a_mapped_file_past_its_bound_is_named_until_a_later_life_syncs_it() {
    let rig = Rig::new(false);
    rig.run_node(&[
        &format!("f = opened('a'); {TOO_MUCH_TO_COPY}"),
        "m = map_shared(f, 1); os.fsync(f); poke(m, b'n')",
    ])
    .await;
    assert_eq!(rig.disk.kept_unsynced(), ["a"]);
    rig.run_node(&["os.fsync(opened('a'))"]).await;
    assert!(rig.disk.kept_unsynced().is_empty());
}

pub async fn what_a_failed_sync_could_not_lose_is_named() {
    for (length, is_named) in [(1 << 20, false), (2 << 20, true)] {
        let rig = Rig::new(false);
        let mut node = rig.start().await;
        let _failing = rig.disk.fail(DiskError::Eio, DiskCall::Sync, |_| {});
        node.run(&format!("f = opened('a'); os.write(f, b'x' * {length})")).await;
        assert_eq!(node.ask("os.fsync(f)").await, "EIO");
        node.run("os.fsync(f)").await;
        assert_eq!(rig.disk.kept_unsynced() == ["a"], is_named);
    }
}

pub async fn names_past_their_bound_are_named_until_their_folder_is_synced() {
    let rig = Rig::new(true);
    let mut node = rig.start().await;
    node.run("for n in range(257): os.mkdir(str(n))").await;
    assert_eq!(rig.disk.kept_unsynced(), ["0"]);
    node.run("sync_folder()").await;
    assert!(rig.disk.kept_unsynced().is_empty());
}
