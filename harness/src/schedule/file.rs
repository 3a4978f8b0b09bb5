//! Reads a schedule that was saved, or written by hand. Only `faults` is required.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow};
use indoubt_checkers::Name;
use indoubt_nemesis::{Disk, Fault, FaultKind, Span, Trigger, is_selected};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    DEFAULT_TIME, Operation, Schedule, Selection, aims_at_a_sync, client_number, triggers,
};
use crate::store::source::Source;
use crate::system::System;
use crate::system::workload::{Overrides, WorkloadSettings};

pub struct ScheduleFile {
    source: Source,
    content: Content,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a schedule: an object with `faults`")]
struct Content {
    #[serde(rename = "format")]
    _format: Option<u32>,
    system: Option<String>,
    #[serde(default)]
    vars: BTreeMap<String, String>,
    #[serde(default)]
    seed: u64,
    time: Option<Span>,
    patience: Option<Span>,
    #[serde(default)]
    linger: Span,
    closing_crash: Option<bool>,
    #[serde(default)]
    paced: bool,
    #[serde(default)]
    watch_syncs: Option<bool>,
    #[serde(default)]
    from_copy: bool,
    #[serde(default)]
    workload: Overrides,
    #[serde(default)]
    selected: Vec<FaultKind>,
    #[serde(default)]
    operations: Vec<Operation>,
    faults: Vec<Fault>,
}

/// The same file again, for where its entries lie.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Outline<'a> {
    #[serde(borrow)]
    operations: Vec<&'a RawValue>,
    faults: Vec<&'a RawValue>,
}

/// Why a well-formed schedule cannot be played on some system.
pub enum Unplayable {
    /// It names this node, which the system does not have.
    Gone(Name),
    /// It needs what cannot be had here.
    Obstacle(String),
}

/// Says what is wrong with the text of an operation, which only its workload can tell.
type CheckOperation = fn(WorkloadSettings, &str) -> serde_json::Result<()>;

impl ScheduleFile {
    pub fn read(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        Ok(Self { content: source.stored()?, source })
    }

    pub fn system(&self) -> Option<&str> {
        self.content.system.as_deref()
    }

    /// The saved variables, followed by the overrides that outrank them.
    pub fn vars(&self, set: &[(String, String)]) -> Vec<(String, String)> {
        self.content.vars.clone().into_iter().chain(set.iter().cloned()).collect()
    }

    /// Those objections of [`Self::resolve`] that are no fault of the file's.
    pub fn unplayable(&self, system: &System) -> Option<Unplayable> {
        let Content { faults, operations, .. } = &self.content;
        let aimed_at = triggers(faults, operations)
            .flat_map(|when| [&when.from, &when.to, &when.node])
            .flatten();
        let hit = faults.iter().flat_map(Fault::named_ends);
        let exists = |name: &&Name| {
            means_clients(name) || system.nodes.iter().any(|node| is_selected(name, &node.name))
        };
        if let Some(name) = hit.chain(aimed_at).find(|name| !exists(name)) {
            return Some(Unplayable::Gone(name.clone()));
        }
        let usable = |fault: &Fault| Selection::default().add(system, fault.kind, true);
        let obstacle =
            faults.iter().find_map(|fault| usable(fault).err().map(|error| error.to_string()));
        let at_sync = aims_at_a_sync(faults, operations);
        obstacle.or_else(|| at_sync.then(Disk::availability)?.err()).map(Unplayable::Obstacle)
    }

