//! Stores to shared mappings, which change a file without a system call.

use std::fs::File;
use std::os::unix::fs::FileExt;

use indoubt_nemesis::Loss;
use tempfile::TempDir;

use crate::rig::{Rig, bytes_moved, pages};

/// The three bytes at each offset of the file `a`.
fn found<const N: usize>(rig: &Rig, offsets: [u64; N]) -> [String; N] {
    offsets.map(|offset| {
        let mut bytes = [0; 3];
        File::open(rig.path("a")).unwrap().read_exact_at(&mut bytes, offset).unwrap();
        String::from_utf8_lossy(&bytes).replace('\0', "0")
    })
}

pub async fn stores_are_lost_however_the_mapping_was_made() {
    let far = 1 << 29;
    let read_only = "os.ftruncate(f, size); m = map_shared(f, size, mmap.PROT_READ)";
    for map in [
        "os.ftruncate(f, size); m = map_shared(f, size)",
        "fallocate(f, 0, 0, 1 << 24); os.ftruncate(f, size); m = map_shared(f, size)",
        &format!("{read_only}; memory_call('mprotect', m, size, 3)"),
        &format!(
            "{read_only}; memory_call('syscall', {}, m, size, 3, -1)",
            libc::SYS_pkey_mprotect
        ),
        "m = map_shared(f, size); os.fsync(f); os.ftruncate(f, size)",
        "m = map_shared(f, size); os.pwrite(f, b'x', size - 1)",
        "m = map_shared(f, 1); os.ftruncate(f, size); m = memory_call('mremap', m, 1, size, 1)",
    ] {
        let rig = Rig::new(false);
        rig.run_node(&[
            &format!("f, size, far = opened('a'), 1 << 30, {far}; {map}"),
            "for at in 0, 8192, far: poke(m + at, b'old')",
            "os.fsync(f); poke(m, b'new'); poke(m + far, b'new'); poke(m + 2 * far - 9, b'new')",
            "memory_call('madvise', m + 8192, 4096, mmap.MADV_REMOVE)",
        ])
        .await;
        let offsets = [0, 8192, far, 2 * far - 9];
        assert_eq!(found(&rig, offsets), ["new", "000", "new", "new"]);
        assert!(rig.disk.kept_unsynced().is_empty());
        rig.power(Loss::All, 0);
        assert_eq!(found(&rig, offsets), ["old", "old", "old", "000"], "{map}");
    }
}

pub async fn msync_saves_only_its_pages() {
    let rig = Rig::new(false);
    rig.run_node(&[
        "put('a', b'o' * 20480); m = map_shared(opened('a'), 16384, offset=4096)",
        "poke(m, b'n' * 16384); os.pwrite(opened('a'), b'put', 8192)",
        &format!("memory_call('msync', m + 4096, 4097, {})", libc::MS_SYNC),
        &format!("memory_call('msync', m, 16384, {})", libc::MS_ASYNC),
    ])
    .await;
    rig.power(Loss::All, 0);
    assert_eq!(found(&rig, [8189, 8192, 16381, 16384]), ["ooo", "put", "nnn", "ooo"]);
}

pub async fn msync_saves_the_length_that_its_pages_need() {
    let store = "memory_call('mprotect', m, 12288, 3); poke(m, b'n' * 12288)";
    for (change, left) in [
        (&*format!("os.ftruncate(f, 12288); {store}"), "\0n\0"),
        ("os.write(f, b'n' * 12288)", "\0n"),
        ("put('a', b'o' * 12288); os.ftruncate(f, 4096); os.pwrite(f, b'n' * 8192, 4096)", "on"),
    ] {
        for prot in [libc::PROT_READ, libc::PROT_READ | libc::PROT_WRITE] {
            let rig = Rig::new(false);
            rig.run_node(&[
                &format!("f = opened('a'); m = map_shared(f, 12288, {prot}); {change}"),
                &format!("memory_call('msync', m + 4096, 4096, {})", libc::MS_SYNC),
            ])
            .await;
            rig.power_leaves(&[("a", Some(&pages(left)))]);
        }
    }
}

pub async fn a_mapping_is_followed_across_a_synchronous_write() {
    let rig = Rig::new(false);
    rig.run_node(&[
        "put('a', b'o' * 8192); m = map_shared(opened('a'), 8192)",
        "os.pwrite(opened('a', os.O_DSYNC), b'put', 0); poke(m + 4096, b'new')",
    ])
    .await;
    rig.power(Loss::All, 0);
    assert_eq!(found(&rig, [0, 4096]), ["put", "ooo"]);
}

