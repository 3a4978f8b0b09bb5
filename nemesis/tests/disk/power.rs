//! What a power loss takes and leaves, case by case, and what the layer costs.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use indoubt_nemesis::{Loss, Process};

use crate::rig::{Rig, bytes_moved};
use crate::runner::compile;

pub async fn unsynced_data_survives_a_kill_but_not_a_later_power_loss() {
    let rig = Rig::new(false);
    fs::write(rig.path("log"), "old").unwrap();
    rig.run_node(&["os.write(opened('log', os.O_APPEND), b' new')"]).await;
    rig.run_node(&["assert open('log').read() == 'old new'"]).await;
    assert_eq!(rig.disk.unsynced_bytes(), 4);
    rig.power_leaves(&[("log", Some("old"))]);
    assert_eq!(rig.disk.unsynced_bytes(), 0);
}

pub async fn a_static_program_loses_what_it_did_not_sync() {
    let source = r#"#include <fcntl.h>
        #include <unistd.h>
        int main(void) {
            int log = open("log", O_WRONLY | O_CREAT, 0600);
            write(log, "kept", 4); fsync(log); write(log, "lost", 4); write(1, "done\n", 5);
            return pause();
        }"#;
    let (rig, build) = (Rig::new(false), compile(source));
    let mut node = rig.spawn(&rig.launch(&[build.path().join("a.out").to_str().unwrap()])).await;
    node.line().await;
    node.kill().await;
    assert_eq!(rig.text("log").as_deref(), Some("keptlost"));
    rig.power_leaves(&[("log", Some("kept"))]);
}

/// The layer reads and restores through the page cache, which these writes go past.
pub async fn a_direct_write_lasts_once_it_is_synced() {
    let rig = Rig::new(false);
    let open = "f = opened('a', os.O_DIRECT); page = lambda it: direct(it * 4096)";
    let fill = "[os.pwrite(f, page(b'o'), n << 12) for n in range(64)]; os.fdatasync(f)";
    let rewrite = "ts = [in_thread(lambda k=k: [os.pwrite(f, page(b's'), n << 12) \
                   for n in range(k, 64, 4)]) for k in range(4)]; [t.join() for t in ts]";
    let spoil = "[os.pwrite(f, page(b'x'), n << 12) for n in range(0, 80, 3)]";
    rig.run_node(&[open, fill, rewrite, "os.fdatasync(f)", spoil]).await;
    assert!(rig.text("a").unwrap().contains('x'));
    rig.power_leaves(&[("a", Some(&"s".repeat(64 << 12)))]);

    let reread = "b = page(b'?'); os.preadv(f, [b], 0); assert b[:] == b's' * 4096";
    let synced = "os.pwrite(opened('a', os.O_DIRECT | os.O_DSYNC), page(b'd'), 0)";
    rig.run_node(&[open, reread, synced, "os.pwrite(f, page(b'x'), 4096)"]).await;
    rig.power_leaves(&[("a", Some(&("d".repeat(4096) + &"s".repeat(63 << 12))))]);
}

/// As etcd does it: each start cuts the log after its last record, and allocates the rest again.
pub async fn a_preallocated_log_keeps_its_synced_records() {
    let rig = Rig::new(false);
    for (life, record) in ["a", "b", "c"].into_iter().enumerate() {
        rig.run_node(&[
            &format!("f = opened('wal'); os.ftruncate(f, {life}); fallocate(f, 0, 0, 40 << 20)"),
            "view = mmap.mmap(f, 0, prot=mmap.PROT_READ)",
            &format!("os.pwrite(f, b'{record}', {life}); os.fdatasync(f)"),
            &format!("os.pwrite(f, b'lost', {life} + 1)"),
        ])
        .await;
        rig.power(Loss::All, 0);
        let log = fs::read(rig.path("wal")).unwrap();
        assert_eq!((log.len(), &log[..=life], log[life + 1]), (40 << 20, &b"abc"[..=life], 0));
    }
}

pub async fn tail_and_torn_leave_a_part() {
    for (seed, loss) in (0..).zip([Loss::Tail, Loss::Torn].repeat(2)) {
        let rig = Rig::new(false);
        rig.run_node(&["put('log', b'a' * 1500, sync=False)"]).await;
        rig.power(loss, seed);
        assert!([512, 1024].contains(&rig.text("log").unwrap().len()));

        rig.run_node(&["put('log', b'o' * 2048); os.write(opened('log'), b'n' * 2048)"]).await;
        rig.power(loss, seed);
        let text = rig.text("log").unwrap();
        assert!([512, 1024, 1536].contains(&text.matches('n').count()));
        assert!(loss == Loss::Torn || !text.contains("on"));
    }
}

