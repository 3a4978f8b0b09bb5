//! The campaign's side of a slice: it starts the process, hears it, and can always end it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::{Context, Result};

use super::slice::{SLICE_ARGUMENT, SliceEvent, SliceRequest};

/// Dropping it kills the slice, whose keepers then kill the nodes.
pub struct Child {
    process: process::Child,
    events: Receiver<SliceEvent>,
}

impl Child {
    pub fn start(request: &SliceRequest) -> Result<Self> {
        let mut process = Command::new("/proc/self/exe")
            .arg0("indoubt")
            .arg(SLICE_ARGUMENT)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Its own group, so that Ctrl-C at the terminal reaches the campaign alone.
            .process_group(0)
            .spawn()
            .context("cannot start a process for the next trials")?;
        let (sender, events) = channel();
        let lines =
            BufReader::new(process.stdout.take().context("the slice has no output")?).lines();
        let mut parsed =
            lines.map_while(Result::ok).filter_map(|line| serde_json::from_str(&line).ok());
        std::thread::spawn(move || parsed.try_for_each(|event| sender.send(event).ok()));
        let mut child = Self { process, events };
        child.say(&serde_json::to_string(request)?);
        Ok(child)
    }

    /// Its next event, if one comes in time.
    pub fn hear(&mut self, limit: Duration) -> Option<SliceEvent> {
        match self.events.recv_timeout(limit) {
            Err(RecvTimeoutError::Disconnected) => {
                let how =
                    self.process.wait().map_or_else(|e| e.to_string(), |exit| exit.to_string());
                let cause =
                    format!("the process that ran its trials ended without a verdict ({how})");
                Some(SliceEvent::Broke(cause))
            }
            heard => heard.ok(),
        }
    }

    pub fn wind_up(&mut self) {
        self.say("wind up");
    }

    fn say(&mut self, line: &str) {
        // One that has gone away is reported by `hear`.
        let _ = self.process.stdin.as_mut().map(|input| writeln!(input, "{line}"));
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
