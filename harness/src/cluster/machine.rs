//! The simulated hardware under one node, which lasts across the node's lives.

use std::io;
use std::path::Path;
use std::rc::Rc;

use indoubt_nemesis::{Clock, Disk, Launch, Need};

use super::layout::CLOCKS;
use crate::schedule::Schedule;

/// Each part is present only if the schedule needs it.
pub struct Machine {
    pub disk: Option<Rc<Disk>>,
    pub clock: Option<Rc<Clock>>,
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
        Ok(Self { disk, clock })
    }
}
