//! A system under test: its system file, with the variables filled in and every value checked.

mod copies;
mod driver;
mod file;
mod needs;
mod network;
mod nodes;
mod resolve;
mod setup;
mod sql;
mod start_order;
mod template;
pub mod workload;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use indoubt_checkers::{Name, Promises, Role};
use indoubt_nemesis::{FaultKind, Wire, unknown};
use itertools::Itertools;

use crate::store::source::Source;
pub use copies::{ClusterCopy, Copies};
pub use file::scalar_text;
pub use needs::Unmet;
pub use network::Network;
pub use setup::Setup;
pub use template::{NodePort, Slot, Template};
use workload::WorkloadSettings;

pub struct System {
    pub name: String,
    /// What to give [`System::load`] to load it again, from any folder.
    pub origin: String,
    pub here: PathBuf,
    pub vars: BTreeMap<String, String>,
    pub network: Network,
    pub nodes: Vec<NodeSpec>,
    /// Run once, when every node is first listening.
    pub init: Option<Vec<Template>>,
    pub driver: Program,
    /// The driver is the built-in one, and none of the user's.
    pub has_sql_driver: bool,
    /// The transaction manager lives in the driver, so each of its processes is a target of faults.
    pub coordinates: bool,
    /// How many clients one process of the driver serves.
    pub clients_per_process: u32,
    /// How long the driver may take over one operation.
    pub timeout: Duration,
    pub workload: WorkloadSettings,
    pub promises: Promises,
    /// Whether a cluster may start from a copy of another.
    pub allows_copies: bool,
    pub copies: Copies,
    /// Set once a cluster has shown that two of them would get in each other's way.
    pub must_run_alone: AtomicBool,
}

pub struct NodeSpec {
    pub name: Name,
    /// The name of its entry in the file. Nodes of one entry are interchangeable.
    pub class: Name,
    pub role: Role,
    pub program: Program,
    /// Replaces the program's command at its first start.
    pub first_command: Option<Vec<Template>>,
    /// The positions of the nodes that its first start waits for.
    pub after: Vec<usize>,
    /// Run once, when it is first listening.
    pub init: Option<Vec<Template>>,
    /// The replicas with which it holds the same accounts.
    pub group: Option<Name>,
    pub setup: Option<Setup>,
    /// It is up only once this command succeeds.
    pub ready: Option<Vec<Template>>,
    pub config: Option<Config>,
    /// The framing of its `{port}`.
    pub wire: Wire,
    /// Its other ports.
    pub ports: Vec<(String, Wire)>,
    /// On a virtual network, the number of its `{port}` and then of each named port.
    pub port_numbers: Vec<u16>,
    /// It is neither given a port nor said to have one, so it serves wherever it first listens.
    pub chooses_port: bool,
}

/// A file that is rendered for each node of each cluster.
pub struct Config {
    pub file_name: PathBuf,
    pub lines: Vec<Template>,
}

#[derive(Clone, Default)]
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
            bail!("{message}\nA system of your own is a path to its system file.");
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

    /// The processes of the clients' driver. Each has the name of its first client.
    pub fn driver_names(&self, workload: WorkloadSettings) -> Vec<Name> {
        let firsts = (0..workload.clients).step_by(self.clients_per_process as usize);
        firsts.map(|client| format!("client{client}").into()).collect()
    }

    /// The first client of the process that serves `client`.
    pub fn first_in_process(&self, client: u32) -> u32 {
        client - client % self.clients_per_process
    }

    /// Those that hold accounts: each group of participants, and each participant outside a group.
    pub fn participants(&self) -> Vec<Name> {
        holders(&self.nodes).cloned().collect()
    }

    /// The positions of the nodes that a name from [`Self::participants`] stands for.
    pub fn members<'a>(&'a self, holder: &'a str) -> impl Iterator<Item = usize> + 'a {
        (0..self.nodes.len()).filter(move |&node| self.nodes[node].holder() == holder)
    }

    /// Whether some link has messages that can be dropped, duplicated or reordered.
    pub fn has_separable_messages(&self) -> bool {
        self.nodes.iter().any(NodeSpec::has_separable_messages)
    }

    /// Whether some address is shared, so that callers must be told apart by their connections.
    pub fn advertises(&self) -> bool {
        let templates = self.nodes.iter().flat_map(NodeSpec::templates);
        let templates = templates.chain(self.driver.templates()).chain(self.init.iter().flatten());
        let mut slots = templates.flat_map(Template::slots);
        slots.any(|slot| matches!(slot, Slot::Advertised(_)))
    }
}

impl NodeSpec {
    /// The name under which its accounts are held.
    pub fn holder(&self) -> &Name {
        self.group.as_ref().unwrap_or(&self.name)
    }

    /// The framing of each port, in order.
    pub fn wires(&self) -> impl Iterator<Item = &Wire> {
        [&self.wire].into_iter().chain(self.ports.iter().map(|(_, wire)| wire))
    }

    pub fn has_separable_messages(&self) -> bool {
        self.wires().any(|wire| wire.framing.has_separable_messages())
    }

    fn templates(&self) -> impl Iterator<Item = &Template> {
        let setup = self.setup.iter().flat_map(|setup| &setup.command);
        let config = self.config.iter().flat_map(|config| &config.lines);
        let others = [&self.first_command, &self.init, &self.ready].into_iter().flatten().flatten();
        self.program.templates().chain(setup).chain(others).chain(config)
    }
}

impl Program {
    fn templates(&self) -> impl Iterator<Item = &Template> {
        self.command.iter().chain(self.env.iter().map(|(_, value)| value))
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

fn holders(nodes: &[NodeSpec]) -> impl Iterator<Item = &Name> {
    nodes.iter().filter(|node| node.role == Role::Participant).map(NodeSpec::holder).unique()
}
