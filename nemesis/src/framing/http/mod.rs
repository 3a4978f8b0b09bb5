//! HTTP/1.0 and 1.1. A message is a request or a reply, with its body. A connection that turns to
//! another protocol is raw from there on.

mod body;
pub(super) mod route;

use std::collections::VecDeque;
use std::rc::Rc;

use httparse::{EMPTY_HEADER, Header, ParserConfig, Status};
use memchr::memmem;

use super::packet::INSPECTED_BYTES;
use super::{Cut, Decoder, Label, MAX_PIPELINED, Wire, json};
use body::Body;
pub use route::kind_of_first_line;

const LONGEST_HEAD: usize = 64 * 1024;
const MAX_HEADERS: usize = 256;
const METHODS: [&[u8]; 7] =
    [b"GET ", b"PUT ", b"POST ", b"PATCH ", b"DELETE ", b"HEAD ", b"OPTIONS "];

pub struct Http {
    wire: Rc<Wire>,
    sides: [Side; 2],
    unanswered: VecDeque<Request>,
    has_left_http: bool,
    /// The client has announced a body with `Expect`, and sent none of it yet.
    withholds_body: bool,
}

#[derive(Default)]
struct Side {
    /// How much of an unfinished head is known to hold no blank line.
    searched: usize,
    /// The message whose body is under way.
    open: Option<(Label, Body)>,
    /// The start of that body, if a field of it may name the message or tell of an error.
    content: Vec<u8>,
}

struct Request {
    label: Label,
    is_head: bool,
    is_connect: bool,
}

impl Decoder for Http {
    fn cut(&mut self, side: usize, bytes: &[u8]) -> Cut {
        if side == 0 && self.withholds_body {
            // A client that has been refused may send the body all the same, or its next request.
            let is_refused = self.unanswered.is_empty();
            if is_refused && METHODS.iter().any(|method| bytes.starts_with(method)) {
                self.sides[0].open = None;
            } else if is_refused && METHODS.iter().any(|method| method.starts_with(bytes)) {
                return Cut::Incomplete;
            }
            self.withholds_body = false;
        }
        let cut = match self.sides[side].open.take() {
            Some((label, body)) => self.body(side, label, body, bytes),
            None => self.head(side, bytes),
        };
        cut.unwrap_or_else(|cut| cut)
    }
}

impl Http {
    pub fn new(wire: Rc<Wire>) -> Self {
        let (sides, unanswered) = Default::default();
        Self { wire, sides, unanswered, has_left_http: false, withholds_body: false }
    }

    fn head(&mut self, side: usize, bytes: &[u8]) -> Result<Cut, Cut> {
        if self.has_left_http || self.unanswered.len() > MAX_PIPELINED {
            return Err(Cut::LOST);
        }
        if let blanks @ 1.. = bytes.iter().take_while(|byte| b"\r\n".contains(byte)).count() {
            return Ok(Cut::Filler(blanks));
        }
        let bytes = &bytes[..bytes.len().min(LONGEST_HEAD)];
        // `httparse` starts over each time, so parse only at a blank line or when the bytes have
        // doubled. That keeps the cost linear, and still notices another protocol soon.
        let searched = std::mem::replace(&mut self.sides[side].searched, bytes.len());
        let fresh = &bytes[searched.saturating_sub(2)..];
        if searched.checked_ilog2() == bytes.len().checked_ilog2()
            && [&b"\n\r\n"[..], b"\n\n"].iter().all(|end| memmem::find(fresh, end).is_none())
        {
            return Err(Cut::Incomplete);
        }
        let cut = if side == 0 { self.request(bytes) } else { self.reply(bytes) }?;
        self.sides[side].searched = 0;
        Ok(cut)
    }

