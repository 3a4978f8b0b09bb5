//! Ctrl-C and SIGTERM. The first asks the work to wind up and report; the second ends it at once.

use std::sync::LazyLock;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::store::outcome::EXIT_INCONCLUSIVE;

static REQUESTED: LazyLock<watch::Sender<bool>> = LazyLock::new(watch::Sender::default);

/// Takes over the signals, on a thread of its own.
pub fn listen() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let entered = runtime.enter();
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    drop(entered);
    std::thread::spawn(move || {
        runtime.block_on(async {
            for _ in 0..2 {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
                request();
            }
        });
        // The keepers see their sockets close, and kill the nodes.
        std::process::exit(EXIT_INCONCLUSIVE.into());
    });
    Ok(())
}

pub fn request() {
    REQUESTED.send_replace(true);
}

pub fn is_requested() -> bool {
    *REQUESTED.borrow()
}

pub async fn requested() {
    let _ = REQUESTED.subscribe().wait_for(|&requested| requested).await;
}
