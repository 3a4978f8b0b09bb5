//! Which faults a command may use: those asked for, less those that cannot work here.

use anyhow::{Result, anyhow, bail};
use indoubt_checkers::Name;
use indoubt_nemesis::{Disk, FaultKind, Framing};

use crate::system::{System, faults_named};

#[derive(Clone, Default)]
pub struct Selection {
    pub kinds: Vec<FaultKind>,
    /// What was left out, and why.
    pub notes: Vec<String>,
}

impl Selection {
    /// What `--faults` asks for or, without it, what the system tolerates. A fault that cannot
    /// work is an error if it was asked for by name.
    pub fn new(system: &System, asked: Option<&[String]>) -> Result<Self> {
        let words: Vec<&str> = match (asked, &system.promises.tolerates) {
            (Some(asked), _) => asked.iter().map(|word| word.trim()).collect(),
            (None, Some(tolerated)) => tolerated.iter().map(Name::as_str).collect(),
            (None, None) => vec!["default"],
        };
        let mut selection = Self::default();
        for word in words {
            let kinds = faults_named(word).map_err(|error| anyhow!("--faults: {error}"))?;
            for kind in kinds {
                selection.add(system, kind, asked.is_some() && kind.name() == word)?;
            }
        }
        if let ([], Some(note)) = (&selection.kinds[..], selection.notes.first()) {
            bail!("no fault is left to test with: {note}");
        }
        Ok(selection)
    }

    pub fn add(&mut self, system: &System, kind: FaultKind, by_name: bool) -> Result<()> {
        match (obstacle(system, kind), self.kinds.binary_search(&kind)) {
            (Some(obstacle), _) if by_name => bail!("`{kind}` cannot be used: {obstacle}"),
            (Some(obstacle), _) => self.notes.push(format!("`{kind}` was left out: {obstacle}")),
            (None, Err(place)) => self.kinds.insert(place, kind),
            (None, Ok(_)) => {}
        }
        Ok(())
    }
}

fn obstacle(system: &System, kind: FaultKind) -> Option<String> {
    if kind.needs_framing() && !system.has_separable_messages() {
        let mut wires = system.nodes.iter().flat_map(|node| node.wires());
        let reason = match wires.all(|wire| wire.framing == Framing::Raw) {
            true => "the system file sets no `[wire] framing`",
            false => "an HTTP/2 connection breaks if one is missing or out of place",
        };
        return Some(format!("it acts on single messages, and {reason}"));
    }
    kind.needs_disk_layer().then(Disk::availability)?.err()
}
