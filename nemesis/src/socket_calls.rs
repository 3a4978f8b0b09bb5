//! The system calls on sockets that are trapped, so that a proxy can tell who connects to it.
//!
//! To learn a connection's source port, we copy the caller's socket and connect it ourselves.
//! Binding it first would use up the machine's ports, each for a minute of TIME_WAIT. The copy is
//! closed at once, or a socket that the caller closes would stay in its epoll set.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::socket::{self, SockType, SockaddrStorage, sockopt};

use crate::seccomp::{Answer, Calls, Listener, Notification};

pub const CALLS: Calls = Calls {
    trapped: &[libc::SYS_connect],
    // With MSG_FASTOPEN, a send connects too.
    trapped_with_flags: &[
        (libc::SYS_sendto, 3, libc::MSG_FASTOPEN),
        (libc::SYS_sendmsg, 2, libc::MSG_FASTOPEN),
        (libc::SYS_sendmmsg, 3, libc::MSG_FASTOPEN),
    ],
    trapped_with_values: &[],
    refused: &[],
    traps_foreign: false,
};

/// A `connect`, or a send with `MSG_FASTOPEN`. Its thread waits until it is answered.
pub struct Connect<'a> {
    call: Notification,
    listener: &'a Listener,
    target: SocketAddr,
}

impl<'a> Connect<'a> {
    /// `None` unless the call connects to an IPv4 or IPv6 address.
    pub fn decode(call: Notification, listener: &'a Listener) -> Option<Self> {
        Some(Self { call, listener, target: target(&call)? })
    }

    /// The port that it calls, if a listener on 127.0.0.1 would get the call.
    pub fn loopback_port(&self) -> Option<u16> {
        let hosts = [Ipv4Addr::LOCALHOST, Ipv4Addr::UNSPECIFIED].map(IpAddr::V4);
        hosts.contains(&self.target.ip().to_canonical()).then_some(self.target.port())
    }

    /// Answers the call as the kernel would, and gives the source of the connection if it can.
    pub fn begin(self) -> io::Result<Option<SocketAddr>> {
        let (answer, source) = self.try_begin().unwrap_or((Answer::Proceed, None));
        self.listener.answer(self.call.id, answer)?;
        Ok(source)
    }

    fn try_begin(&self) -> Option<(Answer, Option<SocketAddr>)> {
        // A negative descriptor is left for the kernel to refuse.
        let (fd, target) = (i32::try_from(self.call.arguments[0] as u32).ok()?, self.target);
        let socket = TcpStream::from(self.call.caller.copy_descriptor(fd).ok()?);
        let is_stream = socket::getsockopt(&socket, sockopt::SockType) == Ok(SockType::Stream);
        // Only while the call waits is it certain that the thread's id has not been reused.
        if !is_stream || !self.listener.is_waiting(self.call.id) {
            return None;
        }
        let answer = if self.call.number == libc::SYS_connect {
            connect(&socket, target).ok()?
        } else {
            // The caller must send its data itself, so only bind a port. That fails if it has one.
            let any_port = SockaddrStorage::from(SocketAddr::new(target.ip(), 0));
            let _ = socket::bind(socket.as_raw_fd(), &any_port);
            Answer::Proceed
        };
        let failed = matches!(answer, Answer::Fail(errno) if errno != libc::EINPROGRESS);
        let source = socket.local_addr().ok().filter(|_| !failed).map(|source| {
            let host = Some(source.ip().to_canonical()).filter(|host| !host.is_unspecified());
            SocketAddr::new(host.unwrap_or(Ipv4Addr::LOCALHOST.into()), source.port())
        });
        Some((answer, source))
    }
}

/// Starts to connect without blocking, and returns the answer that the caller should get.
fn connect(socket: &TcpStream, target: SocketAddr) -> nix::Result<Answer> {
    let flags = OFlag::from_bits_retain(fcntl(socket, FcntlArg::F_GETFL)?);
    fcntl(socket, FcntlArg::F_SETFL(flags | OFlag::O_NONBLOCK))?;
    let outcome = socket::connect(socket.as_raw_fd(), &SockaddrStorage::from(target));
    fcntl(socket, FcntlArg::F_SETFL(flags))?;
    Ok(match outcome {
        Ok(()) => Answer::Done,
        // A blocking call joins the attempt that is under way, and reports its outcome.
        Err(Errno::EINPROGRESS | Errno::EALREADY) if !flags.contains(OFlag::O_NONBLOCK) => {
            Answer::Proceed
        }
        Err(errno) => Answer::Fail(errno as i32),
    })
}

/// The address in the call's arguments, if it is one of IPv4 or IPv6.
fn target(call: &Notification) -> Option<SocketAddr> {
    let (caller, [_, second, third, _, fifth, sixth]) = (call.caller, call.arguments);
    let (address, length) = match call.number {
        libc::SYS_connect => (second, third),
        libc::SYS_sendto => (fifth, sixth),
        // A message header begins with the address and its length.
        libc::SYS_sendmsg | libc::SYS_sendmmsg => {
            (caller.read_word(second).ok()?, caller.read_word(second.checked_add(8)?).ok()?)
        }
        _ => return None,
    };
    let bytes =
        caller.read(address, size_of::<libc::sockaddr_in6>().min(length as u32 as _)).ok()?;
    let (&[family @ .., high, low], rest) = bytes.split_first_chunk::<4>()?;
    let host: IpAddr = match i32::from(u16::from_ne_bytes(family)) {
        libc::AF_INET if bytes.len() >= size_of::<libc::sockaddr_in>() => {
            Ipv4Addr::from(*rest.first_chunk::<4>()?).into()
        }
        libc::AF_INET6 => Ipv6Addr::from(*rest.get(4..)?.first_chunk::<16>()?).into(),
        _ => return None,
    };
    Some(SocketAddr::new(host, u16::from_be_bytes([high, low])))
}
