//! The parts of one running cluster, wired together: nodes, network, accounts and history.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use indoubt_checkers::{self as checkers, Account, FORMAT, Header, Leg, Txn};
use indoubt_nemesis::{Net, Points};
use tokio::task::JoinSet;

use super::events::Events;
use super::layout::{Layout, Viewer};
use super::log::Log;
use super::machine::Machine;
use super::node::Node;
use super::recorder::Recorder;
use crate::folder;
use crate::schedule::{FIRST_SCRIPTED_TXN, Schedule};
use crate::system::System;
use crate::workload::Workload;

pub struct Cluster {
    pub system: Arc<System>,
    pub workload: Workload,
    pub accounts: Vec<Account>,
    pub layout: Layout,
    pub points: Rc<Points>,
    pub net: Rc<Net>,
    pub nodes: Vec<Rc<Node>>,
    pub recorder: Rc<Recorder>,
    pub logs: PathBuf,
    /// For each node, whether a transfer that touched it has committed.
    pub has_committed: Vec<Cell<bool>>,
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
        let workload = schedule.workload;
        let accounts = workload.place(&system.participants());
        let logs = out.join(folder::LOGS);
        fs::create_dir_all(&logs).with_context(|| format!("cannot make {}", logs.display()))?;
        let header = header(system, schedule, &accounts);
        let recorder =
            Rc::new(Recorder::new(&header, &out.join(folder::HISTORY), schedule.hunted)?);
        let layout = Layout::new(system, workload.client_names(), data)
            .context("cannot lay out the cluster")?;

        let points = Rc::new(Points::default());
        let servers = layout.node_ports.iter().map(|&port| Some((port, system.wire.clone())));
        let ends = layout.names.iter().cloned().zip(servers.chain(std::iter::repeat(None)));
        let witness = Rc::clone(&recorder);
        let net =
            Net::new(ends, Rc::clone(&points), schedule.seed, move |seen| witness.sight(seen));
        schedule.notes.iter().for_each(|note| recorder.note(note));

        let events = Events::new(&recorder, !system.promises.exclusive.is_empty());
        let mut nodes = Vec::new();
        for (index, spec) in system.nodes.iter().enumerate() {
            let mut launch =
                layout.launch(&net, Viewer::End(index), &spec.program, &spec.program.command)?;
            let log = Log::new(&logs, &spec.name, &recorder);
            let machine = Machine::new(schedule, &spec.name, &layout.data_of(index), &mut launch)?;
            nodes.push(Node::new(spec, index, launch, machine, log, &net, &events));
        }
        Ok(Rc::new(Self {
            system: Arc::clone(system),
            has_committed: vec![Cell::new(false); nodes.len()],
            last_txn: Cell::new(0),
            script_shift: Cell::new(0),
            workload,
            accounts,
            layout,
            points,
            net,
            nodes,
            recorder,
            logs,
        }))
    }

    /// Runs each node's `setup`, starts them all, and waits until they listen.
    pub async fn start(&self) -> Result<()> {
        let mut starting = JoinSet::new();
        for (index, (node, spec)) in self.nodes.iter().zip(&self.system.nodes).enumerate() {
            let launch =
                |command| self.layout.launch(&self.net, Viewer::End(index), &spec.program, command);
            let setup = spec.setup.as_deref().map(launch).transpose()?;
            starting.spawn_local(Rc::clone(node).first_start(setup, self.layout.node_ports[index]));
        }
        while let Some(started) = starting.join_next().await {
            started??;
        }
        Ok(())
    }

    /// Waits until every node listens or has failed to start, and says whether all listen.
    pub async fn all_up(&self) -> bool {
        let mut all = true;
        for node in &self.nodes {
            all &= node.comes_up().await;
        }
        all
    }

    /// Kills every node for good.
    pub async fn stop(&self) {
        let _freeze = self.points.freeze();
        self.nodes.iter().for_each(|node| node.take_down());
        for node in &self.nodes {
            node.gone().await;
        }
    }

    pub fn mark_committed(&self, legs: &[Leg]) {
        for (node, flag) in self.nodes.iter().zip(&self.has_committed) {
            if legs.iter().any(|leg| self.accounts[leg.account as usize].node == node.name) {
                flag.set(true);
            }
        }
    }

    pub fn last_txn(&self) -> Txn {
        self.last_txn.get()
    }

    pub fn next_txn(&self) -> Txn {
        self.last_txn.update(|last| last + 1);
        self.last_txn.get()
    }

    /// Sets aside the next round thousand of numbers for a script, and renumbers its triggers.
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
    let asked = if schedule.deliberate && schedule.faults.is_empty() {
        &[][..]
    } else {
        &schedule.selected
    };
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
