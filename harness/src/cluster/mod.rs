//! One running cluster: its nodes, drivers and proxies, and the recorder of its history.
//! It knows nothing of the phases of a trial, and all of it lives on one thread.

pub mod admin;
pub mod client;
pub mod driver;
mod events;
mod excerpt;
pub mod hunted;
pub mod layout;
pub mod line;
pub mod log;
pub mod machine;
pub mod node;
mod one_off;
mod recorder;
mod retry;
mod sampler;
mod session;
pub mod shared_line;
mod stack_trace;
mod start;
mod traffic;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::{fs, io};

use anyhow::{Context, Result, anyhow};
use indoubt_checkers::{self as checkers, Account, AccountId, FORMAT, Header, Name, Txn};
use indoubt_nemesis::{Launch, Net, Points};
use tokio::time::Instant;

use crate::schedule::{FIRST_SCRIPTED_TXN, Schedule};
use crate::store::folder;
use crate::system::workload::WorkloadSettings;
use crate::system::{Network, System, Template};
use events::Events;
use layout::{Caller, Layout};
use machine::Hardware;
use node::{Node, UpWhen};
pub use recorder::{Recorder, Tick};
pub use retry::Retry;
pub use traffic::{Traffic, occasion};

pub struct Cluster {
    pub system: Arc<System>,
    pub workload: WorkloadSettings,
    pub accounts: Vec<Account>,
    pub layout: Layout,
    pub points: Rc<Points>,
    pub net: Rc<Net>,
    pub nodes: Vec<Rc<Node>>,
    pub recorder: Rc<Recorder>,
    pub logs: PathBuf,
    pub events: Rc<Events>,
    pub hardware: Hardware,
    /// The drivers that coordinate and have been started.
    pub coordinators: RefCell<Vec<Rc<Node>>>,
    /// The holders of accounts on which a transfer has committed, and when the last did.
    pub last_commits: RefCell<HashMap<Name, Instant>>,
    last_txn: Cell<Txn>,
    script_shift: Cell<Txn>,
}

impl Cluster {
    pub fn new(
        system: &Arc<System>,
        schedule: &Schedule,
        data: &Path,
        out: &Path,
    ) -> Result<Rc<Self>> {
        if system.network == Network::Virtual {
            let refusal =
                |why| anyhow!("`network = \"virtual\"` cannot work on this machine: {why}");
            Net::virtual_availability().map_err(refusal)?;
        }
        let workload = schedule.workload;
        let accounts = workload.place(&system.participants());
        let logs = out.join(folder::LOGS);
        fs::create_dir_all(&logs).with_context(|| format!("cannot make {}", logs.display()))?;
        let header = header(system, schedule, &accounts);
        let recorder =
            Rc::new(Recorder::new(&header, &out.join(folder::HISTORY), schedule.hunted)?);
        let layout = Layout::new(system, system.driver_names(workload), data)
            .context("cannot lay out the cluster")?;

        let points = Rc::new(Points::default());
        let for_net = Rc::clone(&recorder);
        let observer = move |seen| for_net.record_traffic(seen);
        let net = layout.connect(Rc::clone(&points), schedule.seed, observer);
        let net = net.context("cannot make the cluster's network")?;
        schedule.notes.iter().for_each(|note| recorder.note(note));

        let mut cluster = Self {
            system: Arc::clone(system),
            events: Events::new(&recorder, !system.promises.exclusive.is_empty()),
            hardware: Hardware::for_schedule(schedule),
            nodes: Vec::new(),
            coordinators: RefCell::default(),
            last_commits: RefCell::default(),
            last_txn: Cell::new(0),
            script_shift: Cell::new(0),
            workload,
            accounts,
            layout,
            points,
            net,
            recorder,
            logs,
        };
        let nodes = (0..system.nodes.len()).map(|index| cluster.make_node(index));
        cluster.nodes = nodes.collect::<Result<_>>()?;
        Ok(Rc::new(cluster))
    }

    fn make_node(&self, index: usize) -> Result<Rc<Node>> {
        let (spec, caller) = (&self.system.nodes[index], Caller::End(index));
        let rendered = self.layout.render_config(&self.net, index);
        rendered.with_context(|| format!("cannot write the config of node {}", spec.name))?;
        let ready =
            spec.ready.as_ref().map(|command| self.side_command(index, command)).transpose()?;
        let launch = self.layout.launch(&self.net, caller, &spec.program, &spec.program.command)?;
        Ok(Node::new(self, index, launch, spec.program.start_timeout, UpWhen::Listening { ready })?)
    }