pub async fn a_write_within_one_sector_lands_whole_or_not_at_all() {
    let long = "x".repeat(510);
    for (old, calls, outcomes) in [
        ("", "put('a', b'1234', sync=False)", vec!["", "1234"]),
        ("99", "put('a', b'1234', sync=False)", vec!["1234", "99"]),
        ("99", "os.write(f, b'1234')", vec!["1234", "99"]),
        ("", "os.write(f, b'12'); os.pwrite(f, b'abc', 1)", vec!["", "1abc"]),
        ("", "for it in b'12', b'34', b'56': os.write(f, it)", vec!["12", "1234"]),
        (&long, "for at in 510, 514: os.pwrite(f, b'1234', at)", vec!["12", "1234"]),
    ] {
        let (rig, mut found) = (Rig::new(false), BTreeSet::new());
        for seed in 0..8 {
            fs::write(rig.path("a"), old).unwrap();
            rig.run_node(&["f = opened('a')", calls]).await;
            rig.power([Loss::Tail, Loss::Torn][seed as usize % 2], seed);
            found.insert(rig.text("a").unwrap().replace(&long, ""));
        }
        assert_eq!(Vec::from_iter(found), outcomes, "{calls}");
    }
}

pub async fn a_refused_truncation_loses_no_synced_data() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    node.run(
        "put('a', b'synced'); f = opened('a', os.O_APPEND); os.write(f, b'.'); os.write(f, b'.')",
    )
    .await;
    assert_eq!(node.ask("opened('a', os.O_TRUNC | os.O_EXCL)").await, "EEXIST");
    node.kill().await;
    rig.power(Loss::Torn, 0);
    assert_eq!(rig.text("a").unwrap(), "synced.");
}

pub async fn a_refused_sync_saves_nothing() {
    let msync =
        |offset, flags| format!("checked(libc.msync(ctypes.byref(start, {offset}), 1, {flags}))");
    for (call, answer, left) in [
        ("os.fsync(os.open('a', os.O_PATH))".into(), "EBADF", "old"),
        ("checked(libc.syncfs(os.open('a', os.O_PATH)))".into(), "EBADF", "old"),
        (msync(1, libc::MS_SYNC), "EINVAL", "old"),
        (msync(0, libc::MS_SYNC | libc::MS_ASYNC), "EINVAL", "old"),
        (msync(0, libc::MS_SYNC | libc::MS_INVALIDATE), "ok", "new"),
    ] {
        let rig = Rig::new(false);
        let mut node = rig.start().await;
        node.run("put('a', b'old'); view = mmap.mmap(opened('a'), 0); view[:] = b'new'").await;
        node.run("start = ctypes.c_char.from_buffer(view)").await;
        assert_eq!(node.ask(&call).await, answer, "{call}");
        node.kill().await;
        rig.power_leaves(&[("a", Some(left))]);
    }
}

pub async fn files_are_followed_through_links_but_not_out_of_the_folder() {
    let (rig, outside) = (Rig::new(true), Rig::new(false));
    rig.run_node(&[
        &format!("os.symlink({:?}, 'out'); put('out/a', b'a', sync=False)", outside.path("")),
        "put('b', b'b', sync=False); os.rename('b', 'out/b')",
        "put('c', b'c', sync=False); os.link('c', 'out/c'); os.fsync(opened('out/c'))",
        "f = os.open('.', os.O_RDWR | os.O_TMPFILE, 0o600); os.write(f, b'd')",
        "os.link(f'/proc/self/fd/{f}', 'd', src_dir_fd=f, follow_symlinks=True)",
        "put('e', b'e', sync=False); os.chmod('e', 0o400); sync_folder()",
    ])
    .await;
    rig.power_leaves(&[("out/a", Some("a")), ("out/b", Some("b")), ("c", Some("c"))]);
    rig.power_leaves(&[("d", Some("")), ("e", Some(""))]);
    assert_eq!(rig.path("e").metadata().unwrap().mode() & 0o777, 0o400);
}

pub async fn a_kill_before_a_sync_loses_the_write_and_one_after_keeps_it() {
    for call in ["f = opened('a'); os.write(f, b'x'); os.fsync(f)", SYNCED_APPEND] {
        for (passes, left) in [(0, ""), (1, "x")] {
            let rig = Rig::new(false);
            let mut node = rig.start().await;
            rig.gate.hold_after.set(Some(passes));
            node.send(call).await;
            rig.gate.reached.notified().await;
            assert_eq!(node.kill().await, None);
            rig.gate.release.notify_one();
            if passes == 0 {
                tokio::task::yield_now().await;
            }
            rig.power_leaves(&[("a", Some(left))]);
            assert_eq!(rig.gate.passes.borrow()[0], (true, "a".into()));
        }
    }
}

const SYNCED_APPEND: &str = "os.write(opened('a', os.O_DSYNC | os.O_APPEND), b'x')";

