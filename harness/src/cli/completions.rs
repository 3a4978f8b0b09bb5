//! `completions`: the script by which a shell completes commands and options.

use anyhow::Result;
use clap::CommandFactory;

use super::args::{Cli, Completions};
use super::progress::say;

pub fn completions(Completions { shell }: &Completions) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(*shell, &mut Cli::command(), "indoubt", &mut script);
    say(&String::from_utf8(script)?);
    Ok(0)
}
