//! The one encoding of messages, replies, events and log records.

use serde::Serialize;

/// One line of JSON, with its newline.
pub(crate) fn line(value: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(value).expect("every map key is a string or a number");
    line.push(b'\n');
    line
}
