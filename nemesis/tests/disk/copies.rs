//! Changes whose bytes never pass through the node: copies in the kernel, reflinks and shifts.

use std::collections::BTreeSet;
use std::fs;

use indoubt_nemesis::Loss;

use crate::rig::{Rig, pages};

pub async fn a_copy_of_all_that_is_left_is_lost_from_a_large_file() {
    for copy in [
        "os.copy_file_range(source, f, 1 << 30, 2, 1)",
        "os.lseek(source, 2, 0); os.lseek(f, 1, 0); os.copy_file_range(source, f, 1 << 30)",
        "os.lseek(f, 1, 0); os.sendfile(f, source, 2, 1 << 30)",
        "r, w = os.pipe(); os.write(w, b'new'); os.splice(r, f, 1 << 30, offset_dst=1)",
    ] {
        let rig = Rig::new(false);
        rig.run_node(&[
            "put('source', b'..new'); source, f = opened('source'), opened('a')",
            "os.write(f, b'-old-'); os.ftruncate(f, 40 << 20); os.fsync(f)",
            copy,
            "assert os.pread(f, 5, 0) == b'-new-'",
        ])
        .await;
        rig.power(Loss::All, 0);
        assert!(fs::read(rig.path("a")).unwrap().starts_with(b"-old-"), "{copy}");
    }
}

pub async fn a_splice_that_waits_across_a_sync_is_lost() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    node.run("put('a', b'old'); f = opened('a'); r, w = os.pipe()").await;
    node.run("waiting = in_thread(lambda: os.splice(r, f, 3))").await;
    while rig.disk.unsynced_bytes() == 0 {
        tokio::task::yield_now().await;
    }
    node.run("os.fsync(f); os.write(w, b'new'); waiting.join()").await;
    node.kill().await;
    assert_eq!(rig.text("a").unwrap(), "new");
    rig.power_leaves(&[("a", Some("old"))]);
}

/// Where the file system has no reflinks, this shows only that one is seen, and that its refusal
/// does no harm. Point TMPDIR at XFS or Btrfs for the rest.
pub async fn a_reflink_is_lost_unless_it_is_synced() {
    for (span, cloned) in [("", "xyz"), (", 4096, 4096, 0", "yo"), (", 4096, 0, 4096", "oyz")] {
        for syncs in [false, true] {
            let rig = Rig::new(false);
            let mut node = rig.start().await;
            node.run("put('source', b''.join(it * 4096 for it in (b'x', b'y', b'z')))").await;
            node.run("put('a', b'o' * 8192); f = opened('a')").await;
            let answer = node.ask(&format!("reflink(opened('source'), f{span})")).await;
            assert!(["ok", "ENOTSUP", "EXDEV"].contains(&&*answer), "{answer}");
            assert!(rig.disk.unsynced_bytes() > 0);
            node.run(if syncs { "os.fsync(f)" } else { "" }).await;
            node.kill().await;
            let left = if syncs && answer == "ok" { cloned } else { "oo" };
            rig.power_leaves(&[("a", Some(&pages(left)))]);
        }
    }
}

/// Runs a call on a synced file of three pages, and says whether the file system supports it.
async fn try_on_abc(rig: &Rig, call: &str) -> bool {
    fs::write(rig.path("a"), pages("abc")).unwrap();
    let mut node = rig.start().await;
    let answer = node.ask(&format!("f = opened('a'); {call}")).await;
    node.kill().await;
    assert!(["ok", "ENOTSUP"].contains(&&*answer), "{call}: {answer}");
    answer == "ok"
}

pub async fn no_mode_of_fallocate_lasts_until_it_is_synced() {
    let fallocate = |mode: i32, length| format!("fallocate(f, {mode}, 4096, {length} * 4096)");
    let unreserve = "fcntl.ioctl(f, 0x4030582B, struct.pack('hhqq24x', 0, 0, 4096, 4096))";
    for (call, changed) in [
        (fallocate(0, 3), "abc\0"),
        (fallocate(libc::FALLOC_FL_KEEP_SIZE, 3), "abc"),
        (fallocate(libc::FALLOC_FL_UNSHARE_RANGE, 3), "abc\0"),
        (fallocate(libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE, 1), "a\0c"),
        (fallocate(libc::FALLOC_FL_ZERO_RANGE, 3), "a\0\0\0"),
        (fallocate(libc::FALLOC_FL_ZERO_RANGE | libc::FALLOC_FL_KEEP_SIZE, 3), "a\0\0"),
        (fallocate(libc::FALLOC_FL_COLLAPSE_RANGE, 1), "ac"),
        (fallocate(libc::FALLOC_FL_INSERT_RANGE, 1), "a\0bc"),
        (unreserve.into(), "a\0c"),
    ] {
        for (then, left) in [("", "abc"), ("os.fdatasync(f)", changed)] {
            let rig = Rig::new(false);
            let is_supported = try_on_abc(&rig, &format!("{call}; {then}")).await;
            assert!(rig.disk.kept_unsynced().is_empty());
            rig.power(Loss::All, 0);
            let left = pages(if is_supported { left } else { "abc" });
            assert!(rig.text("a") == Some(left), "{call}; {then}");
        }
    }
}

pub async fn a_shift_of_contents_lands_whole_or_not_at_all() {
    for mode in [libc::FALLOC_FL_COLLAPSE_RANGE, libc::FALLOC_FL_INSERT_RANGE] {
        let (rig, mut found) = (Rig::new(false), BTreeSet::new());
        let mut outcomes = BTreeSet::from([pages("abc")]);
        for seed in 0..6 {
            try_on_abc(&rig, &format!("fallocate(f, {mode}, 4096, 4096)")).await;
            outcomes.extend(rig.text("a"));
            rig.power(Loss::Torn, seed);
            found.extend(rig.text("a"));
        }
        assert!(found == outcomes, "{mode}");
    }
}
