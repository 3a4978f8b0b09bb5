//! Gives a burst of raw bytes a *class*, so that faults can aim at one step of an unknown protocol.
//! A class that holds data would not come again when a schedule is replayed, so in doubt there is
//! none.

mod header;
mod words;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::Label;
use crate::Name;
use header::{Header, Layout};

/// Further classes in one direction of a link are taken for data.
const MAX_CLASSES: usize = 64;
/// A byte with more values than this is a counter, and not a message's type.
const MAX_TYPES: u32 = 16;

/// What the bursts of one link have shown, for each side. Its connections share it.
#[derive(Default)]
pub struct Bursts([RefCell<Seen>; 2]);

#[derive(Default)]
struct Seen {
    classes: HashSet<Name>,
    /// A link may carry several protocols, or fit a wrong layout by chance.
    types: HashMap<Layout, Types>,
}

/// The values of the byte that is taken for a message's type.
#[derive(Default)]
struct Types {
    /// A bit for each.
    values: u128,
    /// The byte has turned out to be part of an id, a counter or a checksum.
    is_data: bool,
}

impl Bursts {
    /// Names a burst by the bytes that it begins with.
    pub fn label(&self, side: usize, bytes: &[u8]) -> Label {
        let seen = &mut *self.0[side].borrow_mut();
        let class = seen
            .class(without_chunk_size(bytes))
            .filter(|class| seen.classes.len() < MAX_CLASSES || seen.classes.contains(class));
        let Some(class) = class else { return Label::burst() };
        let label = Label::burst().refined(&class);
        seen.classes.insert(class);
        label
    }
}

impl Seen {
    fn class(&mut self, bytes: &[u8]) -> Option<Name> {
        let Some(header) = Header::find(bytes) else {
            return words::leading(bytes).or_else(|| words::embedded(bytes));
        };
        // After a type, words in small letters are more likely data than a command.
        let is_command = |class: &Name| !class.contains(char::is_lowercase);
        let (before, payload) = (header.type_before(), header.payload);
        let is_json = payload.starts_with(b"{");
        words::leading(payload)
            .filter(|class| before.is_none() || is_json || is_command(class))
            .or_else(|| {
                let (_, rest) =
                    payload.split_first().filter(|(first, _)| first.is_ascii_control())?;
                words::leading(rest).filter(is_command)
            })
            .or_else(|| {
                let byte = before.or_else(|| header.type_after())?;
                self.types.entry(header.layout).or_default().name(byte)
            })
            .or_else(|| words::embedded(payload))
    }
}

impl Types {
    fn name(&mut self, byte: u8) -> Option<Name> {
        if header::may_be_type(byte) {
            self.values |= 1 << byte;
        }
        self.is_data |= !header::may_be_type(byte) || self.values.count_ones() > MAX_TYPES;
        match byte {
            _ if self.is_data => None,
            b'A'..=b'Z' => Some(smol_str::format_smolstr!("{}", char::from(byte))),
            _ => Some(smol_str::format_smolstr!("{byte:#04x}")),
        }
    }
}

/// A stream over HTTP comes in chunks, each behind a line with its size in hex.
fn without_chunk_size(bytes: &[u8]) -> &[u8] {
    let Ok(httparse::Status::Complete((line @ 3.., size))) = httparse::parse_chunk_size(bytes)
    else {
        return bytes;
    };
    let chunk = usize::try_from(size).ok().and_then(|size| bytes[line..].split_at_checked(size));
    chunk.filter(|(_, rest)| rest.starts_with(b"\r\n")).map_or(bytes, |(chunk, _)| chunk)
}
