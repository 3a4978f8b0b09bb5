//! Which creations and renames `dir-loss` undoes, and which it must not.

use crate::rig::Rig;

const REPLACE: &str = "put('tmp', b'new'); os.rename('tmp', 'a')";

async fn expect_after(dir_loss: bool, lines: &[&str], files: &[(&str, Option<&str>)]) {
    let rig = Rig::new(dir_loss);
    rig.run_node(&[&["os.mkdir('d'); os.mkdir('e'); put('a', b'old'); os.sync()"], lines].concat())
        .await;
    rig.power_leaves(files);
}

pub async fn a_name_lasts_once_its_folder_is_synced() {
    expect_after(false, &[REPLACE], &[("a", Some("new"))]).await;
    expect_after(true, &[REPLACE, "sync_folder()"], &[("a", Some("new"))]).await;
    let unsynced = [REPLACE, REPLACE, "os.link('a', 'b'); sync_folder('d')"];
    expect_after(true, &unsynced, &[("a", Some("old")), ("tmp", None), ("b", None)]).await;
    expect_after(true, &["os.mkdir('f'); put('f/a', b'x')"], &[("f/a", None)]).await;
}

pub async fn a_replaced_file_returns_without_its_unsynced_writes() {
    expect_after(true, &["os.write(opened('a'), b'dirty')", REPLACE], &[("a", Some("old"))]).await;
}

pub async fn undoing_an_earlier_step_never_loses_a_durable_one() {
    let moved = "put('d/x', b'x'); os.rename('d/x', 'd/y'); os.rename('d/y', 'e/z')";
    expect_after(true, &[moved, "sync_folder('e')"], &[("e/z", Some("x")), ("d/x", None)]).await;
    let inner = "os.rename('d', 'f'); put('f/x', b'x'); sync_folder('f')";
    expect_after(true, &[inner], &[("f/x", Some("x"))]).await;
    let reused = "os.rename('a', 'd/a'); put('a', b'new'); sync_folder('d')";
    expect_after(true, &[reused], &[("d/a", Some("old")), ("a", None)]).await;
    expect_after(true, &["os.link('a', 'd/a'); os.unlink('a')"], &[("d/a", Some("old"))]).await;
}
