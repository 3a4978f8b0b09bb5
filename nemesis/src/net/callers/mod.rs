//! Finds out which node or client has connected to a shared proxy, which all of them reach at one
//! address. A trapped `connect` tells for certain, and `/proc` may. Nothing is ever guessed.

mod lookup;

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::rc::Rc;

use super::link::Link;
use super::{Connection, Net, NetEvent, bypass};
use crate::seccomp::{Answer, Listener, Notification};
use crate::socket_calls::Connect;
use crate::{Pipes, Process};

/// Whose socket it is.
#[derive(Clone, Copy)]
pub enum Owner {
    /// A node or client. `life` is how many times it had gone down when it made the call.
    End { end: usize, life: u32 },
    /// A process that is no part of the system under test.
    Outsider,
}

impl Net {
    /// Says that a process tree is `end`, so that its calls through shared proxies count as that
    /// end's. With `None` they pass unfaulted and unrecorded.
    ///
    /// Call it straight after [`Process::spawn`]: under
    /// [`Launch::trap_connects`](crate::Launch::trap_connects), each `connect` waits for it. A tree
    /// that is under the disk layer too must be served with this end's [`Self::sync_gate`].
    pub fn adopt(self: &Rc<Self>, end: Option<usize>, process: &Process, pipes: &mut Pipes) {
        let owner = end.map_or(Owner::Outsider, |end| self.owner(end));
        let mut adopted = self.adopted.borrow_mut();
        adopted.retain(|(tree, _)| !tree.is_gone());
        adopted.push((process.tree(), owner));
        let Some(listener) = pipes.connects.take() else { return };
        let net = Rc::clone(self);
        tokio::task::spawn_local(async move {
            let serve = async {
                let listener = Listener::new(listener)?;
                while let Some(call) = listener.next().await? {
                    net.answer(owner, call, &listener)?;
                }
                Ok(())
            };
            if let Err(error) = serve.await {
                net.report_failure("follow a caller", &error);
            }
        });
    }

    pub(super) fn owner(&self, end: usize) -> Owner {
        Owner::End { end, life: self.ends[end].life.get() }
    }

    /// Lets a trapped call go on, having noted its source if it is bound for a shared proxy.
    pub(super) fn answer(
        self: &Rc<Self>,
        owner: Owner,
        call: Notification,
        listener: &Listener,
    ) -> io::Result<()> {
        let shared = |port| self.links.borrow().iter().find(|it| it.is_shared_at(port)).cloned();
        let connect = Connect::decode(call, listener);
        let link = connect.as_ref().and_then(Connect::loopback_port).and_then(shared);
        let (Some(connect), Some(link)) = (connect, link) else {
            return listener.answer(call.id, Answer::Proceed).map(drop);
        };
        // A starting node may call its own address before the harness has seen it listen.
        if matches!(owner, Owner::End { end, .. } if end == link.to) && self.is_alive(owner) {
            self.probe(link.to)?;
        }
        if let Some(source) = connect.begin()? {
            link.expect(source, owner);
        }
        // Accept at once, so that the backlog never holds two connections from one source port.
        link.take_backlog(self)
    }

    /// Starts a connection that came to a shared proxy. `owner` is known if its call was trapped.
    pub(super) fn admit(
        self: &Rc<Self>,
        link: &Link,
        (stream, source): (TcpStream, SocketAddr),
        owner: Option<Owner>,
    ) -> io::Result<()> {
        let owner = owner.or_else(|| self.look_up(source.port(), link.port));
        match owner {
            Some(owner) if !self.is_alive(owner) => return Ok(()),
            Some(Owner::End { end, .. }) if end != link.to => {
                return Connection::start(self, [end, link.to], link.index, stream);
            }
            None if !self.reported_unidentified.replace(true) => {
                (self.observer)(NetEvent::Unidentified { to: self.ends[link.to].name.clone() });
            }
            _ => {}
        }
        bypass::start(stream, self.ends[link.to].port(link.index).number)
    }

    fn is_alive(&self, owner: Owner) -> bool {
        match owner {
            Owner::End { end, life } => self.ends[end].life.get() == life,
            Owner::Outsider => true,
        }
    }

    fn look_up(&self, source: u16, target: u16) -> Option<Owner> {
        let socket = lookup::socket_between(source, target)?;
        let holds = |pid| lookup::holds(pid, socket);
        let adopted = self.adopted.borrow();
        adopted.iter().find(|(tree, _)| tree.pids().into_iter().any(holds)).map(|&(_, owner)| owner)
    }
}