pub async fn a_held_sync_holds_up_no_other_thread() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    rig.gate.hold_after.set(Some(0));
    node.run("held = in_thread(sync_folder)").await;
    rig.gate.reached.notified().await;
    node.run("put('a', b'a'); assert held.is_alive()").await;
    rig.gate.release.notify_one();
    node.run("held.join()").await;
    assert_eq!(rig.gate.passes.borrow().last(), Some(&(false, ".".into())));
}

pub async fn synchronous_appends_survive_beside_plain_ones() {
    let rig = Rig::new(false);
    rig.run_node(&[
        "f, g = opened('a', os.O_APPEND), opened('a', os.O_APPEND | os.O_DSYNC)",
        "synced = in_thread(lambda: [os.write(g, b's') for _ in range(100)])",
        "while synced.is_alive(): os.write(f, b'p')",
    ])
    .await;
    rig.power(Loss::All, 0);
    assert_eq!(rig.text("a").unwrap().matches('s').count(), 100);
}

pub async fn cost_follows_the_bytes_changed() {
    let rig = Rig::new(false);
    fs::File::create(rig.path("big")).unwrap().set_len(1 << 30).unwrap();
    let mut node = rig.start().await;
    let before = bytes_moved();
    node.run("f = opened('big')").await;
    node.run("for n in range(20): os.pwrite(f, b'x', n << 24); n % 2 or os.fsync(f)").await;
    node.run("os.ftruncate(f, (1 << 30) - 1000)").await;
    node.kill().await;
    assert_eq!(rig.power(Loss::All, 0)[0].bytes, 1001);
    let cost = bytes_moved() - before;
    assert!(cost < 1 << 20, "{cost}");

    // These copy the file, but not its holes.
    for call in ["store(opened('big'), 0, b'y', sync=False)", "os.truncate('big', 0)"] {
        let before = bytes_moved();
        rig.run_node(&[call]).await;
        assert_eq!(rig.power(Loss::All, 0).len(), 1, "{call}");
        let cost = bytes_moved() - before;
        assert!(cost < 2 << 20, "{call}: {cost}");
    }
}

pub async fn a_thousand_unsynced_files_need_few_descriptors() {
    let rig = Rig::new(false);
    rig.run_node(&["for n in range(1000): put(str(n), b'x', sync=False)"]).await;
    let held = fs::read_dir("/proc/self/fd").unwrap().flatten();
    let held = held.filter_map(|fd| fs::read_link(fd.path()).ok());
    assert_eq!(held.filter(|path| path.starts_with(rig.path(""))).count(), 128);
    rig.power_leaves(&[("0", Some("x")), ("999", Some(""))]);
}

pub async fn asynchronous_io_is_refused() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    for call in [libc::SYS_io_uring_setup, libc::SYS_io_setup] {
        assert_eq!(node.ask(&format!("checked(libc.syscall({call}, 0, 0))")).await, "ENOSYS");
    }
}

pub async fn a_missing_program_is_reported() {
    let spawned = Process::spawn(&Rig::new(false).launch(&["./missing"])).await;
    assert!(spawned.is_err_and(|error| error.to_string().contains("No such file")));
}

pub async fn a_restored_file_keeps_its_owner_and_mode() {
    let rig = Rig::new(true);
    let script = "umask 077; echo old >a; sync; echo new >b; mv b a; echo done; read line";
    let mut launch = rig.launch(&["/bin/sh", "-c", script]);
    if nix::unistd::geteuid().is_root() {
        launch.user = Some((65534, 65534));
        chown(rig.path(""), Some(65534), Some(65534)).unwrap();
    }
    let mut node = rig.spawn(&launch).await;
    node.line().await;
    node.kill().await;
    rig.power_leaves(&[("a", Some("old\n")), ("b", None)]);
    let (file, folder) = (rig.path("a").metadata().unwrap(), rig.path("").metadata().unwrap());
    assert_eq!((file.uid(), file.mode() & 0o777), (folder.uid(), 0o600));
}

/// InnoDB relies on this: after a kill it finds its pages written, and syncs only its log.
pub async fn a_direct_overwrite_lasts_once_any_file_is_synced() {
    let (rig, old, new) = (Rig::new(false), "o".repeat(4096), "n".repeat(4096));
    for name in ["direct", "buffered", "late"] {
        fs::write(rig.path(name), &old).unwrap();
    }
    let write =
        |name, flags| format!("os.pwrite(opened('{name}', {flags}), direct(b'n' * 4096), 0)");
    rig.run_node(&[&write("direct", "os.O_DIRECT"), &write("buffered", "0")]).await;
    rig.run_node(&["put('log', b'checkpoint')", &write("late", "os.O_DIRECT")]).await;
    rig.power_leaves(&[("direct", Some(&new)), ("buffered", Some(&old)), ("late", Some(&old))]);
}
