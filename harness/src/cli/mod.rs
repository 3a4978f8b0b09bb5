//! The command line: its arguments, and a file for each command, which gives the exit status.
//! No other code prints.

mod announce;
mod args;
mod campaign;
mod check;
mod compare;
mod completions;
mod doctor;
mod export;
mod gate;
mod hunt;
mod init;
mod kernel;
mod list;
mod progress;
mod report;
mod run;
mod values;

use anyhow::Result;
use clap::Parser;

use args::{Cli, Command};
pub use progress::complain;

pub fn execute() -> Result<u8> {
    let command = Cli::parse().command;
    if runs_a_system(&command) {
        kernel::require_supported()?;
    }
    match command {
        Command::Run(options) => run::run(&options),
        Command::Hunt(options) => hunt::hunt(&options),
        Command::Replay(options) => run::replay(&options),
        Command::Campaign(options) => campaign::campaign(&options),
        Command::Gate(options) => gate::gate(&options),
        Command::Compare(options) => compare::compare(&options),
        Command::Check(options) => check::check(&options),
        Command::Report(options) => report::report(&options),
        Command::Export(options) => export::export(&options),
        Command::Init(options) => init::init(&options),
        Command::Doctor(options) => doctor::doctor(&options),
        Command::Completions { shell } => completions::completions(shell),
        Command::List(options) => list::list(&options),
    }
}

fn runs_a_system(command: &Command) -> bool {
    use Command::*;
    match command {
        Run(_) | Hunt(_) | Replay(_) | Campaign(_) | Gate(_) | Compare(_) | Doctor(_) => true,
        Check(_) | Report(_) | Export(_) | Init(_) | Completions { .. } | List(_) => false,
    }
}