    fn request(&mut self, bytes: &[u8]) -> Result<Cut, Cut> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut head = httparse::Request::new(&mut headers);
        let length = head_length(head.parse(bytes), bytes)?;
        let (method, target) = head.method.zip(head.path).ok_or(Cut::LOST)?;
        let body = Body::announced(head.headers, Body::Done).ok_or(Cut::LOST)?;
        let label = route::label(method, target, head.headers, self.wire.txn.as_deref());
        let (is_head, is_connect) = (method == "HEAD", method == "CONNECT");
        self.unanswered.push_back(Request { label: label.clone(), is_head, is_connect });
        if body == Body::Done {
            return Ok(Cut::Message(length, label));
        }
        self.withholds_body = header(head.headers, "expect").is_some();
        let cut = match self.withholds_body {
            true => Cut::UrgentPart(length, label.answer("headers")),
            false => Cut::Part(length),
        };
        self.sides[0].open = Some((label, body));
        Ok(cut)
    }

    fn reply(&mut self, bytes: &[u8]) -> Result<Cut, Cut> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut head = httparse::Response::new(&mut headers);
        let parsed = ParserConfig::default()
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .parse_response(&mut head, bytes);
        let length = head_length(parsed, bytes)?;
        let status = head.code.ok_or(Cut::LOST)?;
        if matches!(status, 100 | 102..200) {
            return Ok(Cut::Filler(length));
        }
        let unasked = || Request { label: Label::plain(1), is_head: false, is_connect: false };
        let request = self.unanswered.pop_front().unwrap_or_else(unasked);
        let label = Label { is_error: status >= 400, ..request.label.answer(status) };
        self.has_left_http = status == 101 || (request.is_connect && status / 100 == 2);
        let body = match self.has_left_http || request.is_head || matches!(status, 204 | 304) {
            true => Body::Done,
            false => Body::announced(head.headers, Body::UntilClose).ok_or(Cut::LOST)?,
        };
        self.sides[1].open = (body != Body::Done).then(|| (label.clone(), body));
        Ok(match body {
            Body::Done => Cut::Message(length, label),
            Body::Counted(_) => Cut::Part(length),
            _ => Cut::StreamStart(length, label),
        })
    }

    fn body(
        &mut self,
        side: usize,
        label: Label,
        mut body: Body,
        bytes: &[u8],
    ) -> Result<Cut, Cut> {
        let advanced = body.advance(bytes);
        let state = &mut self.sides[side];
        let is_read = match side {
            0 => self.wire.kind.is_some() || self.wire.txn.is_some(),
            _ => !label.is_error,
        };
        let room = INSPECTED_BYTES - state.content.len();
        if let (Ok((length, true)), true) = (&advanced, is_read) {
            state.content.extend(&bytes[..room.min(*length)]);
        }
        if body != Body::Done {
            // Nothing but the close ends such a reply, so any piece may be its last.
            let may_end =
                body == Body::UntilClose && room > 0 && bytes.trim_ascii_end().ends_with(b"}");
            let so_far = may_end.then(|| json::judge(&self.wire, label.clone(), &state.content));
            state.open = Some((label, body));
            let length = advanced?.0;
            return Ok(so_far.map_or(Cut::Part(length), |label| Cut::StreamStart(length, label)));
        }
        let read = if side == 0 { json::refine } else { json::judge };
        let label = read(&self.wire, label, &std::mem::take(&mut state.content));
        if let (0, Some(request)) = (side, self.unanswered.back_mut()) {
            request.label = label.clone();
        }
        Ok(Cut::Message(advanced?.0, label))
    }
}

fn head_length(parsed: httparse::Result<usize>, bytes: &[u8]) -> Result<usize, Cut> {
    match parsed {
        Ok(Status::Complete(length)) => Ok(length),
        Ok(Status::Partial) if bytes.len() < LONGEST_HEAD => Err(Cut::Incomplete),
        _ => Err(Cut::LOST),
    }
}

/// The value of the last header of this name.
fn header<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers.iter().rfind(|header| header.name.eq_ignore_ascii_case(name)).map(|header| header.value)
}
