//! Finds the end of a MySQL server's answer. Packets do not say what they are, so this counts them.

use super::fields::Fields;

const MORE_RESULTS: usize = 0x08;
const CURSOR_EXISTS: usize = 0x40;

/// What the server sends next.
#[derive(Clone, Copy, PartialEq)]
pub enum Next {
    /// A challenge, or the end of logging in.
    Authentication,
    /// One packet of any shape.
    Single,
    /// OK, a request for a file, or the number of a result set's columns.
    Result,
    /// So many definitions of columns.
    Columns(usize),
    EndOfColumns,
    Rows,
    /// The id and sizes of a prepared statement.
    Prepared,
    /// So many packets that describe a prepared statement.
    Definitions(usize),
    /// The binary log, for as long as the connection lasts.
    Events,
}

/// What the client has asked for that shapes an answer.
#[derive(Clone, Copy)]
pub struct Options {
    /// The old EOF packets are in use.
    pub has_eof: bool,
    pub wants_cursor: bool,
}

pub enum Step {
    Then(Next),
    Done,
    Failed,
    /// A message of this kind ends, and the answer goes on after it.
    Interim(&'static str),
    WantsFile,
}

impl Next {
    /// Takes the server's next packet. `None` means that it is not valid here.
    pub fn step(self, body: &[u8], is_full_packet: bool, options: Options) -> Option<Step> {
        let Options { has_eof, wants_cursor } = options;
        let end_of_result = |status: usize| match status & MORE_RESULTS {
            0 => Step::Done,
            _ => Step::Then(Self::Result),
        };
        let columns = |count| match count {
            0 if has_eof => Step::Then(Self::EndOfColumns),
            0 => Step::Then(Self::Rows),
            _ => Step::Then(Self::Columns(count)),
        };
        let definitions = |count| match count {
            0 => Step::Done,
            _ => Step::Then(Self::Definitions(count)),
        };
        Some(match (self, body) {
            // MariaDB reports progress as error 65535.
            (_, [0xff, 0xff, 0xff, ..]) => Step::Then(self),
            (_, [0xff, ..]) => Step::Failed,
            (Self::Authentication, [0, ..]) | (Self::Single, _) => Step::Done,
            // The password was in the server's cache, and OK follows unasked.
            (Self::Authentication, [1, 3]) => Step::Then(self),
            (Self::Authentication, _) => Step::Interim("authentication"),
            (Self::Result, [0, ..]) => end_of_result(status_of_ok(body)?),
            (Self::Result, [0xfb, ..]) => Step::WantsFile,
            (Self::Result, _) => {
                let mut fields = Fields(body);
                let count = fields.count()?;
                // One more byte, if agreed on, says whether the definitions are sent.
                match fields.0 {
                    [] | [1] => columns(count),
                    [0] => columns(0),
                    _ => return None,
                }
            }
            (Self::Columns(left), _) => columns(left - 1),
            // A cursor inside a stored routine sets the flag too, and then the rows do follow.
            (Self::EndOfColumns, [0xfe, ..]) => {
                match status_of_eof(body)? & (CURSOR_EXISTS | MORE_RESULTS) {
                    CURSOR_EXISTS if wants_cursor => Step::Done,
                    _ => Step::Then(Self::Rows),
                }
            }
            // A row begins with this byte only if its first value fills the packet.
            (Self::Rows, [0xfe, ..]) if !is_full_packet => {
                end_of_result(if has_eof { status_of_eof(body) } else { status_of_ok(body) }?)
            }
            (Self::Rows, _) => Step::Then(self),
            (Self::Prepared, [0, ..]) => {
                let mut fields = Fields(body).skip(5);
                let counts = [fields.integer(2)?, fields.integer(2)?];
                let are_sent = fields.skip(3).0 != [0];
                let packets = |count| count + usize::from(has_eof && count > 0);
                definitions(if are_sent { counts.map(packets).iter().sum() } else { 0 })
            }
            (Self::Definitions(left), _) => definitions(left - 1),
            (Self::Events, [0xfe, ..]) => Step::Done,
            (Self::Events, _) => Step::Interim("binlog event"),
            (Self::EndOfColumns | Self::Prepared, _) => return None,
        })
    }
}

fn status_of_ok(body: &[u8]) -> Option<usize> {
    let mut fields = Fields(body).skip(1);
    let (_affected_rows, _last_insert_id) = (fields.count()?, fields.count()?);
    fields.integer(2)
}

fn status_of_eof(body: &[u8]) -> Option<usize> {
    Fields(body).skip(3).integer(2)
}
