//! `completions`: the script by which a shell completes commands and options.

use anyhow::Result;
use clap::CommandFactory;

use super::args::Cli;
use super::progress::say;

pub fn completions(shell: clap_complete::Shell) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "indoubt", &mut script);
    say(&String::from_utf8(script)?);
    Ok(0)
}
