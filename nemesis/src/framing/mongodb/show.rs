//! Shows a command or a reply much like JSON. The text is short, so what tells transactions apart
//! or explains a failure comes first, and what every message repeats is left out.

use super::bson::{Field, Value, find};
use crate::framing::text::{LONGEST_TEXT, MAX_DEPTH, Text};

/// The fields that name a transaction.
const TRANSACTION: [&str; 2] = ["lsid", "txnNumber"];
/// These follow them, in this order.
const IMPORTANT: [&str; 14] = [
    "codeName",
    "errmsg",
    "errorLabels",
    "writeErrors",
    "writeConcernError",
    "readConcern",
    "writeConcern",
    "documents",
    "updates",
    "deletes",
    "query",
    "update",
    "filter",
    "cursor",
];
/// Left out of the top of a message, as is any field that begins with `$`.
const HIDDEN: [&str; 14] = [
    // Gossip and metadata.
    "client",
    "clientOperationKey",
    "databaseVersion",
    "electionId",
    "lastCommittedOpTime",
    "lastWrite",
    "mayBypassWriteBlocking",
    "opTime",
    "operationTime",
    "shardVersion",
    "topologyVersion",
    // Secrets.
    "payload",
    "pwd",
    "speculativeAuthenticate",
];
/// No text has room for more fields of one document.
const MAX_FIELDS: usize = LONGEST_TEXT / 4;

#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    /// A list shows only the transactions of its items, if they have any.
    is_brief: bool,
}

/// The first field of a command is its name, and stays first.
pub fn show(fields: &[Field], is_command: bool) -> String {
    let is_hidden = |name: &[u8]| name.starts_with(b"$") || position(&HIDDEN, name).is_some();
    let mut fields: Vec<_> = fields.iter().copied().filter(|field| !is_hidden(field.0)).collect();
    let fixed = usize::from(is_command).min(fields.len());
    fields[fixed..].sort_by_key(rank);
    let attempt = |is_brief| {
        let mut text = Text::new(LONGEST_TEXT);
        show_fields(&mut text, fields.iter().copied(), Place { depth: 0, is_brief });
        text
    };
    // One long entry of the oplog must not crowd out the transactions of the others.
    Some(attempt(false)).filter(|text| !text.is_full()).unwrap_or_else(|| attempt(true)).finish()
}

fn position(names: &[&str], name: &[u8]) -> Option<usize> {
    names.iter().position(|listed| listed.as_bytes() == name)
}

fn rank((name, _): &Field) -> [usize; 2] {
    [&TRANSACTION[..], &IMPORTANT].map(|names| position(names, name).unwrap_or(usize::MAX))
}

fn show_fields<'a>(text: &mut Text, fields: impl IntoIterator<Item = Field<'a>>, place: Place) {
    text.push_list(['{', '}'], fields, |text, (name, value)| {
        text.push_string(name);
        text.push(':');
        match value {
            // `uid` is a long hash of the user's name.
            Value::Document(session) if name == b"lsid" && place.depth < MAX_DEPTH => {
                show_fields(
                    text,
                    session.filter(|field| field.0 != b"uid").collect::<Vec<_>>(),
                    place.inner(),
                );
            }
            _ => show_value(text, value, place),
        }
    });
}

fn show_value(text: &mut Text, value: Value, place: Place) {
    match value {
        Value::Null => text.push("null"),
        Value::Boolean(value) => text.push(value),
        Value::Integer(value) => text.push(value),
        Value::Double(value) => text.push(value),
        Value::Timestamp { seconds, increment } => {
            text.push(format_args!(r#"{{"t":{seconds},"i":{increment}}}"#));
        }
        Value::String(bytes) => text.push_string(bytes),
        Value::Bytes(bytes) => text.push_hex(bytes),
        _ if place.depth >= MAX_DEPTH => text.push('…'),
        Value::Document(document) => {
            let mut fields: Vec<_> = document.take(MAX_FIELDS).collect();
            fields.sort_by_key(rank);
            show_fields(text, fields, place.inner());
        }
        list if place.is_brief && list.items().any(|item| transaction(item).is_some()) => {
            text.push_list(['[', ']'], list.items().filter_map(transaction), |text, fields| {
                show_fields(text, fields, place.inner());
            });
        }
        list => text.push_list(['[', ']'], list.items(), |text, item| {
            show_value(text, item, place.inner());
        }),
    }
}

/// The fields of a document that name its transaction, if it has them.
fn transaction(value: Value) -> Option<Vec<Field>> {
    let Value::Document(document) = value else { return None };
    TRANSACTION.iter().map(|name| Some((name.as_bytes(), find(document, name)?))).collect()
}

impl Place {
    fn inner(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }
}
