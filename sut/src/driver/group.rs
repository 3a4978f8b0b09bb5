//! How the driver reaches a replicated coordinator: it tries the members in turn until one leads.
//! A transfer may go to several, since the group runs each transaction number only once.

use std::thread;
use std::time::Instant;

use super::{Driver, Failure};
use crate::client::{Reply, Request};

/// How often one request goes round the group. The pauses between passes add up to the timeout.
const MAX_PASSES: u32 = 20;

impl Driver {
    /// Starts with the member that last answered. `NotSent` means that none got the request.
    pub(super) fn call_group(&mut self, request: &Request) -> Result<Reply, Failure> {
        let deadline = Instant::now() + self.timeout;
        let mut unsent = Failure::NotSent("`open` named no coordinator".into());
        let mut unknown = None;
        for _ in 0..MAX_PASSES {
            for _ in 0..self.coordinators.len() {
                let left = deadline.saturating_duration_since(Instant::now());
                if left.is_zero() {
                    break;
                }
                let member = self.coordinators[0].clone();
                match self.call_within(&member, request, left) {
                    Err(failure @ Failure::NotSent(_)) => unsent = failure,
                    Err(Failure::NoReply(error)) | Ok(Reply::Unknown { error, .. }) => {
                        unknown = Some(format!("{member}: {error}"));
                    }
                    Ok(reply) => return Ok(reply),
                }
                self.coordinators.rotate_left(1);
                // Two members must not run one read: either could release the other's locks.
                if let (Request::Read { .. }, Some(error)) = (request, &unknown) {
                    return Err(Failure::NoReply(error.clone()));
                }
            }
            if unknown.is_none() || Instant::now() >= deadline {
                break;
            }
            thread::sleep(self.timeout / MAX_PASSES);
        }
        Err(unknown.map_or(unsent, Failure::NoReply))
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::time::Duration;

    use super::super::Session;
    use super::*;
    use crate::json::line;

    /// Calls a group whose members each answer with their reply, if any, and then hang up.
    fn call(
        request: &Request,
        replies: &[Option<Reply>],
        timeout: Duration,
    ) -> Result<Reply, Failure> {
        let mut driver = Driver { timeout, ..Driver::default() };
        for (rank, reply) in replies.iter().cloned().enumerate() {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let name = format!("c{rank}");
            driver
                .sessions
                .insert(name.as_str().into(), Session::new(listener.local_addr().unwrap()));
            driver.coordinators.push(name.into());
            thread::spawn(move || {
                for stream in listener.incoming().take(MAX_PASSES as usize) {
                    let mut stream = stream.unwrap();
                    BufReader::new(&stream).read_line(&mut String::new()).unwrap();
                    reply.iter().for_each(|reply| drop(stream.write_all(&line(reply))));
                }
            });
        }
        // Without a session, nothing is ever sent to this one.
        driver.coordinators.push("absent".into());
        driver.call_group(request)
    }

    const TRANSFER: Request = Request::Transfer { txn: 1, legs: Vec::new() };
    const LONG: Duration = Duration::from_secs(20);

    #[test]
    fn transfer_moves_past_a_dead_leader_and_a_follower() {
        let committed = Reply::Committed { txn: 1 };
        let replies = [None, Some(Reply::unknown(1, "not the leader")), Some(committed.clone())];
        assert_eq!(call(&TRANSFER, &replies, LONG).unwrap(), committed);
    }

    #[test]
    fn transfer_fails_only_if_no_member_got_it() {
        assert!(matches!(call(&TRANSFER, &[], LONG), Err(Failure::NotSent(_))));
        let result = call(&TRANSFER, &[None], Duration::from_millis(500));
        assert!(matches!(result, Err(Failure::NoReply(_))));
    }

    #[test]
    fn read_is_not_repeated_at_another_member() {
        let read = Request::Read { txn: 1, nodes: [].into() };
        let replies = [None, Some(Reply::Balances { txn: 1, accounts: Vec::new() })];
        assert!(matches!(call(&read, &replies, LONG), Err(Failure::NoReply(_))));
    }
}
