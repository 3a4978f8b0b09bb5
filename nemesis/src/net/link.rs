//! The listening side of one proxy. It really closes while its node is down, so that
//! callers are refused just as the node's own port would refuse them.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn};
use tokio::io::unix::AsyncFd;
use tokio::task::AbortHandle;

use super::callers::Owner;
use super::route::Route;
use super::syncs::is_readable;
use super::{Connection, Net, bypass};
use crate::Wire;
use crate::framing::Bursts;
use crate::ports::socket_for;
use crate::readable::readable;

const BACKLOG: u32 = 1024;

pub struct Link {
    pub from: Callers,
    pub to: usize,
    /// Where the proxy listens.
    pub address: SocketAddr,
    /// Where the node really listens.
    pub target: Cell<SocketAddr>,
    pub wire: Rc<Wire>,
    bursts: Rc<Bursts>,
    /// The owners of the connections that are on their way to a shared proxy, by source.
    expected: RefCell<HashMap<SocketAddr, Owner>>,
    open: RefCell<Option<(AsyncFd<TcpListener>, AbortHandle)>>,
}

/// Who connects through a proxy.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Callers {
    One(usize),
    /// Every end, each known by its processes.
    Shared,
    /// Those whose connections are neither faulted nor recorded.
    Unfaulted,
}

impl Link {
    pub fn new(
        from: Callers,
        to: usize,
        [address, target]: [SocketAddr; 2],
        wire: &Rc<Wire>,
    ) -> Rc<Self> {
        let (target, wire) = (Cell::new(target), Rc::clone(wire));
        let (bursts, expected, open) = Default::default();
        Rc::new(Self { from, to, address, target, wire, bursts, expected, open })
    }

    pub fn is_shared_at(&self, port: u16) -> bool {
        self.from == Callers::Shared && self.address.port() == port
    }

    /// Whether faults reach a connection that `end` makes through this proxy.
    pub fn is_open_to(&self, end: usize) -> bool {
        match self.from {
            Callers::One(from) => from == end,
            Callers::Shared => end != self.to,
            Callers::Unfaulted => false,
        }
    }

    pub fn expect(&self, source: SocketAddr, owner: Owner) {
        if self.open.borrow().is_some() {
            self.expected.borrow_mut().insert(source, owner);
        }
    }

    /// Listens, unless it does already.
    pub fn open(self: &Rc<Self>, net: &Rc<Net>) -> io::Result<()> {
        if self.open.borrow().is_some() {
            return Ok(());
        }
        let socket = socket_for(self.address.ip())?;
        socket.set_reuseaddr(true)?;
        socket.set_nodelay(true)?;
        socket.bind(self.address)?;
        let listener = socket.listen(BACKLOG)?.into_std()?;
        let listener = readable(listener)?;
        let (link, net) = (Rc::clone(self), Rc::clone(net));
        let task = tokio::task::spawn_local(async move {
            if let Err(error) = std::future::poll_fn(|cx| link.serve(cx, &net)).await {
                net.report_failure("accept a connection", &error);
            }
        });
        self.open.replace(Some((listener, task.abort_handle())));
        Ok(())
    }

    pub fn close(&self) {
        self.expected.take();
        if let Some((listener, task)) = self.open.take() {
            // A process that another thread is starting may hold a copy of the descriptor.
            let _ = socket::shutdown(listener.as_raw_fd(), socket::Shutdown::Both);
            task.abort();
        }
    }

    pub fn has_backlog(&self) -> bool {
        self.open.borrow().as_ref().is_some_and(|(listener, _)| is_readable(listener))
    }

    /// Drops the connections that a dead caller made and the proxy had not yet taken.
    pub fn discard_backlog(&self) {
        if let Some((listener, _)) = &*self.open.borrow() {
            while listener.get_ref().accept().is_ok() {}
        }
    }

    /// Takes the connections that wait, without waiting for more.
    pub fn take_backlog(&self, net: &Rc<Net>) -> io::Result<()> {
        let Some((listener, _)) = &*self.open.borrow() else { return Ok(()) };
        loop {
            match listener.get_ref().accept() {
                Ok(accepted) => self.carry(net, accepted)?,
                Err(error) => match error.kind() {
                    io::ErrorKind::ConnectionAborted => {}
                    io::ErrorKind::WouldBlock => return Ok(()),
                    _ => return Err(error),
                },
            }
        }
    }

    /// Takes a caller's connection on to the node.
    pub fn carry(
        &self,
        net: &Rc<Net>,
        (stream, source): (TcpStream, SocketAddr),
    ) -> io::Result<()> {
        let from = match self.from {
            Callers::One(from) => Some(from),
            Callers::Unfaulted => None,
            Callers::Shared => {
                let expected = self.expected.borrow_mut().remove(&source);
                let Some(owner) = net.identify(self, source, expected) else { return Ok(()) };
                owner.end().filter(|&end| end != self.to)
            }
        };
        let source = net.virtual_net.as_ref().map(|_| source);
        let route = Route { source, target: self.target.get() };
        match from {
            Some(from) => {
                Connection::start(net, [from, self.to], route, &self.wire, &self.bursts, stream)
            }
            None => bypass::start(stream, route),
        }
    }

    fn serve(&self, cx: &mut Context, net: &Rc<Net>) -> Poll<io::Result<()>> {
        let Some((listener, _)) = &*self.open.borrow() else { return Poll::Ready(Ok(())) };
        loop {
            let mut ready = ready!(listener.poll_read_ready(cx))?;
            self.take_backlog(net)?;
            ready.clear_ready();
        }
    }
}

/// On loopback a connection is made or refused at once, unless the listener's backlog is full.
pub fn is_listening(port: u16) -> io::Result<bool> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let probe = socket::socket(AddressFamily::Inet, SockType::Stream, flags, None)?;
    let connect = || socket::connect(probe.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, port));
    match connect()
        .or_else(|error| if error == Errno::EINPROGRESS { connect() } else { Err(error) })
    {
        Ok(()) => Ok(true),
        Err(Errno::ECONNREFUSED | Errno::ECONNRESET | Errno::EALREADY | Errno::EPIPE) => Ok(false),
        Err(error) => Err(error.into()),
    }
}
