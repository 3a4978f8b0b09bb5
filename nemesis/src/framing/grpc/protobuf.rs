//! Shows a protobuf message without its schema, as `{1:"a",2:-5,3:{1:7}}`.
//! The protobuf crates need a schema, or keep no order among the fields that it lacks.

use crate::framing::ids;
use crate::framing::text::{MAX_DEPTH, Text};

/// Bytes that parse only with a higher field number are taken for data, and not a nested message.
const MAX_NESTED_NUMBER: u64 = 2047;

#[derive(Clone, Copy)]
enum Value<'a> {
    /// Any number. Without the schema, a float or a zigzag integer shows as its bits.
    Number(i64),
    /// A string, bytes, a nested message or packed numbers.
    Bytes(&'a [u8]),
}

/// The fields of a message. It stops at the first that does not parse, and leaves that in `rest`.
struct Fields<'a> {
    rest: &'a [u8],
    /// Only the front of the message is at hand, so its last field may lack its end.
    is_front: bool,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (u64, Value<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        let mut rest = self.rest;
        let tag = varint(&mut rest).filter(|tag| tag >> 3 != 0)?;
        let value = match tag & 7 {
            0 => Value::Number(varint(&mut rest)? as i64),
            1 => Value::Number(i64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
            5 => Value::Number(i32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?).into()),
            2 => {
                let length = usize::try_from(varint(&mut rest)?).ok()?;
                let length = if self.is_front { length.min(rest.len()) } else { length };
                Value::Bytes(rest.split_off(..length)?)
            }
            _ => return None,
        };
        self.rest = rest;
        Some((tag >> 3, value))
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let last = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    let digits = bytes.split_off(..=last)?.iter().rev();
    Some(digits.fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
}

/// Shows a body, or the front of one. gRPC may carry other encodings, such as JSON.
pub fn show(text: &mut Text, body: &[u8], is_front: bool) {
    let mut fields = Fields { rest: body, is_front };
    let has_fields = fields.by_ref().count() > 0;
    if fields.rest.is_empty() || (is_front && has_fields) {
        show_message(text, Fields { rest: body, is_front }, 0);
    } else {
        show_opaque(text, body);
    }
}

/// Shows a body that is not protobuf.
pub fn show_opaque(text: &mut Text, body: &[u8]) {
    match as_text(body) {
        Some(body) => text.push(body),
        None => text.push_hex(body),
    }
}

fn show_message(text: &mut Text, fields: Fields, depth: usize) {
    text.push_list(['{', '}'], fields, |text, (number, value)| {
        text.push(format_args!("{number}:"));
        match value {
            Value::Number(number) => text.push(number),
            Value::Bytes(bytes) => show_bytes(text, bytes, depth),
        }
    });
}

fn show_bytes(text: &mut Text, bytes: &[u8], depth: usize) {
    let string = as_text(bytes);
    // Many strings parse as messages. But a message nearly always has a control character, if
    // only the newline that is the tag of a string in field 1.
    let is_one_line = string.is_some_and(|string| !string.contains(char::is_control));
    if !is_one_line && depth < MAX_DEPTH && is_message(bytes) {
        show_message(text, Fields { rest: bytes, is_front: false }, depth + 1);
    } else if string.is_some() {
        text.push_string(bytes);
    } else {
        text.push_hex(bytes);
    }
}

fn as_text(bytes: &[u8]) -> Option<&str> {
    let is_binary = |letter: char| letter.is_control() && !letter.is_ascii_whitespace();
    str::from_utf8(bytes).ok().filter(|text| !text.contains(is_binary))
}

fn is_message(bytes: &[u8]) -> bool {
    // Now and then a random id parses as a message, and it must still show as an id.
    let is_uuid = bytes.len() == 16 && matches!(bytes[6] >> 4, 4 | 7) && bytes[8] >> 6 == 0b10;
    let mut fields = Fields { rest: bytes, is_front: false };
    !is_uuid && fields.all(|(number, _)| number <= MAX_NESTED_NUMBER) && fields.rest.is_empty()
}

/// The number in the field at a path such as `2.1`.
pub fn number_at(body: &[u8], path: &str) -> Option<u64> {
    let value = path.split('.').try_fold(Value::Bytes(body), |value, step| {
        let (Value::Bytes(rest), Ok(wanted)) = (value, step.parse::<u64>()) else { return None };
        Some(Fields { rest, is_front: true }.find(|(number, _)| *number == wanted)?.1)
    })?;
    match value {
        Value::Number(number) => number.try_into().ok(),
        Value::Bytes(bytes) => ids::likely_number_in(as_text(bytes)?.as_bytes()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::framing::text::LONGEST_TEXT;

    fn shown(body: &[u8]) -> String {
        let mut text = Text::new(LONGEST_TEXT);
        show(&mut text, body, false);
        text.finish()
    }

    #[test]
    fn fields_show_as_numbers_strings_hex_or_messages() {
        let cases: [(&[u8], &str); 8] = [
            (b"", "{}"),
            (b"\x10\xfb\xff\xff\xff\xff\xff\xff\xff\xff\x01\x1a\x02\x08\x07", "{2:-5,3:{1:7}}"),
            // As a message, `hi` would be field 13 with the value 105.
            (b"\x0a\x02hi\x12\0\x1a\x03a\"\n", r#"{1:"hi",2:"",3:"a\"\n"}"#),
            (b"\x0a\x02\x9f\x0c", r#"{1:"9f0c"}"#),
            (b"\x0d\x01\0\0\0\x11\x02\0\0\0\0\0\0\0", "{1:1,2:2}"),
            (b"\x0a\x10\x0a\x0eabcdAf\x80hijklmn", r#"{1:"0a0e6162636441668068696a6b6c6d6e"}"#),
            (br#"{"txn":41}"#, r#"{"txn":41}"#),
            (b"\x0a\x05\xff", r#""0a05ff""#),
        ];
        for (body, text) in cases {
            assert_eq!(shown(body), text);
        }
    }

    #[test]
    fn depth_and_length_are_bounded() {
        let wrap = |inner: Vec<u8>, _| [vec![0x0a, inner.len() as u8], inner].concat();
        let deep = (0..60).fold(vec![0x08, 1], wrap);
        assert_eq!(shown(&deep).matches('{').count(), MAX_DEPTH + 1);
        let long = shown(&b"\x0a\x03\xe2\x82\xac".repeat(1000));
        assert!(long.ends_with('…') && long.len() <= LONGEST_TEXT + '…'.len_utf8(), "{long}");
    }

    #[test]
    fn a_path_of_field_numbers_leads_to_the_transaction() {
        let body = b"\x08\x07\x12\x07\x0a\x05tx-41";
        let found = ["1", "2.1", "2.2", "1.1", "id"].map(|path| number_at(body, path));
        assert_eq!(found, [Some(7), Some(41), None, None, None]);
    }
}
