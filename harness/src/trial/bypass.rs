//! Notices traffic that goes round the proxies, where no fault of links could reach it.

use std::collections::HashMap;
use std::fs;

use indoubt_checkers::{Name, What};

use crate::cluster::Cluster;

/// How many bytes each end had received through the proxies when the clients began.
pub struct Baseline(Vec<u64>);

impl Baseline {
    pub fn take(cluster: &Cluster) -> Self {
        Self((0..cluster.layout.names.len()).map(|end| cluster.net.received(end)).collect())
    }

    /// A transfer cannot commit unless its participants and its client hear from someone.
    pub fn compare(&self, cluster: &Cluster) {
        let silent = |end: usize| cluster.net.received(end) == self.0[end];
        let committed = cluster.has_committed.borrow();
        let unreached = |holder: &&Name| cluster.system.members(holder).all(silent);
        let detail = if let Some(holder) = committed.iter().filter(unreached).min() {
            format!("transfers committed on {holder}, yet no byte reached it through a proxy")
        } else if !committed.is_empty() && (cluster.nodes.len()..self.0.len()).all(silent) {
            "transfers committed, yet no byte reached a client through a proxy".into()
        } else {
            return;
        };
        cluster.recorder.record(What::Bypass { detail });
    }
}

/// Looks for a connection that a node or client holds straight to another node's own port.
pub fn inspect_sockets(cluster: &Cluster, first_client: Vec<i32>) {
    let direct = sockets_connected_to(&cluster.layout.node_ports);
    let nodes = cluster.nodes.iter().map(|node| node.pids());
    for (end, pids) in nodes.chain([first_client]).enumerate() {
        let mut targets =
            pids.into_iter().flat_map(sockets_of).filter_map(|inode| direct.get(&inode));
        if let Some(&node) = targets.find(|&&node| node != end) {
            let [from, to] = [end, node].map(|end| &cluster.layout.names[end]);
            let detail = format!("{from} is connected straight to the port of {to}");
            return cluster.recorder.record(What::Bypass { detail });
        }
    }
}

/// The inode of each socket whose peer is a port of some node, with that node's position.
fn sockets_connected_to(ports: &[Vec<u16>]) -> HashMap<u64, usize> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"]
        .map(|path| fs::read_to_string(path).unwrap_or_default());
    let socket = |row: &str| {
        let mut fields = row.split_whitespace();
        let (host, port) = fields.nth(2)?.split_once(':')?;
        let port = u16::from_str_radix(port, 16).ok().filter(|_| is_loopback(host))?;
        Some((fields.nth(6)?.parse().ok()?, ports.iter().position(|own| own.contains(&port))?))
    };
    tables.iter().flat_map(|table| table.lines()).filter_map(socket).collect()
}

/// The kernel prints an address as 32-bit words in the machine's byte order.
fn is_loopback(host: &str) -> bool {
    host.ends_with(&format!("{:08X}", u32::from_ne_bytes([127, 0, 0, 1])))
}

pub fn sockets_of(pid: i32) -> impl Iterator<Item = u64> {
    fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten().filter_map(|entry| {
        let target = fs::read_link(entry.path()).ok()?;
        target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok()
    })
}
