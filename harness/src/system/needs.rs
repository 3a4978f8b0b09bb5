//! Runs a system file's `[[needs]]`, so that a missing program is named before anything starts.

use std::io::{self, Read, Seek};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::Result;
use indoubt_nemesis::Span;
use itertools::Itertools;

use super::file::Need;
use super::resolve::Resolver;

/// Long enough for a check that builds the system.
const CHECK_TIMEOUT: Duration = Duration::from_secs(300);
const LOOK_GAP: Duration = Duration::from_millis(2);
/// How much of the end of a failed check's output is shown.
const OUTPUT_BYTES: u64 = 2000;

/// The system file is sound, and this machine lacks something.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unmet(String);

impl Resolver<'_> {
    pub fn check(&self, need: &Need) -> Result<()> {
        let command: Vec<_> = need.check.0.iter().map(|word| self.text(word)).try_collect()?;
        let install =
            self.optional(&need.install, |install| Ok(format!("\nto install it: {install}")))?;
        let (cause, output) = match run(&command, self.scope.here) {
            Ok(None) => return Ok(()),
            Ok(Some(failure)) => failure,
            Err(error) => (format!("could not be run: {error}"), String::new()),
        };
        let message = format!("this need of the system is not met: `{}` {cause}", command[0]);
        let error = self.source.error(need.check.0[0].span(), message);
        let output: String = output.lines().map(|line| format!("\n  {line}")).collect();
        Err(Unmet(format!("{error}{output}{}", install.unwrap_or_default())).into())
    }
}

/// Gives how the command failed, if it did, and the end of its output.
fn run(command: &[String], folder: &str) -> io::Result<Option<(String, String)>> {
    let mut output = tempfile::tempfile()?;
    let mut child = Command::new(&command[0])
        .args(&command[1..])
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(output.try_clone()?)
        .stderr(output.try_clone()?)
        .spawn()?;
    let began = Instant::now();
    let cause = loop {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(None),
            Some(status) => break format!("failed ({status})"),
            None if began.elapsed() < CHECK_TIMEOUT => std::thread::sleep(LOOK_GAP),
            None => {
                child.kill().and_then(|()| child.wait())?;
                break format!("was still running after {}", Span(CHECK_TIMEOUT));
            }
        }
    };
    let (length, mut tail) = (output.stream_position()?, Vec::new());
    output.seek(io::SeekFrom::Start(length.saturating_sub(OUTPUT_BYTES)))?;
    output.take(OUTPUT_BYTES).read_to_end(&mut tail)?;
    Ok(Some((cause, String::from_utf8_lossy(&tail).into())))
}