pub async fn stores_survive_a_kill_and_a_sync_by_the_next_life_saves_them() {
    for (then, left) in [("map_shared(opened('a'), 3)", "old"), ("os.fsync(opened('a'))", "new")] {
        let rig = Rig::new(false);
        rig.run_node(&["put('a', b'old'); poke(map_shared(opened('a'), 3), b'new')"]).await;
        rig.run_node(&["assert open('a').read() == 'new'", then]).await;
        rig.power_leaves(&[("a", Some(left))]);
    }
}

pub async fn a_synchronous_change_to_a_mapped_file_is_kept_even_as_the_last_call() {
    for (call, left) in [
        ("os.pwrite(g, b'put', 2)", "ooput"),
        ("os.write(g, b'put')", "puto"),
        ("os.pwritev(g, [b'put'], 0, os.RWF_APPEND)", "ooooput"),
        ("os.ftruncate(g, 2)", "oo"),
        ("os.ftruncate(g, 5)", "oooo\0"),
        ("fallocate(g, 3, 1, 2)", "o\0\0o"),
    ] {
        let rig = Rig::new(false);
        let mut node = rig.start().await;
        node.run("put('a', b'oooo'); g = opened('a', os.O_SYNC); m = map_shared(g, 4)").await;
        node.send(&format!("{call}; os._exit(0)")).await;
        node.process.exit().await;
        node.kill().await;
        rig.power_leaves(&[("a", Some(left))]);
    }
}

pub async fn a_mapping_is_followed_under_whatever_name_is_left() {
    let rig = Rig::new(false);
    rig.run_node(&[
        "put('b', b'o' * 8192); m = map_shared(opened('b'), 8192, mmap.PROT_READ)",
        "os.link('b', 'a'); os.unlink('b'); memory_call('mprotect', m, 8192, 3)",
        &format!("poke(m, b'n' * 8192); memory_call('msync', m, 1, {})", libc::MS_SYNC),
    ])
    .await;
    rig.power(Loss::All, 0);
    assert_eq!(found(&rig, [0, 4096]), ["nnn", "ooo"]);
}

pub async fn a_file_made_writable_before_it_has_a_name_is_kept_and_named() {
    let rig = Rig::new(false);
    rig.run_node(&[
        "f = os.open('.', os.O_RDWR | os.O_TMPFILE, 0o600); os.write(f, b'old'); os.fsync(f)",
        "m = map_shared(f, 3, mmap.PROT_READ); memory_call('mprotect', m, 3, 3); poke(m, b'new')",
        "os.link(f'/proc/self/fd/{f}', 'a', src_dir_fd=f, follow_symlinks=True)",
    ])
    .await;
    assert_eq!(rig.disk.kept_unsynced(), ["a"]);
    rig.power_leaves(&[("a", Some("new"))]);
}

/// As bbolt does it: it reads through a mapping, and writes with `pwrite`.
pub async fn a_mapping_that_cannot_be_stored_to_is_never_copied() {
    let persistent = libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC;
    for (map, answer) in [
        ("map_shared(f, 1 << 30, mmap.PROT_READ)".into(), "ok"),
        ("map_shared(os.open('a', os.O_RDONLY), 1 << 30)".into(), "EACCES"),
        (format!("map_shared(f, 1 << 30, flags={persistent})"), "ENOTSUP"),
    ] {
        let rig = Rig::new(false);
        let mut node = rig.start().await;
        node.run("put('a', b'o' * (8 << 20)); f = opened('a')").await;
        let before = bytes_moved();
        assert_eq!(node.ask(&map).await, answer);
        node.run("in_thread(lambda: os.pwrite(f, b'put', 0)).join(); os.fsync(f)").await;
        node.run("os.pwrite(f, b'new', 0)").await;
        node.kill().await;
        rig.power(Loss::All, 0);
        assert!(bytes_moved() - before < 1 << 20, "{map}");
        assert_eq!(found(&rig, [0]), ["put"]);
    }
}

pub async fn a_file_in_memory_that_is_taken_for_persistent_memory_is_kept_and_named() {
    let rig = Rig::in_folder(TempDir::new_in("/dev/shm").unwrap(), false);
    let mut node = rig.start().await;
    let persistent = libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC;
    node.run("put('a', b'old'); f = opened('a')").await;
    assert_eq!(node.ask(&format!("map_shared(f, 3, flags={persistent})")).await, "ENOTSUP");
    node.run("poke(map_shared(f, 3), b'new')").await;
    node.kill().await;
    assert_eq!(rig.disk.kept_unsynced(), ["a"]);
    rig.power_leaves(&[("a", Some("new"))]);
}
