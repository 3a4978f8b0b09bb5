//! The `mongodb` framing. A request is named by its command, and a reply by how that went.

mod bson;
mod show;

use std::collections::VecDeque;
use std::io::Read;
use std::rc::Rc;

use flate2::read::ZlibDecoder;

use super::packet::{Packet, Protocol, front};
use super::{Cut, LONGEST_MESSAGE, Label, Unframed, Wire, ids};
use bson::{Document, Field, Value, take_name, take_sized, take_u32};

const OP_REPLY: u32 = 1;
const OP_QUERY: u32 = 2004;
const OP_COMPRESSED: u32 = 2012;
const OP_MSG: u32 = 2013;

/// Flags of `OP_MSG`.
const CHECKSUM_PRESENT: u32 = 1;
const MORE_TO_COME: u32 = 2;

const HEADER_BYTES: usize = 16;
/// A server takes at most 48 MB in one message, so a greater length is not this protocol.
const MAX_LENGTH: usize = 64 << 20;
/// How many of the latest requests are remembered. Drivers have one at a time under way.
const MAX_REQUESTS: usize = 64;
/// How many fields of a command or reply are read.
const MAX_FIELDS: usize = 256;
/// A longer first field is not the name of a command.
const LONGEST_COMMAND: usize = 64;

pub struct Mongodb {
    wire: Rc<Wire>,
    /// By their ids. They stay when answered, since a duplicated request is answered twice.
    requests: VecDeque<(u32, Label)>,
    /// The id of a reply that promised another, and its request. The next reply answers that id.
    streaming: Option<(u32, Label)>,
}

/// A message's command or reply, with its sequences of documents as further fields.
#[derive(Default)]
struct Contents<'a> {
    fields: Vec<Field<'a>>,
    has_more_to_come: bool,
}

impl Protocol for Mongodb {
    fn packet(&mut self, side: usize, bytes: &[u8]) -> Result<Packet, Cut> {
        let mut header = bytes;
        let [Some(length), Some(id), Some(answers), Some(opcode)] =
            [(); 4].map(|()| take_u32(&mut header))
        else {
            return Err(Cut::Incomplete);
        };
        let length = length as usize;
        let is_known = [OP_MSG, OP_COMPRESSED, [OP_QUERY, OP_REPLY][side]].contains(&opcode);
        if !is_known || !(HEADER_BYTES..=MAX_LENGTH).contains(&length) {
            return Err(Cut::LOST);
        }
        // All of it is read if it can be, since a reply's `ok` follows its documents.
        let is_whole = length <= LONGEST_MESSAGE;
        let message = if is_whole { bytes.get(..length) } else { front(bytes, length) };
        let body = &message.ok_or(Cut::Incomplete)?[HEADER_BYTES..];

        let original;
        let contents = if opcode == OP_COMPRESSED {
            original = decompress(body)?;
            original.as_ref().and_then(|(opcode, body)| Contents::of(*opcode, body))
        } else {
            Contents::of(opcode, body)
        };
        let contents = contents.unwrap_or_default();
        let mut label = match side {
            0 => self.request(id, &contents),
            _ => self.reply(id, answers, &contents),
        };
        label.text = (!contents.fields.is_empty()).then(|| show::show(&contents.fields, side == 0));
        Ok(Packet { left: length, ends: Some(label) })
    }
}

impl Mongodb {
    pub fn new(wire: Rc<Wire>) -> Self {
        Self { wire, requests: VecDeque::new(), streaming: None }
    }

    fn request(&mut self, id: u32, contents: &Contents) -> Label {
        let mut label = Label { txn: self.txn(contents), ..Label::plain(0) };
        if let Some(command) = contents.command() {
            label.kind = command.into();
        }
        self.requests.truncate(MAX_REQUESTS - 1);
        self.requests.push_front((id, label.clone()));
        label
    }

    fn reply(&mut self, id: u32, answers: u32, contents: &Contents) -> Label {
        let mut known = self.streaming.iter().chain(&self.requests);
        let request = known.find(|(id, _)| *id == answers).map(|(_, request)| request.clone());
        self.streaming = request.clone().filter(|_| contents.has_more_to_come).map(|it| (id, it));
        let label = Label::outcome(request, contents.has_failed());
        Label { txn: label.txn.or_else(|| self.txn(contents)), ..label }
    }

