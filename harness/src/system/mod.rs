//! A system under test: its system file, with the variables filled in and every value checked.

mod file;
mod resolve;
mod template;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use indoubt_checkers::{Name, Promises, Role};
use indoubt_nemesis::{FaultKind, Wire};

use crate::source::{Source, unknown, with_suggestion};
use crate::workload::Workload;
pub use template::{Slot, Template};

pub struct System {
    pub name: String,
    /// What to give [`System::load`] to load it again, from any folder.
    pub origin: String,
    pub here: PathBuf,
    pub vars: BTreeMap<String, String>,
    pub nodes: Vec<NodeSpec>,
    pub driver: Program,
    /// How long the driver may take over one operation.
    pub timeout: Duration,
    pub workload: Workload,
    pub wire: Wire,
    pub promises: Promises,
}

pub struct NodeSpec {
    pub name: Name,
    /// The name of its entry in the file. Nodes of one entry are interchangeable.
    pub class: Name,
    pub role: Role,
    pub program: Program,
    /// Run once, on the empty data folder.
    pub setup: Option<Vec<Template>>,
}

#[derive(Clone)]
pub struct Program {
    pub command: Vec<Template>,
    pub env: Vec<(String, Template)>,
    /// The user and group to run as.
    pub user: Option<(u32, u32)>,
    pub start_timeout: Duration,
}

impl System {
    /// Loads a built-in, a system file or a folder that holds one. `set` overrides its variables.
    pub fn load(subject: &str, set: &[(String, String)]) -> Result<Self> {
        let built_ins = indoubt_sut::systems();
        if let Some(built_in) = built_ins.iter().find(|system| system.name == subject) {
            let source =
                Source { name: format!("{subject} (built in)"), text: built_in.file.into() };
            return resolve::system(&source, subject.into(), "/".into(), set);
        }
        let mut path = PathBuf::from(subject);
        if path.is_dir() {
            path.push("system.toml");
        } else if !path.exists() && !subject.contains(['/', '.']) {
            let message = unknown("system", subject, built_ins.iter().map(|system| system.name));
            bail!(
                "{}\nA system of your own is a path to its system file.",
                with_suggestion(&message)
            );
        }
        let source = Source::read(&path)?;
        let path = std::path::absolute(&path)?;
        let origin = path.to_str().with_context(|| format!("the path {path:?} is not UTF-8"))?;
        let here = path.parent().unwrap_or(Path::new("/")).canonicalize()?;
        resolve::system(&source, origin.into(), here, set)
    }

    pub fn settle(&self) -> Duration {
        Duration::from_micros(self.promises.settle)
    }

    pub fn node_names(&self) -> Vec<Name> {
        self.nodes.iter().map(|node| node.name.clone()).collect()
    }

    pub fn participants(&self) -> Vec<Name> {
        let participants = self.nodes.iter().filter(|node| node.role == Role::Participant);
        participants.map(|node| node.name.clone()).collect()
    }
}

/// The faults that one word of a list stands for.
pub fn faults_named(word: &str) -> Result<Vec<FaultKind>, String> {
    let all = FaultKind::ALL.iter().copied();
    match word {
        "none" => Ok(Vec::new()),
        "all" => Ok(all.collect()),
        "default" => Ok(all.filter(|kind| kind.is_default()).collect()),
        _ => all.clone().find(|kind| kind.name() == word).map(|kind| vec![kind]).ok_or_else(|| {
            unknown("fault", word, all.map(FaultKind::name).chain(["default", "all", "none"]))
        }),
    }
}
