//! Puts the parameters, rows and errors in PostgreSQL's packets into words.

use std::borrow::Cow;

use super::{integer, strings};
use crate::framing::sql::{LONGEST_TEXT, Text, Value, from_bytea};

/// The parameters in the body of a Bind.
pub fn parameters(body: &[u8]) -> Option<Text> {
    let mut rest = body.splitn(3, |&byte| byte == 0).nth(2)?;
    let formats = count(&mut rest)?;
    let mut text = Text::default();
    add_values(&mut text, rest.get(2 * formats..)?);
    Some(text)
}

/// Adds what a packet of the server's says, if it is a row, the end of a statement or an error.
pub fn add_answer(text: &mut Text, tag: u8, body: &[u8]) {
    match tag {
        b'E' => {
            let field = |code| strings(body).find_map(|field| field.strip_prefix(&[code]));
            let [state, message] = [b'C', b'M'].map(|code| field(code).unwrap_or_default());
            text.error(state.escape_ascii(), message);
        }
        _ if text.is_full() => {}
        b'D' => add_values(text, body),
        b'C' => {
            text.separate("; ");
            text.words(strings(body).next().unwrap_or_default());
        }
        _ => {}
    }
}

/// `list` is a count, and then each value behind its length.
fn add_values(text: &mut Text, mut list: &[u8]) {
    let count = count(&mut list).unwrap_or(0).min(LONGEST_TEXT);
    let next = |_| {
        let length = usize::try_from(integer(list.split_off(..4)?)?.cast_signed()).ok();
        // Only the front of a long packet is at hand.
        let bytes = length.and_then(|length| list.split_off(..length.min(list.len())));
        Some(bytes.map(|bytes| from_bytea(&bytes[..bytes.len().min(2 * LONGEST_TEXT)])))
    };
    let values: Vec<_> = (0..count).map_while(next).collect();
    if !values.is_empty() {
        text.row(values.iter().map(|bytes| bytes.as_ref().map_or(Value::Null, value)));
    }
}

/// A value's type is told in another message, or never. Text begins with neither 0 nor 255, and
/// all but the greatest binary integers do.
fn value<'a>(bytes: &'a Cow<'a, [u8]>) -> Value<'a> {
    match bytes {
        Cow::Borrowed([sign @ (0 | 0xff), rest @ ..]) if matches!(rest.len(), 1 | 3 | 7) => {
            let shift = |sum, &byte: &u8| sum << 8 | i128::from(byte);
            Value::Integer(rest.iter().fold(sign.cast_signed().into(), shift))
        }
        _ => Value::Bytes(bytes),
    }
}

fn count(bytes: &mut &[u8]) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.split_off(..2)?.first_chunk()?).into())
}