    fn txn(&self, contents: &Contents) -> Option<u64> {
        let mut path = self.wire.txn.as_deref()?.split('.');
        let outermost = contents.get(path.next()?)?;
        match path.try_fold(outermost, Value::get)? {
            Value::Integer(number) => number.try_into().ok(),
            Value::String(id) => ids::likely_number_in(id),
            _ => None,
        }
    }
}

impl<'a> Contents<'a> {
    /// Reads what follows the header.
    fn of(opcode: u32, mut body: &'a [u8]) -> Option<Self> {
        let flags = take_u32(&mut body)?;
        let document = match opcode {
            OP_MSG => return Self::of_sections(flags, body),
            OP_QUERY => {
                // The collection, and how many documents to skip and to return.
                take_name(&mut body)?;
                let query = Document::take(&mut body.get(8..)?)?;
                match bson::find(query, "$query") {
                    Some(Value::Document(wrapped)) => wrapped,
                    _ => query,
                }
            }
            // The cursor, its position, and how many documents there are.
            OP_REPLY => Document::take(&mut body.get(16..)?)?,
            _ => return None,
        };
        Some(Self { fields: document.take(MAX_FIELDS).collect(), has_more_to_come: false })
    }

    /// Reads the sections of an `OP_MSG`, as far as they are at hand.
    fn of_sections(flags: u32, mut body: &'a [u8]) -> Option<Self> {
        if flags & CHECKSUM_PRESENT != 0 {
            body = body.split_last_chunk::<4>()?.0;
        }
        let (mut command, mut sequences) = (None, Vec::new());
        while let Some(kind) = body.split_off_first().filter(|_| sequences.len() < MAX_FIELDS) {
            match kind {
                0 => command = Some(Document::take(&mut body)?),
                1 => {
                    let Some(mut sequence) = take_sized(&mut body) else { break };
                    sequences.push((take_name(&mut sequence)?, Value::Sequence(sequence)));
                }
                _ => break,
            }
        }
        let fields = command?.take(MAX_FIELDS).chain(sequences).collect();
        Some(Self { fields, has_more_to_come: flags & MORE_TO_COME != 0 })
    }

    fn get(&self, name: &str) -> Option<Value<'a>> {
        bson::find(self.fields.iter().copied(), name)
    }

    fn command(&self) -> Option<&str> {
        let name = self.fields.first()?.0;
        let is_word = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        str::from_utf8(name).ok().filter(|_| is_word && (1..=LONGEST_COMMAND).contains(&name.len()))
    }

    /// A reply too long to read counts as a success, since an error is short.
    fn has_failed(&self) -> bool {
        self.get("ok").is_some_and(|ok| !ok.is_true())
            || self.get("writeErrors").is_some_and(|errors| errors.items().next().is_some())
            || self.get("nErrors").is_some_and(Value::is_true)
            || ["writeConcernError", "$err"].iter().any(|name| self.get(name).is_some())
    }
}

/// The opcode and body of the message inside an `OP_COMPRESSED`, unless it is damaged or too long.
fn decompress(mut body: &[u8]) -> Result<Option<(u32, Vec<u8>)>, Cut> {
    let (Some(opcode), Some(length), Some(compressor)) =
        (take_u32(&mut body), take_u32(&mut body), body.split_off_first())
    else {
        return Err(Cut::LOST);
    };
    let length = length as usize;
    let original = match compressor {
        // zstd, which is used only if a client asks for it.
        3.. => return Err(Cut::Lost(Unframed::Compressed)),
        _ if length > LONGEST_MESSAGE => None,
        0 => Some(body.to_vec()),
        1 if snap::raw::decompress_len(body) != Ok(length) => None,
        1 => snap::raw::Decoder::new().decompress_vec(body).ok(),
        2 => {
            let mut original = Vec::new();
            let read = ZlibDecoder::new(body).take(length as u64).read_to_end(&mut original);
            read.ok().map(|_| original)
        }
    };
    Ok(original.map(|original| (opcode, original)))
}
