//! One TCP connection that carries lines and never blocks.
//! Both buffers are bounded; a connection that overruns one is given up as broken.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddrV4, TcpStream};
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn};

/// Bytes that may wait for a slow peer before a further line is refused.
const MAX_UNSENT_BYTES: usize = 1 << 20;
const MAX_LINE_BYTES: usize = 16 << 20;

pub(super) struct Connection {
    stream: TcpStream,
    /// The start of a line whose end has not arrived.
    partial: Vec<u8>,
    unsent: Vec<u8>,
    broken: bool,
}

impl Connection {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, partial: Vec::new(), unsent: Vec::new(), broken: false })
    }

    /// Starts to connect. A refusal may show only later, as a broken connection.
    pub fn dial(addr: SocketAddrV4) -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let fd = socket::socket(AddressFamily::Inet, SockType::Stream, flags, None)?;
        match socket::connect(fd.as_raw_fd(), &SockaddrIn::from(addr)) {
            Ok(()) | Err(Errno::EINPROGRESS) => Self::new(fd.into()),
            Err(errno) => Err(errno.into()),
        }
    }

    pub fn is_broken(&self) -> bool {
        self.broken
    }

    pub fn interest(&self) -> PollFd<'_> {
        let mut flags = PollFlags::POLLIN;
        flags.set(PollFlags::POLLOUT, !self.unsent.is_empty());
        PollFd::new(self.stream.as_fd(), flags)
    }

    /// Reads once and hands over each line completed. A line cut off by a close is never seen.
    pub fn receive(&mut self, scratch: &mut [u8], mut deliver: impl FnMut(Vec<u8>)) {
        match self.stream.read(scratch) {
            Ok(0) => self.broken = true,
            Ok(count) => {
                for piece in scratch[..count].split_inclusive(|&byte| byte == b'\n') {
                    self.partial.extend_from_slice(piece);
                    if piece.ends_with(b"\n") {
                        deliver(std::mem::take(&mut self.partial));
                    }
                }
                self.broken |= self.partial.len() > MAX_LINE_BYTES;
            }
            Err(error) => self.broken |= !is_transient(&error),
        }
    }

    pub fn queue(&mut self, line: &[u8]) {
        self.broken |= self.unsent.len() > MAX_UNSENT_BYTES;
        if !self.broken {
            self.unsent.extend_from_slice(line);
        }
    }

    /// Sends as much of the queue as the kernel will take in one write.
    pub fn flush(&mut self) {
        if self.broken || self.unsent.is_empty() {
            return;
        }
        match self.stream.write(&self.unsent) {
            Ok(count) => drop(self.unsent.drain(..count)),
            Err(error) => self.broken |= !is_transient(&error),
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
