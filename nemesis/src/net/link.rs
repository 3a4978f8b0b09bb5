//! The listening side of one link's proxy. It really closes while its node is down, so that
//! callers are refused just as the node's own port would refuse them.

use std::cell::RefCell;
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn};
use tokio::io::unix::AsyncFd;
use tokio::net::TcpSocket;
use tokio::task::AbortHandle;

use super::syncs::is_readable;
use super::{Connection, Net};
use crate::readable::readable;

const BACKLOG: u32 = 1024;

pub struct Link {
    pub from: usize,
    pub to: usize,
    port: u16,
    open: RefCell<Option<(AsyncFd<TcpListener>, AbortHandle)>>,
}

impl Link {
    pub fn new(from: usize, to: usize, port: u16) -> Self {
        Self { from, to, port, open: RefCell::new(None) }
    }

    pub fn open(self: &Rc<Self>, net: &Rc<Net>) -> io::Result<()> {
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket.set_nodelay(true)?;
        socket.bind((Ipv4Addr::LOCALHOST, self.port).into())?;
        let listener = socket.listen(BACKLOG)?.into_std()?;
        let listener = readable(listener)?;
        let (link, net) = (Rc::clone(self), Rc::clone(net));
        let task = tokio::task::spawn_local(async move {
            if let Err(error) = std::future::poll_fn(|cx| link.serve(cx, &net)).await {
                net.trouble("accept a connection", &error);
            }
        });
        self.open.replace(Some((listener, task.abort_handle())));
        Ok(())
    }

    pub fn close(&self) {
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

    fn serve(&self, cx: &mut Context, net: &Rc<Net>) -> Poll<io::Result<()>> {
        let Some((listener, _)) = &*self.open.borrow() else { return Poll::Ready(Ok(())) };
        loop {
            match ready!(listener.poll_read_ready(cx))?.try_io(|fd| fd.get_ref().accept()) {
                Ok(Ok((stream, _))) => Connection::start(net, [self.from, self.to], stream)?,
                Ok(Err(error)) if error.kind() != io::ErrorKind::ConnectionAborted => {
                    return Poll::Ready(Err(error));
                }
                _ => {}
            }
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
