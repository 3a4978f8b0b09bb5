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
use indoubt_nemesis::{Launch, Net, NetEvent, Points, Ports, VirtualPort};

use crate::system::{Network, NodePort, Program, Slot, System, Template};

/// Holds the rendered config files. No node's name begins with a dot.
const CONFIGS: &str = ".config";
/// Likewise, for the files of the nodes' clocks.
pub const CLOCKS: &str = ".clocks";

/// Whose command is filled in. On a proxied network each caller gets its own addresses for the
/// nodes. `End` is a node or a clients' driver by position, nodes first. No fault reaches `Admin`.
#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    End(usize),
    Admin,
}

pub struct Layout {
    system: Arc<System>,
    /// The nodes, then the clients' drivers.
    pub names: Vec<Name>,
    /// Where each node is told to listen: its `{port}`, then its named ports.
    pub node_ports: Vec<Vec<u16>>,
    data: PathBuf,
    ports: RefCell<Ports>,
    /// The port of each proxy, by its caller; a shared one has none.
    links: RefCell<HashMap<(Option<usize>, NodePort), u16>>,
    advertises: bool,
}

impl Layout {
    pub fn new(system: &Arc<System>, clients: Vec<Name>, data: &Path) -> io::Result<Self> {
        let mut ports = Ports::default();
        let node_ports = system.nodes.iter().map(|node| match system.network {
            Network::Proxied => node.wires().map(|_| ports.take()).collect(),
            Network::Virtual => Ok(node.port_numbers.clone()),
        });
        let layout = Self {
            system: Arc::clone(system),
            names: [system.node_names(), clients].concat(),
            node_ports: node_ports.collect::<io::Result<_>>()?,
            data: data.canonicalize()?,
            ports: RefCell::new(ports),
            links: RefCell::default(),
            advertises: system.advertises(),
        };
        // A node that runs as another user must be able to pass through to its own folder.
        fs::set_permissions(data, Permissions::from_mode(0o711))?;
        for own in [CONFIGS, CLOCKS] {
            fs::create_dir(data.join(own))?;
            fs::set_permissions(data.join(own), Permissions::from_mode(0o711))?;
        }
        for (index, node) in system.nodes.iter().enumerate() {
            make_folder(&layout.data_of(Caller::End(index)), node.program.user)?;
        }
        let drivers =
            (system.nodes.len()..layout.names.len()).map(Caller::End).chain([Caller::Admin]);
        for driver in drivers.filter(|_| system.coordinates) {
            make_folder(&layout.data_of(driver), None)?;
        }
        Ok(layout)
    }

    /// Makes the network, with no link yet.
    pub fn connect(
        &self,
        points: Rc<Points>,
        seed: u64,
        observer: impl Fn(NetEvent) + 'static,
    ) -> io::Result<Rc<Net>> {
        let nodes = self.system.nodes.iter().zip(&self.node_ports);
        let clients = self.names[self.system.nodes.len()..].iter().cloned();
        if self.system.network == Network::Virtual {
            let nodes = nodes.map(|(spec, numbers)| {
                let ports = numbers.iter().zip(spec.wires());
                let mut ports: Vec<_> = ports
                    .map(|(&number, wire)| VirtualPort::new(Some(number), wire.clone()))
                    .collect();
                ports[0].number.take_if(|_| spec.chooses_port);
                (spec.name.clone(), ports)
            });
            return Net::new_virtual(nodes.collect(), clients.collect(), points, seed, observer);
        }
        let servers = nodes
            .clone()
            .map(|(spec, ports)| (spec.name.clone(), Some((ports[0], spec.wire.clone()))));
        let net = Net::new(servers.chain(clients.map(|name| (name, None))), points, seed, observer);
        for (index, (spec, ports)) in nodes.enumerate() {
            for (&port, wire) in ports.iter().zip(spec.wires()).skip(1) {
                net.add_port(index, port, wire.clone());
            }
        }
        Ok(net)
    }

    /// The folder that holds every data folder.
    pub fn data(&self) -> &Path {
        &self.data
    }

    pub fn data_of(&self, caller: Caller) -> PathBuf {
        self.data.join(self.name_of(caller))
    }

    /// Writes a node's config file, if it has one.
    pub fn render_config(&self, net: &Rc<Net>, node: usize) -> io::Result<()> {
        let (spec, caller) = (&self.system.nodes[node], Caller::End(node));
        let Some(config) = &spec.config else { return Ok(()) };
        let lines = config.lines.iter().map(|line| line.fill(|slot| self.value(net, caller, slot)));
        make_folder(&self.data.join(CONFIGS).join(&spec.name), spec.program.user)?;
        fs::write(self.config_of(node), lines.collect::<io::Result<String>>()?)?;
        fs::set_permissions(self.config_of(node), Permissions::from_mode(0o600))?;
        give(&self.config_of(node), spec.program.user)
    }

