//! Where everything in one cluster lives: ports, links and data folders. It fills in commands,
//! and makes a link the first time that its address is given out.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use indoubt_checkers::Name;
use indoubt_nemesis::{Launch, Net, Ports};

use crate::system::{Program, Slot, System, Template};

/// Who a command is filled in for: an end of the network, by position with the nodes first, or
/// the driver that bypasses the proxies.
#[derive(Clone, Copy, PartialEq)]
pub enum Viewer {
    End(usize),
    Admin,
}

pub struct Layout {
    system: Arc<System>,
    /// The nodes, then the clients.
    pub names: Vec<Name>,
    /// Where each node really listens.
    pub node_ports: Vec<u16>,
    data: PathBuf,
    ports: RefCell<Ports>,
    links: RefCell<HashMap<(usize, usize), u16>>,
}

impl Layout {
    pub fn new(system: &Arc<System>, clients: Vec<Name>, data: &Path) -> io::Result<Self> {
        let mut ports = Ports::default();
        let layout = Self {
            system: Arc::clone(system),
            names: [system.node_names(), clients].concat(),
            node_ports: system.nodes.iter().map(|_| ports.take()).collect::<io::Result<_>>()?,
            data: data.canonicalize()?,
            ports: RefCell::new(ports),
            links: RefCell::default(),
        };
        // A node that runs as another user must be able to pass through to its own folder.
        fs::set_permissions(data, Permissions::from_mode(0o711))?;
        for (index, node) in system.nodes.iter().enumerate() {
            fs::DirBuilder::new().mode(0o700).create(layout.data_of(index))?;
            if let Some((user, group)) = node.program.user {
                chown(layout.data_of(index), Some(user), Some(group))?;
            }
        }
        Ok(layout)
    }

    pub fn data_of(&self, node: usize) -> PathBuf {
        self.data.join(&*self.names[node])
    }

    pub fn name_of(&self, viewer: Viewer) -> &str {
        match viewer {
            Viewer::End(end) => &self.names[end],
            Viewer::Admin => "admin",
        }
    }

    /// The port by which `viewer` reaches a node.
    pub fn port(&self, net: &Rc<Net>, viewer: Viewer, node: usize) -> io::Result<u16> {
        let from = match viewer {
            Viewer::End(from) if from != node => from,
            _ => return Ok(self.node_ports[node]),
        };
        if let Some(&port) = self.links.borrow().get(&(from, node)) {
            return Ok(port);
        }
        let port = self.ports.borrow_mut().take()?;
        self.links.borrow_mut().insert((from, node), port);
        net.link(from, node, port)?;
        Ok(port)
    }

    pub fn launch(
        &self,
        net: &Rc<Net>,
        viewer: Viewer,
        program: &Program,
        command: &[Template],
    ) -> io::Result<Launch> {
        let fill = |template: &Template| template.fill(|slot| self.value(net, viewer, slot));
        let env = program.env.iter().map(|(key, value)| Ok((key.clone(), fill(value)?)));
        let mut launch = Launch::default();
        launch.command = command.iter().map(fill).collect::<io::Result<_>>()?;
        launch.env = env.collect::<io::Result<_>>()?;
        launch.folder = self.system.here.clone();
        launch.user = program.user;
        Ok(launch)
    }

    fn value(&self, net: &Rc<Net>, viewer: Viewer, slot: &Slot) -> io::Result<String> {
        Ok(match (slot, viewer) {
            (Slot::Name, _) => self.name_of(viewer).into(),
            (Slot::Port, Viewer::End(node)) => self.node_ports[node].to_string(),
            (Slot::Data, Viewer::End(node)) => self.data_of(node).to_string_lossy().into(),
            (Slot::Port | Slot::Data, Viewer::Admin) => {
                unreachable!("refused when the file is loaded")
            }
            (Slot::PortOf(node), _) => self.port(net, viewer, *node)?.to_string(),
            (Slot::Peers(nodes), _) => {
                let others = nodes.iter().filter(|&&node| viewer != Viewer::End(node));
                let entry = |&node: &usize| {
                    Ok(format!("{}=127.0.0.1:{}", self.names[node], self.port(net, viewer, node)?))
                };
                others.map(entry).collect::<io::Result<Vec<_>>>()?.join(",")
            }
        })
    }
}
