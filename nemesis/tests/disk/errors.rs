//! Injected disk errors, as the node sees them and as a later power loss shows them.

use std::cell::RefCell;
use std::rc::Rc;

use indoubt_nemesis::{DiskCall, DiskError};

use crate::rig::Rig;

pub async fn a_write_fails_once_and_only_while_the_guard_lives() {
    let (rig, hits) = (Rig::new(false), Rc::new(RefCell::new(Vec::new())));
    let mut node = rig.start().await;
    drop(rig.disk.fail(DiskError::Eio, DiskCall::Any, |_| panic!("it was withdrawn")));
    let record = Rc::clone(&hits);
    let hit = move |what: &str| record.borrow_mut().push(what.to_owned());
    let _failing = rig.disk.fail(DiskError::Enospc, DiskCall::Write, hit);
    node.run("f = opened('wal'); os.fsync(f)").await;
    assert_eq!(node.ask("os.write(f, b'a')").await, "ENOSPC");
    node.run("os.write(f, b'b')").await;
    assert_eq!(rig.text("wal").unwrap(), "b");
    assert_eq!(*hits.borrow(), ["a write to wal"]);
}

pub async fn what_a_failed_sync_covered_is_saved_only_if_written_again() {
    for (then, left) in [
        ("os.fsync(f)", "old\0"),
        ("os.pwrite(f, b'newx', 0)", "old"),
        ("os.pwrite(f, b'newx', 0); os.fsync(f)", "newx"),
        ("os.write(f, b'y'); os.fsync(f)", "newxy"),
        // Linux would fail this sync too. Here it succeeds, so it must have saved the data.
        ("os.fsync(other)", "newx"),
    ] {
        let rig = Rig::new(false);
        let mut node = rig.start().await;
        node.run("put('a', b'old'); f, other = opened('a'), opened('a')").await;
        rig.gate.hold_after.set(Some(0));
        node.send("os.write(f, b'newx'); os.fsync(f)").await;
        rig.gate.reached.notified().await;
        let hit = |what: &str| assert_eq!(what, "a sync of a");
        let _failing = rig.disk.fail(DiskError::Eio, DiskCall::Sync, hit);
        rig.gate.release.notify_one();
        assert_eq!(node.line().await, "EIO");
        assert_eq!(rig.text("a").unwrap(), "newx");
        node.run(then).await;
        node.kill().await;
        rig.power_leaves(&[("a", Some(left))]);
    }
}
