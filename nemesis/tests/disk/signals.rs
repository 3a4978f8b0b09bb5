//! A node that is paused while one of its syncs is held, on kernels that shield the held call
//! from signals and on those that do not.

use std::cell::Cell;
use std::fs;
use std::rc::Rc;

use indoubt_nemesis::{DiskCall, DiskError};
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W};

use crate::rig::Rig;
use crate::runner::block_on;

pub async fn a_pause_stops_the_other_threads_while_the_main_one_is_held() {
    let rig = Rig::new(false);
    let mut node = rig.start().await;
    node.run("other = in_thread(threading.Event().wait).native_id").await;
    let other = node.ask("print(other, flush=True)").await;
    assert_eq!(node.line().await, "ok");
    rig.gate.hold_after.set(Some(0));
    node.send("sync_folder()").await;
    rig.gate.reached.notified().await;
    node.process.pause().await;
    let status = fs::read_to_string(format!("/proc/{other}/status")).unwrap();
    assert!(status.contains("T (stopped)"), "{status}");
    node.process.resume();
    rig.gate.release.notify_one();
    assert_eq!(node.line().await, "ok");
}

pub async fn an_interrupted_sync_keeps_its_data_and_the_error_hits_the_next() {
    let test = async || {
        let (rig, hits) = (Rig::new(false), Rc::new(Cell::new(0)));
        let mut node = rig.start().await;
        node.run("put('a', b'old'); f = opened('a'); os.write(f, b'new')").await;
        let count = Rc::clone(&hits);
        let hit = move |_: &str| count.set(count.get() + 1);
        let _failing = rig.disk.fail(DiskError::Eio, DiskCall::Sync, hit);
        rig.gate.hold_after.set(Some(1));
        node.send("os.fsync(f)").await;
        rig.gate.reached.notified().await;
        node.process.pause().await;
        node.process.resume();
        assert_eq!(node.line().await, "ok");
        rig.gate.release.notify_one();
        node.run("pass").await;
        assert_eq!(hits.get(), 0);
        assert_eq!(node.ask("os.fsync(f)").await, "EIO");
        assert_eq!(hits.get(), 1);
        node.kill().await;
        rig.power_leaves(&[("a", Some("new"))]);
    };
    // A seccomp filter cannot be removed, so it is installed on a thread of its own.
    let on_an_old_kernel = move || {
        refuse_shielded_waits();
        block_on(test()).unwrap();
    };
    std::thread::spawn(on_an_old_kernel).join().unwrap();
}

/// Makes this thread, and all that it starts, refuse the flag that came with Linux 5.19.
fn refuse_shielded_waits() {
    // Offsets in `seccomp_data`.
    let (number_at, flags_at) = (0, 24);
    let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut code = [
        step(BPF_LD | BPF_W | BPF_ABS, number_at, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_seccomp as u32, 3),
        step(BPF_LD | BPF_W | BPF_ABS, flags_at, 0),
        step(BPF_JMP | BPF_JSET, libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() };
    nix::sys::prctl::set_no_new_privs().unwrap();
    let mode = libc::SECCOMP_SET_MODE_FILTER;
    // SAFETY: `program` and the code that it points to outlive the call.
    assert_eq!(unsafe { libc::syscall(libc::SYS_seccomp, mode, 0, &raw const program) }, 0);
}
