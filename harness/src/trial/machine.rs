//! The simulated hardware under one node, which lasts across the node's lives.

use std::io;
use std::path::Path;
use std::rc::Rc;

use indoubt_nemesis::{Clock, Disk, FaultKind, Launch};

use crate::schedule::Schedule;

/// Each part is present only if the schedule needs it.
pub struct Machine {
    pub disk: Option<Rc<Disk>>,
    pub clock: Option<Rc<Clock>>,
}

impl Machine {
    /// Fits the parts, and connects the node's command to them.
    pub fn new(
        schedule: &Schedule,
        name: &str,
        data: &Path,
        launch: &mut Launch,
    ) -> io::Result<Self> {
        let disk = schedule
            .needs_disk_layer()
            .then(|| Disk::new(data, schedule.selects(FaultKind::DirLoss)));
        let beside_data = data.parent().filter(|_| schedule.selects(FaultKind::Clock));
        let clock = beside_data.map(|folder| Clock::new(folder, name).map(Rc::new)).transpose()?;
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
