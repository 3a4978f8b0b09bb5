//! The network of one cluster: a proxy on every directed link, and the rules that break them.
//!
//! An *end* is a node or a client. A *link* is one end's way to one node, and listens only while
//! that node does. Rules act on directions, so they cover the replies on the opposite link too.
//! A node may have several ports, and a *shared* proxy carries the links of all ends to one port.
//! On a virtual network, links are made as programs connect.

mod bypass;
mod callers;
mod connection;
mod flow;
mod framer;
#[cfg(fuzzing)]
pub mod fuzzing;
mod link;
mod route;
mod rules;
mod syncs;
mod virtual_net;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::time::Instant;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::process::TreeHandle;
use crate::{Name, Points, Site, Wire};
use callers::Owner;
use connection::Connection;
use link::{Callers, Link};
use rules::Rules;
pub use rules::{Lag, Rule};
use virtual_net::VirtualNet;
pub use virtual_net::{
    Call, Escape, Listening, Protocol, Reached, Survey, VirtualPort, virtual_host,
};

/// The most that one read takes from a socket.
const READ_BYTES: usize = 64 * 1024;

/// What the proxies tell the harness.
#[derive(Debug)]
#[non_exhaustive]
pub enum NetEvent {
    Message(Message),
    /// A sync of one of the node's files has made it durable.
    Sync {
        node: Name,
        file: Name,
    },
    /// Bytes did not fit the framing, and were passed on as they were.
    Unparsed {
        from: Name,
        to: Name,
    },
    /// The caller of a shared proxy is unknown, so its connection passes unfaulted and unrecorded.
    /// Only the first such connection of a cluster is reported.
    Unidentified {
        to: Name,
    },
    /// The connection is encrypted or compressed, so it goes on without a framing.
    Encrypted {
        from: Name,
        to: Name,
        only_compressed: bool,
    },
    /// Traffic on a virtual network went where no fault can reach it. Each is reported once.
    Escaped(Escape),
    /// The proxy itself failed, for want of descriptors perhaps, so the run cannot be trusted.
    Trouble(String),
}

/// The released name of [`NetEvent`].
pub type Sighting = NetEvent;

/// A message that has been delivered or lost.
#[derive(Debug)]
#[non_exhaustive]
pub struct Message {
    pub from: Name,
    pub to: Name,
    pub kind: Name,
    /// The broader kind that `kind` adds to, such as `burst` or `reply`. A trigger that names that
    /// kind counts this message too.
    pub refines: Option<Name>,
    pub txn: Option<u64>,
    pub bytes: Vec<u8>,
    /// When it reached the proxy.
    pub sent: Instant,
    pub delivered: bool,
    /// The number of its connection, which is unique in the cluster's life.
    pub connection: u64,
    /// Which of the connection's concurrent exchanges it is part of, or 0 if there is only one.
    pub stream: u32,
    /// It comes from the end that accepted the connection.
    pub is_reply: bool,
    /// The framing found that it says that its request failed.
    pub is_error: bool,
    /// Its contents in words, from a framing whose bytes would not show them.
    pub text: Option<String>,
}

pub struct Net {
    ends: Vec<End>,
    virtual_net: Option<VirtualNet>,
    links: RefCell<Vec<Rc<Link>>>,
    connections: RefCell<HashMap<u64, Rc<RefCell<Connection>>>>,
    /// Each process tree, and the owner that its connections are counted for.
    adopted: RefCell<Vec<(TreeHandle, Owner)>>,
    reported_unidentified: Cell<bool>,
    rules: RefCell<Rules>,
    points: Rc<Points>,
    observer: Box<dyn Fn(NetEvent)>,
    next_id: Cell<u64>,
    rng: RefCell<ChaCha8Rng>,
    read_buffer: RefCell<Box<[u8]>>,
}

struct End {
    name: Name,
    /// Clients have none, and a virtual network keeps its own.
    ports: RefCell<Vec<Port>>,
    /// How many times it has gone down, which tells a restarted node from the one before.
    life: Cell<u32>,
    /// Bytes delivered to it.
    received: Cell<u64>,
}