    /// Another command of a node, such as `setup`, which gets the node's environment and addresses.
    fn side_command(&self, node: usize, command: &[Template]) -> io::Result<Launch> {
        self.layout.launch(&self.net, Caller::End(node), &self.system.nodes[node].program, command)
    }

    /// Says which Unix socket a node has outside its data folder, if any. On a virtual network its
    /// name, like the port in it, is the same in every cluster.
    pub fn shared_socket(&self) -> Option<String> {
        let mut sockets = self.net.survey()?.unix_sockets.into_iter();
        let (path, node) = sockets.find(|(path, _)| !path.starts_with(self.layout.data()))?;
        Some(format!("{node} has the Unix socket {} outside {{data}}", path.display()))
    }

    /// Where each node really listens, behind its proxies.
    pub fn real_addresses(&self) -> Vec<Vec<SocketAddr>> {
        let of_node = |node| self.net.real_addresses(node).unwrap_or_default();
        (0..self.nodes.len()).map(of_node).collect()
    }

    /// All that can be crashed or paused: the nodes, then the drivers that coordinate.
    pub fn targets(&self) -> Vec<Rc<Node>> {
        [&self.nodes[..], &self.coordinators.borrow()].concat()
    }

    /// Waits until every target is up or has failed to start, and says whether all are up.
    pub async fn all_up(&self) -> bool {
        let mut all = true;
        for node in &self.nodes {
            all &= node.comes_up().await;
        }
        // A driver may well refuse to open while a node is away.
        for driver in &self.targets()[self.nodes.len()..] {
            all = all && driver.must_open(self.system.settle()).await;
        }
        all
    }

    pub async fn no_node_is_starting(&self) {
        for node in self.targets() {
            node.is_not_starting().await;
        }
    }

    /// Kills every target for good.
    pub async fn stop(&self) {
        let (_freeze, targets) = (self.points.freeze(), self.targets());
        targets.iter().for_each(|node| node.take_down());
        for node in &targets {
            node.wait_until_down().await;
        }
    }

    pub fn mark_committed(&self, accounts: impl Iterator<Item = AccountId>) {
        let holders = accounts.map(|account| self.accounts[account as usize].node.clone());
        self.last_commits.borrow_mut().extend(holders.map(|holder| (holder, Instant::now())));
    }

    /// Whether each holder on which a transfer has ever committed has had another since `then`.
    pub fn all_committed_since(&self, then: Instant) -> bool {
        self.last_commits.borrow().values().all(|&last| last > then)
    }

    pub fn last_txn(&self) -> Txn {
        self.last_txn.get()
    }

    pub fn next_txn(&self) -> Txn {
        self.last_txn.update(|last| last + 1);
        self.last_txn.get()
    }

    /// A script's transactions count from 1001. On a cluster that has used those numbers they count
    /// from the next free thousand, so this shifts the numbers in its triggers too.
    pub fn number_script(&self, schedule: &Schedule) -> Schedule {
        let mut schedule = schedule.clone();
        if !schedule.operations.is_empty() {
            let block = FIRST_SCRIPTED_TXN - 1;
            let shift = self.last_txn.get() / block * block;
            self.script_shift.set(shift);
            self.last_txn.set(shift + block + schedule.operations.len() as Txn);
            schedule.for_each_trigger(&mut |trigger| {
                trigger.txn = trigger.txn.map(|txn| txn.saturating_add(shift))
            });
        }
        schedule
    }

    /// How much higher the present script's numbers are than a first script's.
    pub fn script_shift(&self) -> Txn {
        self.script_shift.get()
    }
}

fn header(system: &System, schedule: &Schedule, accounts: &[Account]) -> Header {
    let nodes =
        system.nodes.iter().map(|node| checkers::Node { name: node.name.clone(), role: node.role });
    // A given schedule without faults asks for none, whatever its closing crash may use.
    let asks_for_none = schedule.is_handpicked && schedule.faults.is_empty();
    let asked = if asks_for_none { &[][..] } else { &schedule.selected };
    Header {
        format: FORMAT,
        system: system.name.clone(),
        seed: schedule.seed,
        vars: system.vars.clone(),
        nodes: nodes.collect(),
        accounts: accounts.to_vec(),
        promises: system.promises.clone(),
        faults: asked.iter().map(|kind| kind.name().into()).collect(),
        scripted: !schedule.operations.is_empty(),
    }
}
