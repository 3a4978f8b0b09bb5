//! The simulated hardware under one node, which lasts across the node's lives.

use std::cell::Cell;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indoubt_nemesis::{Clock, Disk, Launch, Need, SyncGate};

use super::Recorder;
use super::layout::CLOCKS;
use crate::schedule::Schedule;

/// Each part is present only if the schedule needs it.
pub struct Machine {
    pub disk: Option<Rc<Disk>>,
    pub clock: Option<Rc<Clock>>,
    pub has_lost_power: Cell<bool>,
    pub name: String,
    data: PathBuf,
}

/// Which parts the machines of a cluster have.
#[derive(Clone, Copy)]
pub struct Hardware {
    disk: bool,
    loses_names: bool,
    clock: bool,
}

impl Hardware {
    pub fn for_schedule(schedule: &Schedule) -> Self {
        Self {
            disk: schedule.needs_disk_layer(),
            loses_names: schedule.needs(Need::NameTracking),
            clock: schedule.needs(Need::ClockShim),
        }
    }
}

impl Machine {
    /// Fits the parts, and connects the node's command to them.
    pub fn new(
        hardware: Hardware,
        name: &str,
        data: &Path,
        launch: &mut Launch,
    ) -> io::Result<Self> {
        let disk = hardware.disk.then(|| Disk::new(data, hardware.loses_names));
        let clocks = hardware.clock.then(|| data.with_file_name(CLOCKS));
        let clock = clocks.map(|folder| Clock::new(&folder, name).map(Rc::new)).transpose()?;
        launch.trap_disk = disk.is_some();
        for (key, value) in clock.iter().flat_map(|clock| clock.env()) {
            match launch.env.iter_mut().find(|(own, _)| *own == key) {
                Some((_, preloaded)) => *preloaded += &format!(":{value}"),
                None => launch.env.push((key, value)),
            }
        }
        Ok(Self {
            disk,
            clock,
            has_lost_power: Cell::new(false),
            name: name.into(),
            data: data.into(),
        })
    }

    /// Follows the writes and syncs of a life that has just begun, if there is a disk.
    pub fn serve_disk(
        &self,
        listener: Option<OwnedFd>,
        gate: Rc<dyn SyncGate>,
        recorder: &Rc<Recorder>,
    ) {
        let (Some(listener), Some(disk)) = (listener, &self.disk) else { return };
        let serving = Rc::clone(disk).serve(listener, gate);
        let (name, recorder) = (self.name.clone(), Rc::clone(recorder));
        tokio::task::spawn_local(async move {
            if let Err(error) = serving.await {
                recorder.fail(anyhow::anyhow!("the disk layer of node {name} failed: {error}"));
            }
        });
    }

    /// The files of state that the disk cannot reach. Those near the data folder are written from
    /// `{data}`, as in a system file, since its own path is gone when the user reads this.
    pub fn state_outside(&self) -> Vec<String> {
        let data = self.data.canonicalize().unwrap_or_default();
        let shown = |path: PathBuf| {
            let beside = data.parent().and_then(|parent| path.strip_prefix(parent).ok());
            let suffix =
                path.to_str().zip(data.to_str()).and_then(|(path, data)| path.strip_prefix(data));
            match (beside, suffix) {
                (Some(_), Some(suffix)) => format!("{{data}}{suffix}"),
                (Some(beside), None) => format!("{{data}}/../{}", beside.display()),
                (None, _) => path.display().to_string(),
            }
        };
        // Our own shim writes to the clock's file, from inside the node.
        let is_nodes_own = |path: &PathBuf| !path.starts_with(data.with_file_name(CLOCKS));
        let paths = self.disk.iter().flat_map(|disk| disk.state_outside());
        paths.filter(is_nodes_own).map(shown).collect()
    }
}