    /// Checks the schedule against a system. `overrides` outranks the file's own workload.
    pub fn resolve(
        &self,
        system: &System,
        overrides: &Overrides,
        check: CheckOperation,
    ) -> Result<Schedule> {
        let content = &self.content;
        let mut selection = Selection::default();
        for fault in &content.faults {
            selection.add(system, fault.kind, true)?;
        }
        for &kind in &content.selected {
            selection.add(system, kind, false)?;
        }
        let mut schedule =
            Schedule::calm(system, selection, content.seed, content.time.unwrap_or(DEFAULT_TIME));
        schedule.operations = content.operations.clone();
        schedule.fit_clients();
        let workload = content.workload.apply(schedule.workload);
        let workload = workload.and_then(|workload| overrides.apply(workload));
        schedule.workload = workload.map_err(|error| anyhow!("{}: {error}", self.source.name))?;
        (schedule.patience, schedule.linger) = (content.patience, content.linger);
        schedule.paced = content.paced;
        schedule.closing_crash = content.closing_crash.unwrap_or(true);
        schedule.watch_syncs = content.watch_syncs == Some(true) && Disk::availability().is_ok();
        schedule.may_watch_syncs = content.watch_syncs.is_none()
            && !schedule.operations.is_empty()
            && Disk::availability().is_ok();
        schedule.from_copy = content.from_copy && system.allows_copies;
        schedule.faults = content.faults.clone();
        schedule.is_handpicked = true;
        self.validate(system, &schedule, check)?;
        if schedule.needs_disk_layer() {
            Disk::availability()
                .map_err(|obstacle| anyhow!("a point at a sync cannot be used: {obstacle}"))?;
        }
        Ok(schedule)
    }

    fn validate(&self, system: &System, schedule: &Schedule, check: CheckOperation) -> Result<()> {
        let outline: Outline = serde_json::from_str(&self.source.text)?;
        let (nodes, clients) = (system.node_names(), system.driver_names(schedule.workload));
        let (ends, count) = ([&nodes[..], &clients].concat(), schedule.faults.len());
        let check_trigger = |trigger: &Trigger| {
            names_processes(system, ends_of(trigger)).and_then(|()| trigger.validate(count, &ends))
        };
        for (index, (fault, text)) in schedule.faults.iter().zip(outline.faults).enumerate() {
            let (victims, bystanders) =
                if system.coordinates { (&ends[..], &[][..]) } else { (&nodes[..], &clients[..]) };
            spares_drivers(system, fault)
                .and_then(|()| {
                    names_processes(system, fault.named_ends().chain(ends_of(&fault.when)))
                })
                .and_then(|()| fault.validate(index, victims, bystanders))
                .and_then(|()| fault.until.iter().try_for_each(check_trigger))
                .map_err(|error| self.source.error_in(text.get(), error))?;
        }
        for (operation, text) in schedule.operations.iter().zip(outline.operations) {
            check(schedule.workload, text.get())
                .map_err(|error| self.source.json_error(text.get(), &error))?;
            has_client(operation.client, schedule.workload.clients)
                .and_then(|()| operation.when.iter().try_for_each(check_trigger))
                .map_err(|error| self.source.error_in(text.get(), error))?;
        }
        Ok(())
    }
}

fn has_client(client: u32, clients: u32) -> Result<(), String> {
    match client < clients {
        true => Ok(()),
        false => Err(format!("there is no client {client}: the workload has {clients}")),
    }
}

/// The names in a trigger, and in those that it waits for.
fn ends_of(trigger: &Trigger) -> impl Iterator<Item = &Name> {
    trigger.chain().flat_map(|when| [&when.from, &when.to, &when.node]).flatten()
}

/// Refuses a client that has no process, links or syncs of its own.
fn names_processes<'a>(
    system: &System,
    names: impl Iterator<Item = &'a Name>,
) -> Result<(), String> {
    let mut clients = names.filter_map(|name| client_number(name));
    clients.try_for_each(|client| match system.first_in_process(client) {
        first if first == client => Ok(()),
        first => Err(format!(
            "`client{client}` runs in the process of `client{first}`, since `clients_per_process` is {}; name that",
            system.clients_per_process
        )),
    })
}

fn means_clients(name: &str) -> bool {
    name == "clients" || is_selected("clients", name)
}

/// Refuses a fault of nodes that names a client which it cannot hit.
fn spares_drivers(system: &System, Fault { kind, nodes, .. }: &Fault) -> Result<(), String> {
    match nodes.iter().find(|name| means_clients(name)) {
        Some(client) if kind.hits_nodes() && !system.coordinates => Err(format!(
            "`{kind}` can hit `{client}` only if the system file's `[driver]` has `coordinates = true`"
        )),
        _ => Ok(()),
    }
}