    fn config_of(&self, node: usize) -> PathBuf {
        let spec = &self.system.nodes[node];
        let mut path = self.data.join(CONFIGS).join(&spec.name);
        path.extend(spec.config.iter().map(|config| &config.file_name));
        path
    }

    /// Every port that has been given out so far, and would differ in another cluster.
    pub fn own_ports(&self) -> Vec<u16> {
        let of_nodes = self.node_ports.iter().filter(|_| self.system.network == Network::Proxied);
        of_nodes.flatten().chain(self.links.borrow().values()).copied().collect()
    }

    pub fn name_of(&self, caller: Caller) -> &str {
        match caller {
            Caller::End(end) => &self.names[end],
            Caller::Admin => "admin",
        }
    }

    /// The address by which `caller` reaches a port of a node.
    pub fn address(&self, net: &Rc<Net>, caller: Caller, target: NodePort) -> io::Result<String> {
        Ok(format!("{}:{}", self.system.network.host(target.node), self.port(net, caller, target)?))
    }

    fn port(&self, net: &Rc<Net>, caller: Caller, target: NodePort) -> io::Result<u16> {
        match caller {
            Caller::End(from) if from != target.node => self.proxy(net, Some(from), target),
            _ => Ok(self.node_port(net, target)),
        }
    }

    fn node_port(&self, net: &Net, target: NodePort) -> u16 {
        let chosen = net.serving_port(target.node).filter(|_| target.port == 0);
        chosen.unwrap_or(self.node_ports[target.node][target.port])
    }

    fn proxy(&self, net: &Rc<Net>, from: Option<usize>, target: NodePort) -> io::Result<u16> {
        if self.system.network == Network::Virtual {
            // It makes its links itself, as they are called.
            return Ok(self.node_port(net, target));
        }
        if let Some(&port) = self.links.borrow().get(&(from, target)) {
            return Ok(port);
        }
        let port = self.ports.borrow_mut().take()?;
        self.links.borrow_mut().insert((from, target), port);
        net.link_port(from, target.node, target.port, port)?;
        Ok(port)
    }

    pub fn launch(
        &self,
        net: &Rc<Net>,
        caller: Caller,
        program: &Program,
        command: &[Template],
    ) -> io::Result<Launch> {
        let fill = |template: &Template| template.fill(|slot| self.value(net, caller, slot));
        let env = program.env.iter().map(|(key, value)| Ok((key.clone(), fill(value)?)));
        let mut launch = Launch::default();
        launch.command = command.iter().map(fill).collect::<io::Result<_>>()?;
        launch.env = env.collect::<io::Result<_>>()?;
        launch.folder = self.system.here.clone();
        launch.user = program.user;
        launch.trap_connects = self.advertises;
        launch.trap_addresses = self.system.network == Network::Virtual;
        Ok(launch)
    }

    fn value(&self, net: &Rc<Net>, caller: Caller, slot: &Slot) -> io::Result<String> {
        Ok(match (slot, caller) {
            (Slot::Name, _) => self.name_of(caller).into(),
            (Slot::Data, _) => self.data_of(caller).to_string_lossy().into(),
            (Slot::Config, Caller::End(node)) => self.config_of(node).to_string_lossy().into(),
            (Slot::Config, Caller::Admin) => unreachable!("refused when the file is loaded"),
            (Slot::Port(target), _) => self.port(net, caller, *target)?.to_string(),
            (Slot::Advertised(target), _) => self.proxy(net, None, *target)?.to_string(),
            (Slot::Peers(targets), _) => {
                let others = targets.iter().filter(|target| caller != Caller::End(target.node));
                let entry = |&target: &NodePort| {
                    Ok(format!(
                        "{}={}",
                        self.names[target.node],
                        self.address(net, caller, target)?
                    ))
                };
                others.map(entry).collect::<io::Result<Vec<_>>>()?.join(",")
            }
        })
    }
}

impl Caller {
    pub fn end(self) -> Option<usize> {
        if let Self::End(end) = self { Some(end) } else { None }
    }
}

fn make_folder(path: &Path, user: Option<(u32, u32)>) -> io::Result<()> {
    fs::DirBuilder::new().mode(0o700).create(path)?;
    give(path, user)
}

fn give(path: &Path, user: Option<(u32, u32)>) -> io::Result<()> {
    user.map_or(Ok(()), |(user, group)| chown(path, Some(user), Some(group)))
}