/// Where a node really listens, and how it frames messages there.
struct Port {
    number: u16,
    wire: Rc<Wire>,
    up: Cell<bool>,
}

impl Port {
    fn new((number, wire): (u16, Wire)) -> Self {
        Self { number, wire: Rc::new(wire), up: false.into() }
    }
}

impl Net {
    /// `ends` gives each name with its real port and framing, if it listens. All nodes begin down.
    pub fn new(
        ends: impl IntoIterator<Item = (Name, Option<(u16, Wire)>)>,
        points: Rc<Points>,
        seed: u64,
        observer: impl Fn(NetEvent) + 'static,
    ) -> Rc<Self> {
        Self::build(ends, None, points, seed, observer)
    }

    fn build(
        ends: impl IntoIterator<Item = (Name, Option<(u16, Wire)>)>,
        virtual_net: Option<VirtualNet>,
        points: Rc<Points>,
        seed: u64,
        observer: impl Fn(NetEvent) + 'static,
    ) -> Rc<Self> {
        let end = |(name, server): (Name, Option<(u16, Wire)>)| End {
            name,
            ports: RefCell::new(server.into_iter().map(Port::new).collect()),
            life: 0.into(),
            received: 0.into(),
        };
        let mut changes = points.changes();
        let net = Rc::new(Self {
            ends: ends.into_iter().map(end).collect(),
            virtual_net,
            links: RefCell::default(),
            connections: RefCell::default(),
            adopted: RefCell::default(),
            reported_unidentified: false.into(),
            rules: RefCell::default(),
            points,
            observer: Box::new(observer),
            next_id: Cell::new(0),
            rng: RefCell::new(ChaCha8Rng::seed_from_u64(seed)),
            read_buffer: RefCell::new(vec![0; READ_BYTES].into()),
        });
        let weak = Rc::downgrade(&net);
        tokio::task::spawn_local(async move {
            while let (Ok(()), Some(net)) = (changes.changed().await, weak.upgrade()) {
                net.wake_all();
            }
        });
        net
    }

    /// Gives a node one more real port, and returns its index. The one given to `new` is 0.
    pub fn add_port(&self, node: usize, port: u16, wire: Wire) -> usize {
        let mut ports = self.ends[node].ports.borrow_mut();
        ports.push(Port::new((port, wire)));
        ports.len() - 1
    }

    /// Adds the link between two ends, given by their positions, with its proxy on `port`.
    pub fn link(self: &Rc<Self>, from: usize, to: usize, port: u16) -> io::Result<()> {
        self.link_port(Some(from), to, 0, port)
    }

    /// Adds a proxy for the port of `to` with this index. Without `from` it is shared: every end
    /// may call it, and is known by its processes (see [`Self::adopt`]).
    pub fn link_port(
        self: &Rc<Self>,
        from: Option<usize>,
        to: usize,
        index: usize,
        proxy_port: u16,
    ) -> io::Result<()> {
        let port = &self.ends[to].ports.borrow()[index];
        let addresses = [proxy_port, port.number].map(|port| (Ipv4Addr::LOCALHOST, port).into());
        let link = Link::new(from.map_or(Callers::Shared, Callers::One), to, addresses, &port.wire);
        self.links.borrow_mut().push(Rc::clone(&link));
        if port.up.get() { link.open(self) } else { Ok(()) }
    }

    /// Whether the node's first port accepts connections. From the moment that any of its ports
    /// does, that port's proxies do too.
    pub fn probe(self: &Rc<Self>, node: usize) -> io::Result<bool> {
        if let Some(virtual_net) = &self.virtual_net {
            return virtual_net.is_serving(node);
        }
        self.probe_all(node)?;
        Ok(self.ends[node].ports.borrow().first().is_some_and(|port| port.up.get()))
    }

