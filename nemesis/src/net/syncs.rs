//! Lets triggers fire on a node's syncs, in their true order among the node's messages.

use std::io;
use std::pin::Pin;
use std::rc::Rc;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{Net, NetEvent};
use crate::points::Moment;
use crate::seccomp::{Listener, Notification};
use crate::{Occasion, SyncGate};

/// How many turns of the event loop a sync waits for the node's earlier messages.
const CATCH_UP_TURNS: u32 = 16;

struct Gate {
    net: Rc<Net>,
    node: usize,
}

impl Net {
    /// The gate for the disk layer of one node.
    pub fn sync_gate(self: &Rc<Self>, node: usize) -> Rc<dyn SyncGate> {
        Rc::new(Gate { net: Rc::clone(self), node })
    }

    /// On loopback, whatever a node has sent is already waiting in our sockets.
    fn has_unread_from(&self, node: usize) -> bool {
        let (links, connections) = (self.links.borrow(), self.connections.borrow());
        links.iter().any(|link| link.is_open_to(node) && link.has_backlog())
            || connections.values().any(|connection| connection.borrow().has_unread_from(node))
    }
}

impl SyncGate for Gate {
    fn answer_unrelated(&self, call: Notification, listener: &Listener) -> io::Result<()> {
        self.net.answer(self.net.owner(self.node), call, listener)
    }

    fn pass<'a>(&'a self, before: bool, file: &'a str) -> Pin<Box<dyn Future<Output = ()> + 'a>> {
        Box::pin(async move {
            let (net, node) = (&self.net, &self.net.ends[self.node]);
            let (points, life) = (&net.points, node.life.get());
            for _ in 0..CATCH_UP_TURNS {
                points.thawed().await;
                if !(before && points.is_armed() && net.has_unread_from(self.node)) {
                    break;
                }
                tokio::task::yield_now().await;
            }
            points.thawed().await;
            if node.life.get() != life {
                return;
            }
            if !before {
                (net.observer)(NetEvent::Sync { node: node.name.clone(), file: file.into() });
            }
            let (occasion, from, to, kind) = (Occasion::Sync, &node.name, file, "sync");
            points.offer(&Moment {
                before,
                occasion,
                from,
                to,
                kind,
                refines: None,
                txn: None,
                site: None,
            });
            points.thawed().await;
        })
    }
}

pub fn is_readable(fd: &impl std::os::fd::AsFd) -> bool {
    poll(&mut [PollFd::new(fd.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
}
