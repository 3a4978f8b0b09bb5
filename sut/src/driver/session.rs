//! A driver's connection to one node, kept between requests and dialled again on demand.
//! It tells a request that never left, and so failed, from one whose reply was lost.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::client::{Reply, Request};
use crate::json::line;

#[derive(Debug)]
pub(super) enum Failure {
    NotSent(String),
    NoReply(String),
}

pub(super) struct Session {
    addr: SocketAddr,
    kept: Option<BufReader<TcpStream>>,
}

impl Session {
    pub fn new(addr: SocketAddr) -> Self {
        Self { addr, kept: None }
    }

    pub fn call(&mut self, request: &Request, timeout: Duration) -> Result<Reply, Failure> {
        let deadline = Instant::now() + timeout;
        let mut connection = self
            .send(request, timeout)
            .map_err(|error| Failure::NotSent(format!("not sent: {error}")))?;
        let reply = receive(&mut connection, request, deadline)
            .map_err(|error| Failure::NoReply(format!("no reply: {error}")))?;
        self.kept = Some(connection);
        Ok(reply)
    }

    /// On an error the newline has not left, and a node never acts on a line without one.
    fn send(&mut self, request: &Request, timeout: Duration) -> io::Result<BufReader<TcpStream>> {
        let mut connection = match self.kept.take().filter(is_quiet) {
            Some(connection) => connection,
            None => {
                let stream = TcpStream::connect_timeout(&self.addr, timeout)?;
                stream.set_nodelay(true)?;
                stream.set_write_timeout(Some(timeout))?;
                BufReader::new(stream)
            }
        };
        connection.get_mut().write_all(&line(request))?;
        Ok(connection)
    }
}

/// Between requests, a connection with anything to read is closed or holds a repeated reply.
fn is_quiet(connection: &BufReader<TcpStream>) -> bool {
    let socket = PollFd::new(connection.get_ref().as_fd(), PollFlags::POLLIN);
    poll(&mut [socket], PollTimeout::ZERO) == Ok(0)
}

/// Reads up to the reply to `request`, past any repeated replies to earlier ones.
fn receive(
    connection: &mut BufReader<TcpStream>,
    request: &Request,
    deadline: Instant,
) -> io::Result<Reply> {
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return Err(ErrorKind::TimedOut.into());
        }
        connection.get_ref().set_read_timeout(Some(left))?;
        let mut text = Vec::new();
        match connection.read_until(b'\n', &mut text) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(ErrorKind::TimedOut.into());
            }
            result => result?,
        };
        if !text.ends_with(b"\n") {
            return Err(io::Error::other("the connection closed"));
        }
        let reply: Reply = serde_json::from_slice(&text)?;
        if reply.txn() == request.txn() {
            return Ok(reply);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Shutdown, TcpListener};
    use std::thread;

    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(5);

    fn node() -> (TcpListener, Session) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let session = Session::new(listener.local_addr().unwrap());
        (listener, session)
    }

    fn transfer(txn: u64) -> Request {
        Request::Transfer { txn, legs: Vec::new() }
    }

    /// Takes one request on a new connection and reports `txns` committed.
    fn serve(listener: &TcpListener, txns: &[u64]) -> TcpStream {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).read_line(&mut String::new()).unwrap();
        for &txn in txns {
            stream.write_all(&line(&Reply::Committed { txn })).unwrap();
        }
        stream
    }

    #[test]
    fn silence_after_sending_leaves_the_outcome_unknown() {
        let (_listener, mut session) = node();
        let result = session.call(&transfer(1), Duration::from_millis(20));
        assert!(matches!(result, Err(Failure::NoReply(_))));
    }

    #[test]
    fn reply_to_an_earlier_request_is_skipped() {
        let (listener, mut session) = node();
        let server = thread::spawn(move || serve(&listener, &[1, 2]));
        assert_eq!(session.call(&transfer(2), TIMEOUT).unwrap(), Reply::Committed { txn: 2 });
        server.join().unwrap();
    }

    #[test]
    fn kept_connection_that_died_is_replaced_before_sending() {
        let (listener, mut session) = node();
        for txn in [1, 2] {
            thread::scope(|scope| {
                let server = scope.spawn(|| serve(&listener, &[txn]));
                assert_eq!(
                    session.call(&transfer(txn), TIMEOUT).unwrap(),
                    Reply::Committed { txn }
                );
                server.join().unwrap().shutdown(Shutdown::Both).unwrap();
            });
        }
    }
}
