//! A node's sockets. It sends to each peer on a connection of its own, dialled on demand, and
//! answers a client on the client's. What a broken connection held is lost: protocols resend.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};
use std::os::fd::AsFd;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::connection::Connection;
use crate::machine::NodeId;

/// Bytes taken from one connection in one round.
const READ_BYTES: usize = 64 << 10;
/// Accepted connections kept open. Past this, the oldest is closed.
const MAX_CALLERS: usize = 900;

/// Names an accepted connection, and is never reused.
pub(super) type ConnectionId = u64;

pub(super) enum Input {
    Line(ConnectionId, Vec<u8>),
    Disconnected(NodeId),
}

pub(super) struct Network {
    listener: TcpListener,
    addrs: BTreeMap<NodeId, SocketAddrV4>,
    callers: BTreeMap<ConnectionId, Connection>,
    next_caller: ConnectionId,
    peers: BTreeMap<NodeId, Connection>,
    /// Peers whose loss has yet to be reported.
    lost: Vec<NodeId>,
    scratch: Vec<u8>,
}

impl Network {
    pub fn listen(port: u16, addrs: BTreeMap<NodeId, SocketAddrV4>) -> io::Result<Self> {
        // The standard library sets SO_REUSEADDR, so a restarted node gets its port back.
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener,
            addrs,
            callers: BTreeMap::new(),
            next_caller: 0,
            peers: BTreeMap::new(),
            lost: Vec::new(),
            scratch: vec![0; READ_BYTES],
        })
    }

    /// Queues a line for a peer, until the next [`Self::flush`].
    pub fn send(&mut self, to: &NodeId, line: &[u8]) {
        if let Some(connection) = self.peers.get_mut(to) {
            connection.queue(line);
        } else if let Some(Ok(mut connection)) = self.addrs.get(to).copied().map(Connection::dial) {
            connection.queue(line);
            self.peers.insert(to.clone(), connection);
        } else if !self.lost.contains(to) {
            self.lost.push(to.clone());
        }
    }

    /// Queues a line for a client, if it is still there.
    pub fn reply(&mut self, caller: ConnectionId, line: &[u8]) {
        if let Some(connection) = self.callers.get_mut(&caller) {
            connection.queue(line);
        }
    }

    pub fn flush(&mut self) {
        // Peers first, so that a decision is on its way before the client's next request is.
        let connections = self.peers.values_mut().chain(self.callers.values_mut());
        connections.for_each(Connection::flush);
        self.callers.retain(|_, connection| !connection.is_broken());
        self.peers.retain(|peer, connection| {
            if connection.is_broken() {
                self.lost.push(peer.clone());
            }
            !connection.is_broken()
        });
    }

    /// Waits for input or the deadline. Lines are listed before disconnections, so that a peer's
    /// last messages are handled before its loss.
    pub fn wait(&mut self, deadline: Option<Instant>) -> io::Result<Vec<Input>> {
        let deadline = if self.lost.is_empty() { deadline } else { Some(Instant::now()) };
        let mut ready = self.poll(deadline)?.into_iter();
        let mut inputs = Vec::new();
        for (&caller, connection) in &mut self.callers {
            if ready.next() == Some(true) {
                connection
                    .receive(&mut self.scratch, |line| inputs.push(Input::Line(caller, line)));
            }
        }
        for connection in self.peers.values_mut() {
            if ready.next() == Some(true) {
                // Peers never write here. Reading notices a close before a message is lost to it.
                connection.receive(&mut self.scratch, drop);
            }
        }
        self.flush();
        if ready.next() == Some(true) {
            self.accept()?;
        }
        inputs.extend(self.lost.drain(..).map(Input::Disconnected));
        Ok(inputs)
    }

    /// Which sockets are ready: the callers, then the peers, then the listener.
    fn poll(&self, deadline: Option<Instant>) -> io::Result<Vec<bool>> {
        let connections = self.callers.values().chain(self.peers.values());
        let mut fds: Vec<_> = connections.map(Connection::interest).collect();
        fds.push(PollFd::new(self.listener.as_fd(), PollFlags::POLLIN));
        let timeout = deadline.map_or(PollTimeout::NONE, |deadline| {
            let left = deadline.saturating_duration_since(Instant::now());
            PollTimeout::try_from(left.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
        });
        match poll(&mut fds, timeout) {
            Ok(_) => Ok(fds.iter().map(|fd| fd.any() != Some(false)).collect()),
            Err(Errno::EINTR) => Ok(Vec::new()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn accept(&mut self) -> io::Result<()> {
        loop {
            let stream = match self.listener.accept() {
                Ok((stream, _)) => stream,
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return Ok(()),
                    ErrorKind::ConnectionAborted => continue,
                    _ => return Err(error),
                },
            };
            if let Ok(connection) = Connection::new(stream) {
                self.callers.insert(self.next_caller, connection);
                self.next_caller += 1;
            }
            if self.callers.len() > MAX_CALLERS {
                self.callers.pop_first();
            }
        }
    }
}
