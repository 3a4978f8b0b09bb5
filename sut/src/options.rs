//! The options that the built-in system files pass to nodes and drivers.
//! Parsed by hand: values come from the user's `--set`, so an error should be one line that names
//! the value, where `clap` would describe a command line that the user never typed.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::SocketAddrV4;
use std::time::Duration;

use crate::bug::Bug;
use crate::error::Cause;
use crate::machine::NodeId;
use crate::quorum::Quorums;
use crate::runtime::Settings;
use crate::two_phase::Variant;

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(100);
const MIN_TIMEOUT: Duration = Duration::from_millis(1);
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Debug, Default)]
pub(crate) struct Options {
    pub settings: Settings,
    /// Used by the roles of `2pc`.
    pub variant: Variant,
    /// Used by the coordinator of `quorum`.
    pub quorums: Quorums,
}

impl Options {
    pub fn parse(system: &str, args: &[String]) -> Result<Self, Cause> {
        let mut options = Self::default();
        options.settings.timeout = DEFAULT_TIMEOUT;
        for pair in args.chunks(2) {
            let [key, value] = pair else {
                return Err(Cause::Usage(format!("`{}` needs a value", pair[0])));
            };
            let invalid = |problem| Cause::Usage(format!("{key} `{value}`: {problem}"));
            options.set(system, key, value).map_err(invalid)?;
        }
        Ok(options)
    }

    fn set(&mut self, system: &str, key: &str, value: &str) -> Result<(), String> {
        match key {
            "--name" => self.settings.name = Some(value.into()),
            "--port" => self.settings.port = Some(value.parse().map_err(describe)?),
            "--data" => self.settings.data = Some(value.into()),
            "--peers" => self.settings.peers = parse_peers(value)?,
            "--timeout" => self.settings.timeout = parse_timeout(value)?,
            "--bug" => self.settings.bug = Bug::named(system, value)?,
            "--presume" => self.variant.presume = value.parse()?,
            "--termination" => self.variant.termination = value.parse()?,
            "--r" => self.quorums.r = value.parse().map_err(describe)?,
            "--w" => self.quorums.w = value.parse().map_err(describe)?,
            _ => return Err("unknown option".into()),
        }
        Ok(())
    }
}

fn parse_peers(list: &str) -> Result<BTreeMap<NodeId, SocketAddrV4>, String> {
    list.split_terminator(',')
        .map(|peer| {
            let (name, addr) = peer.split_once('=').ok_or("expected NAME=HOST:PORT,...")?;
            Ok((name.into(), addr.parse().map_err(describe)?))
        })
        .collect()
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text)
        .ok()
        .filter(|timeout| (MIN_TIMEOUT..=MAX_TIMEOUT).contains(timeout))
        .ok_or_else(|| "expected a duration from 1ms to 1h, such as 100ms".into())
}

fn describe(error: impl Display) -> String {
    error.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(args: &[&str]) -> String {
        let args: Vec<_> = args.iter().map(|arg| arg.to_string()).collect();
        Options::parse("2pc", &args).unwrap_err().to_string()
    }

    #[test]
    fn bad_values_are_named_with_what_was_expected() {
        assert!(error(&["--bug", "typo"]).contains("`typo`: unknown bug; expected one of: none"));
        assert!(error(&["--timeout", "0s"]).contains("such as 100ms"));
        assert!(error(&["--port"]).contains("needs a value"));
    }
}