    /// Like [`Self::probe`], but says whether all of the node's ports accept connections.
    pub fn probe_all(self: &Rc<Self>, node: usize) -> io::Result<bool> {
        let ports = self.ends[node].ports.borrow();
        for port in ports.iter() {
            if !port.up.get() && link::is_listening(port.number)? {
                port.up.set(true);
                let links = self.links.borrow();
                for link in links.iter().filter(|link| link.target.get().port() == port.number) {
                    link.open(self)?;
                }
            }
        }
        Ok(ports.iter().all(|port| port.up.get()))
    }

    /// Where a node really listens, for the ports that it is known to have. Nothing that connects
    /// there goes through a proxy.
    pub fn real_addresses(&self, node: usize) -> io::Result<Vec<SocketAddr>> {
        if let Some(virtual_net) = &self.virtual_net {
            return virtual_net.real_addresses(node);
        }
        let ports = self.ends[node].ports.borrow();
        Ok(ports.iter().map(|port| (Ipv4Addr::LOCALHOST, port.number).into()).collect())
    }

    /// Notes that `end` has exited. Its proxies refuse connections, bytes held for it are lost, and
    /// of its own bytes only those already in flight still arrive.
    pub fn mark_down(&self, end: usize) {
        self.ends[end].ports.borrow().iter().for_each(|port| port.up.set(false));
        self.ends[end].life.update(|life| life + 1);
        for link in self.links.borrow().iter() {
            if link.to == end {
                link.close();
            } else if link.from == Callers::One(end) {
                link.discard_backlog();
            }
        }
        self.for_each_connection(|connection| connection.mark_down(end, self));
    }

    /// The released name of [`Self::mark_down`].
    pub fn bury(&self, end: usize) {
        self.mark_down(end);
    }

    /// Breaks the open connections that `covers` selects in either direction, and counts them.
    pub fn reset(&self, covers: impl Fn(&str, &str) -> bool) -> usize {
        let mut count = 0;
        self.for_each_connection(|connection| {
            let [caller, callee] = connection.names(0, self);
            if covers(caller, callee) || covers(callee, caller) {
                connection.reset(self);
                count += 1;
            }
        });
        count
    }

    /// Breaks the connection at a point. With `inside`, half of the next message gets through.
    pub fn reset_at(&self, site: Site, inside: bool) -> bool {
        self.at(site, |connection| {
            if inside {
                connection.deliver_half(site.side);
            }
            connection.reset(self);
        })
        .is_some()
    }

    /// Loses the framed message at a point.
    pub fn drop_at(&self, site: Site) -> Option<()> {
        self.at(site, |connection| connection.drop_message(site.side, self))?
    }

    /// Delivers the framed message at a point twice.
    pub fn duplicate_at(&self, site: Site) -> Option<()> {
        self.at(site, |connection| connection.flows[site.side].duplicate_message())?
    }

    /// The sender and receiver at a point.
    pub fn ends_at(&self, site: Site) -> Option<[Name; 2]> {
        self.at(site, |connection| connection.names(site.side, self).map(Name::clone))
    }

    /// Whether no proxy holds any bytes.
    pub fn is_drained(&self) -> bool {
        self.connections.borrow().values().all(|connection| connection.borrow().is_drained())
    }

    /// How many bytes the proxies have delivered to `end`.
    pub fn received(&self, end: usize) -> u64 {
        self.ends[end].received.get()
    }

    fn at<T>(&self, site: Site, act: impl FnOnce(&mut Connection) -> T) -> Option<T> {
        let connections = self.connections.borrow();
        let mut connection = connections.get(&site.connection)?.borrow_mut();
        connection.wake();
        Some(act(&mut connection))
    }

    fn for_each_connection(&self, mut act: impl FnMut(&mut Connection)) {
        for connection in self.connections.borrow().values() {
            act(&mut connection.borrow_mut());
        }
    }

    fn wake_all(&self) {
        self.for_each_connection(|connection| connection.wake());
    }

    fn fresh_id(&self) -> u64 {
        self.next_id.replace(self.next_id.get() + 1)
    }

    fn report_failure(&self, doing: &str, error: &io::Error) {
        (self.observer)(NetEvent::Trouble(format!("a proxy could not {doing}: {error}")));
    }
}
